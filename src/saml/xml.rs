//! The gate that every SAML document passes, and helpers to read and write one.

use std::time::SystemTime;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{DateTime, NaiveDateTime, SecondsFormat, Utc};
// For text and attribute values.
pub(crate) use quick_xml::escape::escape;
use quick_xml::events::Event;
use roxmltree::{Document, Node};

pub(crate) const ASSERTION: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
pub(crate) const PROTOCOL: &str = "urn:oasis:names:tc:SAML:2.0:protocol";
pub(crate) const METADATA: &str = "urn:oasis:names:tc:SAML:2.0:metadata";
pub(crate) const DSIG: &str = "http://www.w3.org/2000/09/xmldsig#";
pub(crate) const XENC: &str = "http://www.w3.org/2001/04/xmlenc#";
pub(crate) const SOAP: &str = "http://schemas.xmlsoap.org/soap/envelope/";
pub(crate) const ECP: &str = "urn:oasis:names:tc:SAML:2.0:profiles:SSO:ecp";
pub(crate) const PAOS: &str = "urn:liberty:paos:2003-08";

pub(crate) const UI: &str = "urn:oasis:names:tc:SAML:metadata:ui";
pub(crate) const ENTITY_ATTRIBUTES: &str = "urn:oasis:names:tc:SAML:metadata:attribute";
pub(crate) const REGISTRATION: &str = "urn:oasis:names:tc:SAML:metadata:rpi";
pub(crate) const DISCOVERY: &str = "urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol";
pub(crate) const SHIBBOLETH: &str = "urn:mace:shibboleth:metadata:1.0";

pub(crate) const URI_FORMAT: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:uri";
pub(crate) const METADATA_TYPE: &str = "application/samlmetadata+xml";
pub(crate) const BINDINGS: &str = "urn:oasis:names:tc:SAML:2.0:bindings:";
pub(crate) const POST_BINDING: &str = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST";
pub(crate) const PAOS_BINDING: &str = "urn:oasis:names:tc:SAML:2.0:bindings:PAOS";
pub(crate) const PAOS_TYPE: &str = "application/vnd.paos+xml";
/// The attributes of every header block in an `envelope`.
pub(crate) const FOR_NEXT_ACTOR: &str =
    r#"S:mustUnderstand="1" S:actor="http://schemas.xmlsoap.org/soap/actor/next""#;

const MAX_DEPTH: usize = 64;
const MAX_ATTRIBUTES: usize = 128;
const MAX_NAMESPACES_IN_SCOPE: usize = 256;

/// Parses well-formed UTF-8 XML without a DOCTYPE, within the limits above. The caller limits the size.
pub(crate) fn parse(xml: &str) -> Result<Document<'_>, String> {
    check_shape(xml)?;
    Document::parse(xml).map_err(|error| format!("the XML is malformed: {error}"))
}

/// Runs without recursion, ahead of parsers that recurse or compare attributes in pairs.
fn check_shape(xml: &str) -> Result<(), String> {
    let mut reader = quick_xml::Reader::from_str(xml);
    reader.config_mut().expand_empty_elements = true;
    let mut namespaces_by_depth: Vec<usize> = Vec::new();
    loop {
        match reader.read_event().map_err(|error| format!("the XML is malformed: {error}"))? {
            Event::Start(element) => {
                let mut namespaces = namespaces_by_depth.last().copied().unwrap_or(0);
                for (index, attribute) in element.attributes().with_checks(false).enumerate() {
                    let attribute = attribute.map_err(|error| format!("the XML is malformed: {error}"))?;
                    namespaces += usize::from(attribute.key.as_namespace_binding().is_some());
                    if index == MAX_ATTRIBUTES || namespaces > MAX_NAMESPACES_IN_SCOPE {
                        return Err("an XML element has too many attributes or namespaces".into());
                    }
                }
                if namespaces_by_depth.len() == MAX_DEPTH {
                    return Err(format!("the XML is nested more than {MAX_DEPTH} deep"));
                }
                namespaces_by_depth.push(namespaces);
            }
            Event::End(_) => drop(namespaces_by_depth.pop()),
            Event::DocType(_) => return Err("the XML has a DOCTYPE".into()),
            // libxml2 would obey another encoding, and so see another document than the one checked here.
            Event::Decl(declaration) => match declaration.encoding() {
                None => {}
                Some(Ok(name)) if name.eq_ignore_ascii_case(b"utf-8") => {}
                Some(_) => return Err("the XML declares an encoding other than UTF-8".into()),
            },
            Event::Eof => return Ok(()),
            _ => {}
        }
    }
}

pub(crate) fn children<'a, 'x>(
    parent: Node<'a, 'x>,
    namespace: &'static str,
    name: &'static str,
) -> impl Iterator<Item = Node<'a, 'x>> {
    parent.children().filter(move |node| node.has_tag_name((namespace, name)))
}

pub(crate) fn child<'a, 'x>(
    parent: Node<'a, 'x>,
    namespace: &'static str,
    name: &'static str,
) -> Option<Node<'a, 'x>> {
    children(parent, namespace, name).next()
}

