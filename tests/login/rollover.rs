//! Replacing the SAML key while users log in. Alpha checks its signatures, and beta encrypts for it too.

use crate::WHOAMI;
use crate::support::{Node, Setup, rig, run};

const CONFIG: &str = "saml.sign_requests = true";

/// A restart empties the sessions, so both logins are real.
async fn assert_logins_work(node: &mut Node) {
    node.restart().await;
    for address in ["alice@alpha.example", "alice@beta.example"] {
        node.user(address).get(WHOAMI).await.expect(200);
    }
}

async fn served_metadata(node: &Node) -> String {
    node.anonymous().get("/.fedav/saml/metadata").await.expect(200).text()
}

#[tokio::test]
async fn logins_work_at_every_step_whichever_metadata_the_idp_holds() {
    let mut node = Setup::with_own_identity().start(CONFIG).await;
    let first = served_metadata(&node).await;
    for (step, keys) in [("add", 2), ("switch", 1), ("retire", 1)] {
        run(&mut node.command(&["saml-key", step]));
        assert!(node.reload(CONFIG).await);
        let metadata = served_metadata(&node).await;
        assert_eq!(metadata.matches(r#"use="signing""#).count(), keys, "{step}");
        assert_logins_work(&mut node).await;
        rig::register_provider(&metadata);
        assert_logins_work(&mut node).await;
    }
    assert_ne!(served_metadata(&node).await, first);
    assert_eq!(run(&mut node.command(&["saml-key", "list"])).lines().count(), 1);
}

#[tokio::test]
async fn steps_out_of_order_and_damaged_keys_are_refused() {
    let setup = Setup::new();
    setup.write_config("");
    let complaint = |arguments: &[&str]| {
        let output = setup.command(arguments).output().unwrap();
        assert!(!output.status.success());
        String::from_utf8(output.stderr).unwrap()
    };
    assert!(complaint(&["saml-key", "switch"]).contains("no next key"));
    assert!(complaint(&["saml-key", "retire"]).contains("no previous key"));

    let file = setup.folder().join("data/keys/saml.pem");
    std::fs::write(&file, "damaged").unwrap();
    assert!(complaint(&["metadata"]).contains("saml.pem: holds no unencrypted RSA key"));
    assert_eq!(std::fs::read_to_string(file).unwrap(), "damaged");
}
