//! Text and properties as XML, for storage and for replies.

use crate::state::properties::{Content, Name};

pub(super) const DAV: &str = "DAV:";

/// Safe in text and in quoted attributes, of XML and HTML. What XML cannot hold becomes U+FFFD.
pub(super) fn push_escaped(xml: &mut String, text: &str) {
    if text.bytes().all(|byte| matches!(byte, b' '..=b'~') && !matches!(byte, b'&' | b'<' | b'>' | b'"')) {
        return xml.push_str(text);
    }
    for character in text.chars() {
        match character {
            '&' => xml.push_str("&amp;"),
            '<' => xml.push_str("&lt;"),
            '>' => xml.push_str("&gt;"),
            '"' => xml.push_str("&quot;"),
            '\t' => xml.push_str("&#9;"),
            '\n' => xml.push_str("&#10;"),
            '\r' => xml.push_str("&#13;"),
            '\0'..' ' | '\u{FFFE}' | '\u{FFFF}' => xml.push(char::REPLACEMENT_CHARACTER),
            _ => xml.push(character),
        }
    }
}

pub(super) fn push_property(xml: &mut String, name: &Name, content: &Content) {
    match content {
        Content::Text(text) => push_text_property(xml, name, text),
        Content::Xml(element) => xml.push_str(element),
    }
}

pub(super) fn push_text_property(xml: &mut String, Name(namespace, local): &Name, text: &str) {
    let prefix = match namespace.as_str() {
        "" => "",
        DAV => "D:",
        _ => "P:",
    };
    xml.extend(["<", prefix, local]);
    if prefix == "P:" {
        xml.push_str(" xmlns:P=\"");
        push_escaped(xml, namespace);
        xml.push('"');
    }
    if text.is_empty() {
        xml.push_str("/>");
    } else {
        xml.push('>');
        push_escaped(xml, text);
        xml.extend(["</", prefix, local, ">"]);
    }
}
