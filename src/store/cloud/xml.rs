//! Reads the clouds' XML replies. Text is taken as it is, since a key may hold spaces at its ends
//! and characters that XML forbids.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;
use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::Event;

use crate::store::{Result, StoreError};

/// Calls `closed` with the parent's name, the name and the text of each element below the root, as it ends.
/// A reply with another root, or one that is cut short, is an error.
pub(super) fn visit(body: &[u8], root: &str, mut closed: impl FnMut(&str, &str, Cow<'_, str>)) -> Result<()> {
    let nonsense = || StoreError::Unavailable(format!("its reply is not a whole {root}"));
    let text = String::from_utf8_lossy(body);
    let text = text.trim_start_matches(['\u{feff}', ' ', '\n', '\r']);
    let mut reader = Reader::from_str(text);
    let mut open: Vec<&str> = Vec::new();
    // The start tag of the innermost element and where its text begins, until it has a child.
    let mut leaf = None;
    loop {
        let before = reader.buffer_position() as usize;
        let event = reader.read_event().map_err(|_| nonsense())?;
        let after = reader.buffer_position() as usize;
        if let Event::Start(_) | Event::Empty(_) = event {
            let tag = text.get(before..after).ok_or_else(nonsense)?;
            let name =
                tag.trim_start_matches('<').split([' ', '>', '/', '\n', '\r', '\t']).next().unwrap_or("");
            if open.is_empty() && name != root {
                return Err(nonsense());
            }
            open.push(name);
            leaf = Some((tag, after));
        }
        match event {
            Event::End(_) | Event::Empty(_) => {
                let name = open.pop().ok_or_else(nonsense)?;
                let Some(parent) = open.last() else { return Ok(()) };
                let (tag, raw) =
                    leaf.take().map_or(("", ""), |(tag, start)| (tag, text.get(start..before).unwrap_or("")));
                let value = unescape(raw).map_err(|_| nonsense())?;
                // Azure's way with names that XML cannot hold.
                if tag.ends_with(r#"Encoded="true">"#) {
                    closed(parent, name, percent_decode_str(&value).decode_utf8_lossy());
                } else {
                    closed(parent, name, value);
                }
            }
            Event::Eof => return Err(nonsense()),
            _ => {}
        }
    }
}

/// The texts of the root's children with these names; empty for one that is absent.
pub(super) fn fields<const N: usize>(body: &[u8], root: &str, names: [&str; N]) -> Result<[String; N]> {
    let mut values = [const { String::new() }; N];
    visit(body, root, |parent, name, text| {
        if let Some(index) = names.iter().position(|wanted| parent == root && *wanted == name) {
            values[index] = text.into_owned();
        }
    })?;
    Ok(values)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const REPLY: &str =
        "\u{feff}<?xml version='1.0'?>\n<R a='b'><A> x &amp;&#x1;\r</A><B/><C Encoded=\"true\">%01</C></R>";

    #[test]
    fn text_is_kept_as_it_is() {
        assert_eq!(fields(REPLY.as_bytes(), "R", ["A", "B", "C"]).unwrap(), [" x &\u{1}\r", "", "\u{1}"]);
    }

    #[test]
    fn a_cut_or_foreign_reply_is_an_error() {
        assert!((0..REPLY.len()).all(|end| fields(&REPLY.as_bytes()[..end], "R", []).is_err()));
        assert!(fields(b"<html></html>", "R", []).is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_text_survives(text in "\\PC{0,20}") {
            let reply = format!("<R><A>{}</A></R>", quick_xml::escape::escape(&text));
            prop_assert_eq!(fields(reply.as_bytes(), "R", ["A"]).unwrap(), [text]);
        }

        #[test]
        fn markup_never_panics(reply in "(<R>|</R>|<A>|</A>|<A/>|&|;|é|<|>|<!--|\u{feff}){0,12}") {
            let verdict = fields(reply.as_bytes(), "R", ["A"]);
            prop_assert!(verdict.is_err() || reply.contains("</R>"));
        }
    }
}