/// The elements of this name in a metadata element's `Extensions`. Only a signature comes before those.
pub(crate) fn extensions<'a, 'x>(
    holder: Node<'a, 'x>,
    namespace: &'static str,
    name: &'static str,
) -> impl Iterator<Item = Node<'a, 'x>> {
    let most = if holder.has_tag_name((METADATA, "EntitiesDescriptor")) { 2 } else { usize::MAX };
    let first = holder.children().filter(Node::is_element).take(most);
    first
        .filter(|node| node.has_tag_name((METADATA, "Extensions")))
        .flat_map(move |node| children(node, namespace, name))
}

/// An attribute without a namespace, so that `x:ID` never stands in for `ID`.
pub(crate) fn attribute<'a>(element: Node<'a, '_>, name: &str) -> Option<&'a str> {
    element
        .attributes()
        .find(|found| found.namespace().is_none() && found.name() == name)
        .map(|found| found.value())
}

/// Reads an `xs:boolean` attribute.
pub(crate) fn is_true(element: Node, name: &str) -> bool {
    matches!(attribute(element, name).map(str::trim), Some("true" | "1"))
}

/// All the text inside an element, trimmed. A comment does not cut it short.
pub(crate) fn text(element: Node) -> String {
    let whole: String = element.descendants().filter(Node::is_text).filter_map(|node| node.text()).collect();
    whole.trim_ascii().to_owned()
}

/// An element as a document of its own, with the namespaces that it inherited.
pub(crate) fn standalone(element: Node) -> String {
    let source = element.document().input_text().get(element.range()).unwrap_or_default();
    let mut reader = quick_xml::Reader::from_str(source);
    let Ok(Event::Start(tag) | Event::Empty(tag)) = reader.read_event() else { return source.to_owned() };
    let Some((head, rest)) = source.split_at_checked(1 + tag.name().as_ref().len()) else {
        return source.to_owned();
    };
    let is_own = |name: &str| tag.attributes().flatten().any(|own| own.key.as_ref() == name.as_bytes());
    format!("{head}{}{rest}", declarations(element, |name| !is_own(name)))
}

/// The `xmlns` attributes in scope at an element whose names `wanted` accepts, each after a space.
pub(super) fn declarations(element: Node, wanted: impl Fn(&str) -> bool) -> String {
    let mut written = String::new();
    for namespace in element.namespaces() {
        let name = namespace.name().map_or("xmlns".into(), |prefix| format!("xmlns:{prefix}"));
        if wanted(&name) {
            written += &format!(r#" {name}="{}""#, escape(namespace.uri()));
        }
    }
    written
}

/// A `ds:KeyInfo` element with a certificate in Base64.
pub(crate) fn key_info(certificate: &str) -> String {
    format!(
        "<ds:KeyInfo xmlns:ds=\"{DSIG}\"><ds:X509Data><ds:X509Certificate>{certificate}</ds:X509Certificate>\
         </ds:X509Data></ds:KeyInfo>"
    )
}

pub(crate) fn encode_base64(bytes: impl AsRef<[u8]>) -> String {
    STANDARD.encode(bytes)
}

/// Decodes base64 that may be broken into lines.
pub(crate) fn decode_base64(text: &str) -> Result<Vec<u8>, String> {
    let joined: Vec<u8> = text.bytes().filter(|byte| !byte.is_ascii_whitespace()).collect();
    STANDARD.decode(joined).map_err(|error| format!("the base64 is malformed: {error}"))
}

pub(crate) fn timestamp(time: SystemTime) -> String {
    DateTime::<Utc>::from(time).to_rfc3339_opts(SecondsFormat::Secs, true)
}

/// Reads an `xs:dateTime`. SAML's times are in UTC even where they name no zone.
pub(crate) fn parse_time(text: &str) -> Result<SystemTime, String> {
    DateTime::parse_from_rfc3339(text.trim())
        .map(|time| time.to_utc())
        .or_else(|_| text.trim().parse::<NaiveDateTime>().map(|time| time.and_utc()))
        .map(SystemTime::from)
        .map_err(|_| format!("{text:?} is not a time"))
}

/// A SOAP 1.1 message around XML without a declaration.
pub(crate) fn envelope(header: &str, body: &str) -> String {
    let header = if header.is_empty() { String::new() } else { format!("<S:Header>{header}</S:Header>") };
    format!(r#"<S:Envelope xmlns:S="{SOAP}">{header}<S:Body>{body}</S:Body></S:Envelope>"#)
}

/// The element of this name in a SOAP message's `part`, which is `Header` or `Body`.
pub(crate) fn in_envelope<'a, 'x>(
    message: &'a Document<'x>,
    part: &'static str,
    namespace: &'static str,
    name: &'static str,
) -> Option<Node<'a, 'x>> {
    let envelope = child(message.root(), SOAP, "Envelope")?;
    child(child(envelope, SOAP, part)?, namespace, name)
}
