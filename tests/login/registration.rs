//! The gateway's own metadata.

use crate::answers::edit;
use crate::fake_idp::{FakeIdp, authn_request, html, post_back};
use crate::support::{Kind, Node, Place, Setup, assert_valid_metadata, run};

/// The example in docs/operators/login.md, so that it stays complete.
fn documented() -> String {
    let page =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/operators/login.md")).unwrap();
    page.split("```toml\n").nth(1).unwrap().split("```").next().unwrap().into()
}

fn outcome(toml: &str, command: &str) -> (bool, String) {
    let setup = Setup::new();
    setup.write_config(toml);
    let output = setup.command(&[command]).output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[tokio::test]
async fn the_served_metadata_is_the_printed_one_and_fits_the_schema() {
    let node = Node::start("[saml]\ndisplay_name = 'R&D <files>'\ncontact = 'ops@files.example'").await;
    let printed = run(&mut node.command(&["metadata"]));
    assert_eq!(node.anonymous().get("/.fedav/saml/metadata").await.expect(200).text(), printed);
    assert_valid_metadata(&printed);
    let document = roxmltree::Document::parse(&printed).unwrap();
    let text = |name| document.descendants().find(|node| node.has_tag_name(name)).unwrap().text().unwrap();
    assert_eq!(
        ["DisplayName", "EmailAddress", "AttributeValue"].map(text),
        ["R&D <files>", "mailto:ops@files.example", "subject-id"]
    );
    assert!(printed.contains("subject-id:req") && printed.contains(r#"use="encryption""#), "{printed}");
}

#[test]
fn the_documented_settings_give_all_that_registrars_ask_for() {
    let (_, metadata) = outcome(&documented(), "metadata");
    assert_valid_metadata(&metadata);
    for part in [
        r#"<mdui:DisplayName xml:lang="de">"#,
        r#"<mdui:Description xml:lang="en">"#,
        "<mdui:InformationURL",
        "<mdui:PrivacyStatementURL",
        r#"<mdui:Logo width="80" height="60">"#,
        "<md:OrganizationDisplayName",
        r#"<md:ContactPerson contactType="technical">"#,
        r#"remd:contactType="http://refeds.org/metadata/contactType/security">"#,
        r#"Name="urn:oid:1.3.6.1.4.1.5923.1.1.1.6" NameFormat="urn:oasis:names:tc:SAML:2.0:attrname-format:uri" isRequired="true""#,
    ] {
        assert!(metadata.contains(part), "no {part} in {metadata}");
    }
    let document = roxmltree::Document::parse(&metadata).unwrap();
    let values = document.descendants().filter(|node| node.has_tag_name("AttributeValue"));
    let tags: Vec<_> =
        values.map(|it| (it.parent().unwrap().attribute("Name").unwrap(), it.text().unwrap())).collect();
    assert_eq!(
        tags,
        [
            ("http://macedir.org/entity-category", "http://refeds.org/category/research-and-scholarship"),
            ("http://macedir.org/entity-category", "https://refeds.org/category/code-of-conduct/v2"),
            ("urn:oasis:names:tc:SAML:attribute:assurance-certification", "https://refeds.org/sirtfi"),
            ("urn:oasis:names:tc:SAML:profiles:subject-id:req", "subject-id"),
        ]
    );
    let (passed, report) = outcome(&documented(), "check");
    assert!(passed && !report.contains("would miss"), "{report}");
}

#[test]
fn check_lists_what_a_registrar_would_miss_and_fails_on_an_empty_claim() {
    let (passed, report) = outcome("saml.idp = [{ entity_id = 'urn:typo' }]", "check");
    assert!(passed && report.contains("urn:typo, for which nobody vouches"), "{report}");
    for key in
        ["display_name", "description", "logo", "information_url", "privacy_url", "organization", "contacts"]
    {
        assert!(report.contains(&format!("saml.{key}")), "no {key} in {report}");
    }
    let (passed, report) = outcome("saml.categories = ['Sirtfi2']", "check");
    assert!(
        !passed && report.contains("FAILED registration: a registrar would miss a security contact"),
        "{report}"
    );
}

#[test]
fn a_setting_that_would_spoil_the_metadata_is_named() {
    for (setting, words) in [
        ("display_name = { english = 'x' }", "language code"),
        ("description = \"a\\nb\"", "one line"),
        ("privacy_url = 'files.example/privacy'", "https://"),
        ("logo = { url = 'http://files.example/a.png', width = 1, height = 1 }", "https://"),
        ("categories = ['r&s']", "research-and-scholarship"),
        ("required_attributes = ['email']", "no attribute email"),
        ("idp = [{ entity_id = 'urn:a', attributes.subjectid = 'NameID' }]", "no attribute subjectid"),
        ("contacts = [{ type = 'security', email = 'nobody' }]", "address"),
    ] {
        let (passed, text) = outcome(&format!("saml.{setting}"), "metadata");
        let key = setting.split(' ').next().unwrap();
        assert!(!passed && text.contains(&format!("saml.{key}")) && text.contains(words), "{text}");
    }
}

#[tokio::test]
async fn check_tells_a_page_that_needs_scripts_from_an_error_page() {
    let place = Place::new(Kind::Local);
    let idp = FakeIdp::start(&["HTTP-Redirect"], &place.mount("/m")).await;
    for (is_known, words) in [(true, "its page has no login form"), (false, "seems not to know")] {
        idp.follow(move |seen, asked| {
            match is_known && authn_request(seen).contains(r#"IsPassive="true""#) {
                true => post_back(&edit(&asked.response(""), "status:Success", "status:NoPassive")),
                false => html("<div id='app'></div>"),
            }
        });
        let mut check = tokio::process::Command::from(idp.node.command(&["check", "ann@fake.example"]));
        let output = check.output().await.unwrap();
        let report = String::from_utf8(output.stdout).unwrap();
        assert!(output.status.success() == is_known && report.contains(words), "{report}");
    }
}
