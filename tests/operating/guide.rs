//! docs/operators/operations.md, from the package to a mount, and then the steps of an upgrade.

use std::net::{Ipv4Addr, SocketAddr};

use serde_json::json;

use crate::assert_says;
use crate::machine::Machine;
use crate::pebble::Pebble;
use crate::support::{Kind, Place, manual, rig, unique_name};

/// Its IdP encrypts assertions.
const USER: &str = "bob@beta.example";

#[tokio::test]
async fn the_guide_leads_from_the_package_to_a_mount_and_an_upgrade_keeps_it() {
    let [a, b] = rand::random::<[u8; 2]>();
    let (address, host) = (
        SocketAddr::from((Ipv4Addr::new(127, 77, a, b.clamp(1, 254)), 443)),
        format!("{}.example", unique_name()),
    );
    let (machine, pebble, place) =
        (Machine::boot().await, Pebble::start(address, json!({})).await, Place::new(Kind::S3));
    machine.trust("pebble", &pebble.root().await);
    machine.run(&format!("echo '{} {host}' >>/etc/hosts; ! command -v cargo", address.ip()));
    machine.deliver_package(1);

    // What an operator would put in place of the guide's names.
    let own = [
        ("0.0.0.0:443", address.to_string()),
        ("files.alpha.example", host.clone()),
        ("# directory = \"https://acme.example/directory\"", format!("directory = {:?}", pebble.directory())),
        ("# dns_servers = [\"192.0.2.53\"]", format!("dns_servers = [{:?}]", rig::var("IDP_DNS_SERVER"))),
        ("https://idp.alpha.example/idp", rig::entity_id("beta")),
        ("\"https://s3.alpha.example\"", format!("{:?}\nallow_http = 'true'", place.endpoint)),
        ("s3://bucket", place.url()),
        ("ACCESS-KEY", rig::var("S3_ACCESS_KEY")),
        ("alpha.example", "beta.example".into()),
    ];
    let login = format!("{USER}\n{}\n", rig::password(USER));
    let mut printed = String::new();
    for (language, text) in manual::blocks("operators/operations.md", None) {
        let text = own.iter().fold(text, |text, (example, own)| text.replace(example, own));
        match &*language {
            "toml" => machine.write("/etc/fedav/fedav.toml", &text),
            _ if text.contains("s3.secret") => {
                printed += &machine.type_into(&text, &format!("{}\n", rig::var("S3_SECRET_KEY")))
            }
            _ => printed += &machine.type_into(&text, &login),
        }
        if text.contains("apt-get install") {
            assert!(!machine.attempt("systemctl is-active fedav", "").0);
        } else if text.contains(">sp.xml") {
            let (has_passed, report) = machine.attempt("sudo -u fedav fedav check", "");
            assert!(!has_passed && report.matches("FAILED").count() == 1, "{report}");
            assert_says(&report, &format!("seems not to know https://{host}/"));
            // What root's command makes before the first start must be the service's.
            machine.run("fedav admin groups create early");
            assert_says(&machine.attempt("fedav check", "").1, "check again with sudo -u");
            rig::register_provider(&std::fs::read_to_string(machine.shared().join("sp.xml")).unwrap());
        }
    }
    assert_says(&printed, "made a new key, /var/lib/fedav/keys/saml.pem");
    assert_eq!(printed.matches("keys/saml.pem").count(), 1);
    assert!(!machine.run("cat /run/fedav.journal").contains("keys/saml.pem"));
    let fetch = format!("curl -fsS -u {USER}:{} https://{host}/home/hello.txt", rig::password(USER));
    assert_eq!(machine.run(&fetch), "Hello\n");
    assert_says(&machine.run("cat /var/log/fedav/audit.log"), "/home/hello.txt");
    assert_eq!(machine.run("ps -o user= -p $(cat /run/fedav.pid)").trim(), "fedav");
    assert_says(&machine.run("zcat /usr/share/man/man1/fedav-check.1.gz"), "USER@DOMAIN");
    assert_says(&machine.run(". /usr/share/bash-completion/completions/fedav; complete -p fedav"), "_fedav");

    machine.run("fedav admin groups create optics; systemctl reload fedav");
    let fingerprints = "sha256sum /etc/fedav/* /var/lib/fedav/keys/*";
    let before = machine.run(fingerprints);
    machine.deliver_package(2);
    machine.run(&manual::blocks("operators/upgrading.md", Some("Upgrading"))[0].1);
    assert_says(&machine.run("dpkg-query -W fedav"), "+19700103");
    assert_eq!(machine.run(&fetch.replace("-fsS", "-fs --retry 8 --retry-all-errors")), "Hello\n");
    assert_says(&machine.run("fedav admin groups list"), "optics");
    assert_eq!((machine.run(fingerprints), pebble.issued()), (before, 1));

    machine.run("apt-get purge -y fedav; test -s /var/lib/fedav/keys/saml.pem -a -s /var/lib/fedav/fedav.db");
    assert!(!machine.attempt("pgrep fedav", "").0);
}
