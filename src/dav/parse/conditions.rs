//! HTTP's conditional headers, and WebDAV's `If` (RFC 4918, section 10.4).

use std::time::SystemTime;

use http::HeaderMap;

use super::headers::{Reference, invalid, text};
use crate::namespace::Entry;
use crate::web::Result;

/// Each may cost a look-up.
const MAX_LISTS: usize = 256;

#[derive(Debug)]
pub(in crate::dav) struct Conditions {
    pub(in crate::dav) if_match: Option<Etags>,
    pub(in crate::dav) if_none_match: Option<Etags>,
    pub(in crate::dav) modified_since: Option<SystemTime>,
    pub(in crate::dav) unmodified_since: Option<SystemTime>,
    /// The `If` header, which is true if any list is.
    pub(in crate::dav) lists: Vec<IfList>,
}

#[derive(Debug)]
pub(in crate::dav) struct IfList {
    /// What the list is about, if not the request's own resource.
    pub(in crate::dav) tag: Option<Reference>,
    /// Each with the result that it must have.
    pub(in crate::dav) tests: Vec<(bool, Test)>,
}

#[derive(Debug, PartialEq, Eq)]
pub(in crate::dav) enum Test {
    Token(String),
    Etag(String),
}

/// The members of an If-Match or If-None-Match list, as they were sent.
#[derive(Debug)]
pub(in crate::dav) struct Etags(Vec<String>);

impl Conditions {
    pub(in crate::dav) fn parse(headers: &HeaderMap) -> Result<Self> {
        // HTTP wants an invalid date ignored.
        let date = |name| httpdate::parse_http_date(text(headers, name).ok()??).ok();
        Ok(Self {
            if_match: Etags::parse(headers, "if-match"),
            if_none_match: Etags::parse(headers, "if-none-match"),
            modified_since: date("if-modified-since"),
            unmodified_since: date("if-unmodified-since"),
            lists: text(headers, "If")?.map_or(Ok(Vec::new()), if_lists)?,
        })
    }

    pub(in crate::dav) fn depend_on_version(&self) -> bool {
        self.if_match.is_some()
            || self.if_none_match.is_some()
            || self.unmodified_since.is_some()
            || self.lists.iter().any(IfList::tests_etag)
    }

    /// A token counts as presented wherever in the header it stands.
    pub(in crate::dav) fn present(&self, token: &str) -> bool {
        let mut tests = self.lists.iter().flat_map(|list| &list.tests);
        tests.any(|(_, test)| matches!(test, Test::Token(given) if given == token))
    }
}

impl IfList {
    pub(in crate::dav) fn tests_etag(&self) -> bool {
        self.tests.iter().any(|(_, test)| matches!(test, Test::Etag(_)))
    }
}

impl Etags {
    fn parse(headers: &HeaderMap, name: &str) -> Option<Self> {
        let mut tags = Vec::new();
        for value in headers.get_all(name) {
            tags.extend(
                String::from_utf8_lossy(value.as_bytes()).split(',').map(|tag| tag.trim().to_owned()),
            );
        }
        (!tags.is_empty()).then_some(Self(tags))
    }

    pub(in crate::dav) fn match_strongly(&self, entry: Option<&Entry>) -> bool {
        self.0.iter().any(|tag| !tag.starts_with("W/") && names(tag, entry))
    }

    pub(in crate::dav) fn match_weakly(&self, entry: Option<&Entry>) -> bool {
        self.0.iter().any(|tag| names(tag, entry))
    }
}

fn names(tag: &str, entry: Option<&Entry>) -> bool {
    entry.is_some_and(|entry| tag == "*" || entry.etag.as_deref() == Some(opaque(tag)))
}

fn opaque(tag: &str) -> &str {
    tag.strip_prefix("W/").unwrap_or(tag).trim_matches('"')
}

fn if_lists(mut rest: &str) -> Result<Vec<IfList>> {
    let malformed = || invalid("If", "is malformed");
    let (mut lists, mut tag) = (Vec::new(), None);
    loop {
        if let Some(url) = enclosed(&mut rest, '<', '>') {
            tag = Some(Reference::parse(url, "If")?);
        }
        let tests = if_tests(&mut rest).ok_or_else(malformed)?;
        lists.push(IfList { tag: tag.clone(), tests });
        if lists.len() > MAX_LISTS {
            return Err(invalid("If", &format!("has more than {MAX_LISTS} lists")));
        }
        if rest.is_empty() {
            return Ok(lists);
        }
    }
}

/// Takes one list in brackets off the front.
fn if_tests(rest: &mut &str) -> Option<Vec<(bool, Test)>> {
    *rest = rest.strip_prefix('(')?.trim_start();
    let mut tests = Vec::new();
    loop {
        let negated = rest.split_at_checked(3).filter(|(word, _)| word.eq_ignore_ascii_case("not"));
        *rest = negated.map_or(*rest, |(_, after)| after.trim_start());
        let test = match enclosed(rest, '<', '>') {
            Some(token) => Test::Token(token.to_owned()),
            None => Test::Etag(opaque(enclosed(rest, '[', ']')?.trim()).to_owned()),
        };
        tests.push((negated.is_none(), test));
        if let Some(after) = rest.strip_prefix(')') {
            *rest = after.trim_start();
            return Some(tests);
        }
    }
}

/// Takes a bracketed item, and the space after it, off the front.
fn enclosed<'a>(rest: &mut &'a str, open: char, close: char) -> Option<&'a str> {
    let (inside, after) = rest.strip_prefix(open)?.split_once(close)?;
    *rest = after.trim_start();
    Some(inside)
}
