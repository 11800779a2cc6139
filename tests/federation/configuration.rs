//! `[federation]` and the files that it names.

use crate::*;

const KEY: &str = "ed25519:AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";

#[tokio::test]
async fn a_bad_setting_is_refused_with_its_key_and_cause() {
    let setup = Setup::new();
    let listed = idp("https://idp.example/", "a.example", 1.0);
    std::fs::write(setup.folder().join("empty"), "").unwrap();
    for (toml, words) in [
        ("min_trust = 1.5".into(), "federation.min_trust: 1.5 is not from 0 to 1"),
        ("min_trust = nan".into(), "federation.min_trust: NaN is not from 0 to 1"),
        ("max_hops = 0".into(), "federation.max_hops: must be from 1 to 8"),
        ("dns_servers = ['ns.example']".into(), "is not an IP address"),
        ("dnssec_anchor = 'empty'".into(), "holds no DNSKEY record"),
        ("dnssec_anchor = 'fedav.toml'".into(), "is not a list of DNSKEY records"),
        ("ca_file = 'empty'".into(), "federation.ca_file"),
        ("block.users = ['alice']".into(), "name@institute.example"),
        (listed.repeat(2), "federation.idp[1]: an earlier entry has the same entity_id"),
        (listed.clone() + "metadata = 'empty'", "federation.idp[0].metadata: the metadata cannot be read"),
        (
            idp("http://idp.example/", "a.example", 1.0),
            "federation.idp[0].entity_id: must begin with https://",
        ),
        (idp("urn:idp", "a.example", 1.0), "`metadata` must say where"),
        (
            idp("https://idp.example/", "*.a.example", 1.0),
            "federation.idp[0].domains: \"*\" must stand alone",
        ),
        (link("http://trust.example", KEY, "*", 1.0), "federation.peer[0].url: must begin with https://"),
        (link("https://trust.example", "abc", "*", 1.0), "federation.peer[0].key: is not a key"),
        ("[[federation.source]]\ncertificate = 'empty'".into(), "needs either aggregate or mdq"),
        (
            "[[federation.source]]\naggregate = 'a.xml'\ncertificate = 'empty'".into(),
            "holds no PEM certificate",
        ),
    ] {
        setup.write_config(&federation(&toml));
        let (accepted, text) = command(&setup, &["trust", "list"]).await;
        assert!(!accepted, "{toml}");
        assert_says(&text, "fedav.toml: ");
        assert_says(&text, words);
    }
}

#[tokio::test]
async fn metadata_and_anchor_files_are_read_as_editors_save_them() {
    let setup = Setup::new();
    let metadata = format!("<?xml version=\"1.0\" encoding=\"UTF-16\"?>\n{}", rig_metadata("alpha").await);
    let anchor =
        format!("; the rig's key\n{}", std::fs::read_to_string(rig::var("IDP_DNSSEC_ANCHOR_FILE")).unwrap());
    let listed = idp(&rig::entity_id("alpha"), "*", 1.0);
    setup.write_config(&federation(&format!("dnssec_anchor = 'anchor'\n{listed}metadata = 'idp.xml'")));
    let savers: [fn(&str) -> Vec<u8>; 3] = [
        |text| text.trim_end().into(),
        |text| format!("\u{FEFF}{}", text.replace('\n', "\r\n")).into(),
        |text| format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for save in savers {
        std::fs::write(setup.folder().join("idp.xml"), save(&metadata)).unwrap();
        std::fs::write(setup.folder().join("anchor"), save(&anchor)).unwrap();
        assert_says(&explain(&setup, "alpha.example").await.1, "are admitted");
    }
}

#[tokio::test]
async fn unusable_metadata_is_named_with_its_fault() {
    let (page, setup, alpha) = (Page::serve("").await, Setup::new(), rig_metadata("alpha").await);
    setup.write_config(&federation(&format!("{}metadata = '{}'", rig_idp("alpha", 1.0), page.url())));
    let off_tls = alpha.replace(r#"Location="https://localhost"#, r#"Location="http://idp.example"#);
    for (status, body, words) in [
        (302, alpha.clone(), "answered 302"),
        (200, rig_metadata("beta").await, "no SAML 2.0 identity provider named"),
        (200, alpha.replace(r#"use="signing""#, r#"use="encryption""#), "no signing certificate"),
        (200, off_tls, "no https:// SingleSignOnService"),
        (200, signed_metadata::valid_for(-1, &alpha), "expired"),
        (200, "<a>".repeat(20_000), "nested"),
        (200, " ".repeat(600_000), "over 524288 bytes"),
    ] {
        page.set(status, &body);
        let (passed, text) = command(&setup, &["check", "alice@alpha.example"]).await;
        assert!(!passed, "{text}");
        assert_says(&text, words);
    }
}

#[tokio::test]
async fn the_key_is_stable_and_a_wrong_one_is_reported() {
    let (other, setup) = (start("").await, Setup::new());
    setup.write_config(&federation(&link(&other.url(), KEY, "*", 1.0)));
    assert_eq!(key_of(&setup), key_of(&setup));
    assert_ne!(key_of(&setup), key_of(&other));
    let (passed, text) = command(&setup, &["check"]).await;
    assert!(!passed, "{text}");
    assert_says(&text, "compare with `fedav trust key` there");
}
