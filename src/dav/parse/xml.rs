//! XML from a client: decoded, bounded before it is parsed, and written out again for storage.

use std::fmt::Display;

use encoding_rs::{Encoding, UTF_8};
use http::StatusCode;
use quick_xml::events::{BytesStart, Event};
use roxmltree::{Document, NS_XML_URI, Node};

use crate::base::text;
use crate::dav::markup::push_escaped;
use crate::web::{self, Body, Refusal, Result};

const MAX_BYTES: usize = 256 << 10;
const MAX_DEPTH: usize = 64;
const MAX_ELEMENTS: usize = 4096;
/// On an element and its ancestors together, namespace declarations included.
const MAX_ATTRIBUTES: usize = 128;

/// The body as text; none if it is blank.
pub(in crate::dav) async fn read(body: Body) -> Result<Option<String>> {
    decode(&web::read_body(body, MAX_BYTES).await?)
}

pub(super) fn decode(bytes: &[u8]) -> Result<Option<String>> {
    let text = match declared_encoding(bytes) {
        Some(encoding) => encoding.decode_without_bom_handling_and_without_replacement(bytes).map(Into::into),
        None => text::decode(bytes).ok(),
    };
    let text: String = text.ok_or_else(|| malformed("it is not UTF-8, UTF-16 or what it declares"))?;
    Ok(Some(text.trim().to_owned()).filter(|text| !text.is_empty()))
}

/// A legacy encoding that the XML declaration names.
fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let Event::Decl(declaration) = quick_xml::Reader::from_reader(bytes).read_event().ok()? else {
        return None;
    };
    Encoding::for_label(&declaration.encoding()?.ok()?)
        .filter(|encoding| encoding.is_ascii_compatible() && *encoding != UTF_8)
}

pub(super) fn malformed(cause: impl Display) -> Refusal {
    Refusal::bad_request(format!("the XML body is not valid: {cause}"))
}

pub(super) fn parse(text: &str) -> Result<Document<'_>> {
    check_shape(text)?;
    Document::parse(text).map_err(malformed)
}

/// Runs in constant stack space, so that the recursive code after it need not.
fn check_shape(text: &str) -> Result<()> {
    let mut reader = quick_xml::Reader::from_str(text);
    // The number of attributes in scope at each open element.
    let mut open: Vec<usize> = Vec::new();
    let mut elements = 0;
    loop {
        let (element, stays_open) = match reader.read_event().map_err(malformed)? {
            Event::Start(element) => (element, true),
            Event::Empty(element) => (element, false),
            Event::End(_) => {
                open.pop();
                continue;
            }
            Event::DocType(_) => return Err(malformed("it has a DOCTYPE")),
            Event::Eof => return Ok(()),
            _ => continue,
        };
        elements += 1;
        let attributes = open.last().unwrap_or(&0) + count_attributes(&element)?;
        if open.len() >= MAX_DEPTH {
            return Err(malformed(format_args!("it is nested more than {MAX_DEPTH} deep")));
        } else if elements > MAX_ELEMENTS {
            return Err(malformed(format_args!("it has more than {MAX_ELEMENTS} elements")));
        } else if attributes > MAX_ATTRIBUTES {
            return Err(malformed(format_args!("more than {MAX_ATTRIBUTES} attributes are in scope")));
        } else if stays_open {
            open.push(attributes);
        }
    }
}

fn count_attributes(element: &BytesStart) -> Result<usize> {
    element.attributes().take(MAX_ATTRIBUTES + 1).try_fold(0, |count, attribute| {
        let attribute = attribute.map_err(malformed)?;
        if attribute.key.as_ref().starts_with(b"xmlns:") && attribute.value.is_empty() {
            return Err(malformed("a prefix is bound to an empty namespace"));
        }
        Ok(count + 1)
    })
}

pub(super) fn inherited_language<'a>(element: Node<'a, '_>) -> Option<&'a str> {
    element.ancestors().find_map(|node| node.attribute((NS_XML_URI, "lang")))
}

/// An element that means the same in any document without a default namespace. Its prefixes,
/// the declarations in scope and its language are kept. `room` is reduced by its length.
pub(super) fn standalone(element: Node, room: &mut usize) -> Result<String> {
    let mut xml = String::new();
    push_element(&mut xml, element, None);
    spend(room, xml.len())?;
    Ok(xml)
}

/// A long namespace is written once in a request, but once per property in what is made of it.
pub(super) fn spend(room: &mut usize, bytes: usize) -> Result<()> {
    *room = room.checked_sub(bytes).ok_or_else(|| {
        Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, "the property names, values or lock owner are too large")
    })?;
    Ok(())
}

fn push_element(xml: &mut String, element: Node, parent: Option<Node>) {
    let source = element.document().input_text();
    let name_at = |start: usize| {
        let mut words = source.get(start..).unwrap_or("").split([' ', '\t', '\r', '\n', '/', '>', '=']);
        words.next().unwrap_or("")
    };
    let name = name_at(element.range().start + 1);
    xml.extend(["<", name]);
    for namespace in element.namespaces() {
        let outer = parent.and_then(|parent| parent.lookup_namespace_uri(namespace.name()));
        // The parser interns namespaces, so an inherited one is the very same string.
        if !outer.is_some_and(|outer| std::ptr::eq(outer, namespace.uri())) {
            let declaration = namespace.name().map_or("xmlns".into(), |prefix| format!("xmlns:{prefix}"));
            push_attribute(xml, &declaration, namespace.uri());
        }
    }
    for attribute in element.attributes() {
        push_attribute(xml, name_at(attribute.range().start), attribute.value());
    }
    if parent.is_none()
        && !element.has_attribute((NS_XML_URI, "lang"))
        && let Some(language) = inherited_language(element)
    {
        push_attribute(xml, "xml:lang", language);
    }
    xml.push('>');
    for child in element.children() {
        if child.is_element() {
            push_element(xml, child, Some(element));
        } else if child.is_text() {
            push_escaped(xml, child.text().unwrap_or(""));
        }
    }
    xml.extend(["</", name, ">"]);
}

fn push_attribute(xml: &mut String, name: &str, value: &str) {
    xml.extend([" ", name, "=\""]);
    push_escaped(xml, value);
    xml.push('"');
}
