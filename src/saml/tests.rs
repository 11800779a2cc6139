use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::signature::{gate, sign_root, signed_root};
use super::*;

/// Pieces of SAML and of broken XML, to be strung together at random.
const PIECES: &[&str] = &[
    "<a ID='x'>",
    "</a>",
    "<p:b xmlns:p='urn:p' p:ID='y'>",
    "</p:b>",
    "<c xmlns='urn:c&amp;'/>",
    "<p:d/>",
    "ä",
    "&lt;",
    "&e;",
    "<!-- -->",
    "<![CDATA[<]]>",
    "<!DOCTYPE a>",
    "<?xml version='1.0' encoding='latin1'?>",
    "\u{FEFF}",
    "<",
    "'",
    "<Signature xmlns='http://www.w3.org/2000/09/xmldsig#'>",
    "<Reference URI='#x'/>",
    "</Signature>",
];

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(2000) })]

    #[test]
    fn the_gate_survives_anything_and_every_element_can_stand_alone(pieces in prop::collection::vec(prop::sample::select(PIECES), 0..7)) {
        let loose = pieces.concat();
        exercise_gate(loose.as_bytes());
        let rooted = format!("<a ID='x' xmlns:p='urn:outer' xmlns='urn:a'>{loose}</a>");
        exercise_gate(rooted.as_bytes());
        for element in xml::parse(&rooted).iter().flat_map(|it| it.descendants()).filter(|it| it.is_element()) {
            let text = xml::standalone(element);
            let alone = xml::parse(&text).unwrap();
            prop_assert_eq!(alone.root_element().tag_name(), element.tag_name());
            prop_assert_eq!(xml::text(alone.root_element()), xml::text(element));
        }
    }

    #[test]
    fn text_in_metadata_stays_text_in_an_answer(text in "[a<>&'\"/=\\] \n\u{202E}é-]{0,8}") {
        let metadata = include_str!("../../fuzz/seeds/gate/entity.xml").replace("TEXT", &xml::escape(&text));
        prop_assert!(service::Service::find(&metadata, "urn:e").is_ok());
        exercise_gate(metadata.as_bytes());
    }
}

#[test]
fn only_a_signature_on_the_root_vouches_for_an_aggregate() {
    let key = KeyPair::from_pem(&KeyPair::generate_pem("test").unwrap()).unwrap();
    let trusted = [b"no certificate".to_vec(), key.certificate_der().to_vec()];
    let member = sign_root("<member ID='m'>one</member>", &key).unwrap();
    assert_eq!(signed_root(&member, &trusted).unwrap(), r#"<member ID="m">one</member>"#);
    assert!(signed_root(&member, &[]).is_err());

    let aggregate = format!("<all ID='a'>{member}<member>two</member></all>");
    assert_eq!(signed_root(&aggregate, &trusted).unwrap_err(), "the root element is not signed");
    let signed = sign_root(&aggregate, &key).unwrap();
    assert_eq!(signed_root(&signed, &trusted).unwrap().matches("<ds:Signature ").count(), 1);
    assert!(signed_root(&signed.replace(">two<", ">three<"), &trusted).is_err());
    assert!(gate(&signed.replace("<member>", "<member xml:id='a'>")).unwrap_err().contains("has the ID"));
}

#[test]
fn an_attribute_has_one_name_however_it_is_spelled() {
    for name in ["isMemberOf", "ismemberof", "1.3.6.1.4.1.5923.1.5.1.1", "urn:oid:1.3.6.1.4.1.5923.1.5.1.1"] {
        assert_eq!(attribute_name(name), "isMemberOf");
    }
    assert_eq!(attribute_name("urn:oid:1.2.3"), attribute_name("1.2.3"));
    assert_eq!(attribute_name("https://a.example/Role"), "https://a.example/Role");
}
