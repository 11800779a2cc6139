use http::{HeaderMap, HeaderValue};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::dav::exercise_parsers;
use crate::namespace::ByteRange;
use crate::state::properties::Content;

fn header(name: &'static str, value: &str) -> HeaderMap {
    HeaderMap::from_iter([(name.parse().unwrap(), HeaderValue::from_bytes(value.as_bytes()).unwrap())])
}

fn set(properties: &str) -> String {
    format!(
        r#"<D:propertyupdate xmlns:D="DAV:"><D:set><D:prop>{properties}</D:prop></D:set></D:propertyupdate>"#
    )
}

#[test]
fn a_tag_in_the_if_header_lasts_until_the_next() {
    let text = r#"<http://h/a%20b> (<urn:1> [W/"x"]) (NOT<DAV:no-lock>) </c>(["y"])"#;
    let lists = Conditions::parse(&header("if", text)).unwrap().lists;
    let paths: Vec<_> = lists
        .iter()
        .map(|list| list.tag.as_ref().unwrap().path_at(["h"].into_iter()).unwrap().as_str())
        .collect();
    assert_eq!(paths, ["a b", "a b", "c"]);
    assert_eq!(lists[0].tests, [(true, Test::Token("urn:1".into())), (true, Test::Etag("x".into()))]);
    assert_eq!(lists[1].tests, [(false, Test::Token("DAV:no-lock".into()))]);
}

#[test]
fn a_malformed_if_header_is_refused_rather_than_ignored() {
    for text in ["", "()", "(<a>", "<a>", "(<a>) x", "(Not)", "(a)", "</a> </b> (<c>)", &"(<a>)".repeat(257)]
    {
        assert!(Conditions::parse(&header("if", text)).is_err(), "{text}");
    }
}

#[test]
fn a_destination_is_ours_by_host_whatever_the_scheme() {
    let path = |url| {
        let reference = destination(&header("destination", url)).ok()?;
        reference.path_at(["files.example"].into_iter()).map(ToString::to_string)
    };
    for url in ["/a\\ é", "https://FILES.example:443/a%5C%20%C3%A9/", "http://u@x:p@files.example/a\\ é"] {
        assert_eq!(path(url).as_deref(), Some("/a\\ é"), "{url}");
    }
    for url in
        ["https://files.example:8443/a", "https://files.example@other.example/a", "a", "/a?b", "/a/../b"]
    {
        assert_eq!(path(url), None, "{url}");
    }
}

#[test]
fn ranges_are_honoured_only_if_all_are_well_formed() {
    let parse = |text| ranges(&header("range", text)).pop();
    assert!(matches!(
        ranges(&header("range", "bytes=0-1, ,4-"))[..],
        [ByteRange::Between(0, 1), ByteRange::From(4)]
    ));
    assert!(matches!(parse("bytes=2-99999999999999999999"), Some(ByteRange::Between(2, u64::MAX))));
    assert!(matches!(
        (parse("bytes=2-"), parse("BYTES=-2")),
        (Some(ByteRange::From(2)), Some(ByteRange::Last(2)))
    ));
    for text in ["bytes=0-1,x", "bytes=5-2", "bytes=-", "lines=1-2", "bytes=+1-2"] {
        assert!(parse(text).is_none(), "{text}");
    }
}

#[test]
fn a_property_keeps_its_prefixes_attributes_and_language() {
    let body = r#"<propertyupdate xmlns="DAV:" xmlns:z="urn:z" xml:lang="de"><set><prop>
        <z:a z:k="1&#10;"><b xmlns="">x<![CDATA[<]]><!-- c --></b></z:a></prop></set></propertyupdate>"#;
    let stored =
        r#"<z:a xmlns="DAV:" xmlns:z="urn:z" z:k="1&#10;" xml:lang="de"><b xmlns="">x&lt;</b></z:a>"#;
    assert_eq!(Update::parse_all(body).unwrap()[0].content, Some(Content::Xml(stored.into())));
}

#[test]
fn a_namespace_cannot_be_multiplied_without_end() {
    let body = set(&"<z:a/>".repeat(1000)).replacen(' ', &format!(" xmlns:z='{}' ", "u".repeat(100_000)), 1);
    assert_eq!(Update::parse_all(&body).unwrap_err().status, 413);
}

#[test]
fn a_declared_legacy_encoding_is_read() {
    let text = xml::decode(b"<?xml version='1.0' encoding='ISO-8859-1'?><a>\xE9</a>").unwrap().unwrap();
    assert!(text.ends_with("<a>é</a>"));
    assert!(xml::decode(b"<a>\xE9</a>").is_err());
}

fn markup() -> impl Strategy<Value = String> {
    let text = "(x|é| |&lt;|&#13;|\\]\\]&gt;|<!--c-->|<!\\[CDATA\\[&\\]\\]>|<\\?p\\?>){0,3}";
    text.prop_recursive(4, 16, 3, |inner| {
        let attributes =
            "( xmlns='(urn:a|DAV:|)')?( xmlns:[Dp]='urn:[ab]')?( ([Dp]:)?k='(\"|&amp;)')?( xml:lang='x')?";
        ("([Dp]:)?(a|owner)", attributes, prop::collection::vec(inner, 0..3))
            .prop_map(|(name, attributes, inner)| format!("<{name}{attributes}>{}</{name}>", inner.concat()))
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn no_header_makes_a_parser_panic(text in "(\\(|\\)|<|>|\\[|\\]|\"|Not|é| |/|%|://|bytes=|-|9|Second-|,|\\.){0,14}") {
        exercise_parsers(text.as_bytes());
    }

    #[test]
    fn whatever_is_stored_is_well_formed(xml in markup(), at: prop::sample::Index, byte: u8) {
        let mut body = set(&xml).into_bytes();
        exercise_parsers(&body);
        *at.get_mut(&mut body) = byte;
        exercise_parsers(&body);
    }
}
