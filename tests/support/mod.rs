//! What the integration tests share: the real binary, signed-in clients and the rig's servers.
#![allow(dead_code, unused_imports, reason = "each test binary uses its own part of this module")]

mod apache;
mod client;
mod disk;
pub mod manual;
pub mod methods;
mod mock;
mod nginx;
mod node;
mod place;
mod process;
mod pysaml2_idp;
mod rclone;
pub mod rig;

pub use apache::Apache;
pub use client::{Client, LOCK, Reply, Sending};
pub use disk::Disk;
pub use mock::{Mock, mock, mock_tls};
pub use nginx::Nginx;
pub use node::{Node, SHARED_ORIGIN, Setup, fedav};
pub use place::{Kind, Place};
pub use process::{Server, await_port, eventually, free_port, next_second, run, unique_name};
pub use pysaml2_idp::Pysaml2Idp;
pub use rclone::rclone;

/// Asserts that SAML metadata is valid by the schemas of OASIS, those of its extensions among them.
pub fn assert_valid_metadata(xml: &str) {
    let imports = [
        ("urn:oasis:names:tc:SAML:2.0:metadata", "opensaml/saml-schema-metadata-2.0"),
        ("urn:oasis:names:tc:SAML:metadata:ui", "opensaml/sstc-saml-metadata-ui-v1.0"),
        ("urn:oasis:names:tc:SAML:metadata:attribute", "opensaml/sstc-metadata-attr"),
        ("urn:oasis:names:tc:SAML:metadata:rpi", "opensaml/saml-metadata-rpi-v1.0"),
        ("urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol", "opensaml/sstc-saml-idp-discovery"),
        ("urn:mace:shibboleth:metadata:1.0", "shibboleth/shibboleth-metadata-1.0"),
    ];
    // These come first, so that no other schema looks for them on the web.
    let base = [
        ("http://www.w3.org/XML/1998/namespace", "xmltooling/xml"),
        ("http://www.w3.org/2000/09/xmldsig#", "xmltooling/xmldsig-core-schema"),
        ("http://www.w3.org/2001/04/xmlenc#", "xmltooling/xenc-schema"),
    ];
    let import = |(name, file): &(&str, &str)| {
        format!("<import namespace='{name}' schemaLocation='/usr/share/xml/{file}.xsd'/>")
    };
    let all: String = base.iter().chain(&imports).map(import).collect();
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("all.xsd"),
        format!("<schema xmlns='http://www.w3.org/2001/XMLSchema'>{all}</schema>"),
    )
    .unwrap();
    std::fs::write(folder.path().join("metadata.xml"), xml).unwrap();
    let arguments = ["--nonet", "--noout", "--schema", "all.xsd", "metadata.xml"];
    run(std::process::Command::new("xmllint").args(arguments).current_dir(&folder));
}

/// Runs a script of `tests/portal/browser` in headless Chromium, with `settings` in its environment.
pub async fn run_in_chromium(name: &str, node: &Node, settings: &[(&str, &str)]) {
    let output = tokio::process::Command::new("node")
        .arg(format!("{}/tests/portal/browser/{name}.mjs", env!("CARGO_MANIFEST_DIR")))
        .env("FEDAV_URL", node.url())
        .envs(settings.iter().copied())
        .current_dir(node.folder())
        .output()
        .await
        .expect("node is not installed");
    print!("{}", String::from_utf8_lossy(&output.stdout));
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

/// Runs litmus against a folder and asserts that all 104 tests pass, with none skipped.
pub async fn assert_litmus_passes(url: &str, user: &str, password: &str) {
    let folder = tempfile::tempdir().unwrap();
    let mut litmus = tokio::process::Command::new("litmus");
    let output = litmus.args(["-k", url, user, password]).current_dir(folder.path()).output().await.unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    let passed: usize = regex::Regex::new(r"tests run: (\d+) passed")
        .unwrap()
        .captures_iter(&report)
        .map(|summary| summary[1].parse::<usize>().unwrap())
        .sum();
    assert!(passed == 104 && !report.contains("SKIPPED") && !report.contains("FAIL"), "{report}");
}
