//! Certificates and keys as people are handed them.

use std::process::Command;

use crate::support::{Setup, rig, run};
use crate::{assert_says, outcome};

fn shell(setup: &Setup, script: &str) {
    let (cert, key) = rig::tls_files();
    let variables = [("CERT", cert), ("KEY", key), ("CA", rig::var("IDP_CA_FILE").into())];
    run(Command::new("sh").args(["-ec", script]).envs(variables).current_dir(setup.folder()));
}

#[tokio::test]
async fn der_is_read() {
    let setup = Setup::with_own_identity().tls();
    shell(
        &setup,
        "openssl x509 -in $CERT -outform der -out cert.cer; openssl x509 -in $CA -outform der -out ca.cer
                   openssl pkey -in $KEY -outform der -out key.der; cat ca.cer >>cert.cer; echo >>cert.cer",
    );
    let node = setup
        .start("server.tls = { cert = 'cert.cer', key = 'key.der' }\nfederation.ca_file = 'ca.cer'")
        .await;
    node.alice().get("/.fedav/whoami").await.expect(200);
}

#[tokio::test]
async fn other_formats_are_named_with_a_command_that_converts_them() {
    let setup = Setup::with_own_identity().tls();
    let check = async |key: &str, file: &str| {
        setup.write_config(&format!("server.tls.{key} = '{file}'"));
        outcome(&setup, &["check"]).await
    };
    for (key, making, words) in [
        ("cert", "pkcs12 -export -in $CERT -inkey $KEY -passout pass:word", "PFX"),
        ("key", "pkcs12 -legacy -export -in $CERT -inkey $KEY -passout pass:word", "PFX"),
        ("cert", "crl2pkcs7 -nocrl -certfile $CERT", "PKCS#7"),
        ("cert", "crl2pkcs7 -nocrl -certfile $CERT -outform der", "PKCS#7"),
        ("key", "pkey -in $KEY -aes256 -passout pass:word", "passphrase"),
        ("key", "pkcs8 -topk8 -in $KEY -outform der -passout pass:word", "DER"),
    ] {
        shell(&setup, &format!("openssl {making} -out FILE"));
        let (has_passed, report) = check(key, "FILE").await;
        assert!(!has_passed && !report.contains("UTF-8"), "{report}");
        assert_says(&report, words);
        let command = report.split('`').find(|text| text.starts_with("openssl ")).unwrap();
        shell(
            &setup,
            &format!("{command} {}", if making.contains("pass:") { "-passin pass:word" } else { "" }),
        );
        let (has_passed, report) = check(key, command.rsplit(' ').next().unwrap()).await;
        assert!(has_passed, "{report}");
    }
}

#[tokio::test]
async fn a_new_key_is_logged_and_stays_open_to_the_folders_owner() {
    let setup = Setup::new();
    shell(&setup, "mkdir elsewhere; chown 4711:4711 elsewhere");
    let mut node = setup.start("server.data_dir = 'elsewhere'").await;
    assert_says(
        node.log().lines().find(|line| line.contains("elsewhere/keys/saml.pem")).unwrap(),
        "made a new key",
    );
    shell(&node, "test -z \"$(find elsewhere ! -user 4711)\"");
    let made = node.log().matches("made a new key").count();
    node.restart().await;
    assert_eq!(node.log().matches("made a new key").count(), made);
}
