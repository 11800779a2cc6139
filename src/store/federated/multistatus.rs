//! Reads a provider's PROPFIND reply as it arrives.

use std::io::{self, BufRead, BufReader, Read};
use std::time::SystemTime;

use percent_encoding::percent_decode_str;
use quick_xml::NsReader;
use quick_xml::escape::unescape;
use quick_xml::events::Event;
use quick_xml::name::{Namespace, ResolveResult};
use url::Url;

use crate::store::types::MADE_UP;
use crate::store::{Entry, Result, StoreError, bare_etag, split_key};

pub(crate) const PROPFIND_BODY: &str = r#"<?xml version="1.0" encoding="utf-8"?><propfind xmlns="DAV:"><prop><resourcetype/><getcontentlength/><getlastmodified/><getetag/></prop></propfind>"#;

/// For one `response` element. It also bounds the depth, and what the parser holds.
const MAX_RESPONSE_BYTES: u64 = 64 << 10;

/// One `response` element.
pub(crate) struct Listed {
    /// The decoded path without slashes at its ends; none if that is not UTF-8.
    pub(crate) key: Option<String>,
    pub(crate) entry: Entry,
}

#[derive(Default)]
struct Properties {
    status: String,
    is_folder: bool,
    length: String,
    modified: String,
    etag: String,
}

pub(crate) struct Multistatus<R> {
    reader: NsReader<io::Take<BufReader<R>>>,
    base: Url,
    /// The names of the open elements; empty for those outside `DAV:`.
    open: Vec<String>,
    is_complete: bool,
}

fn malformed(cause: impl std::fmt::Display) -> StoreError {
    StoreError::Unavailable(format!("its listing is malformed or cut short: {cause}"))
}

impl<R: Read> Multistatus<R> {
    pub(crate) fn new(body: R, base: Url) -> Self {
        let mut reader = NsReader::from_reader(BufReader::new(body).take(0));
        reader.config_mut().expand_empty_elements = true;
        Self { reader, base, open: Vec::new(), is_complete: false }
    }

    /// None once the document has ended properly. Blocks as `R` does.
    pub(crate) fn next(&mut self) -> Result<Option<Listed>> {
        self.reader.get_mut().set_limit(MAX_RESPONSE_BYTES);
        let (mut href, mut status) = (String::new(), String::new());
        let (mut groups, mut buffer) = (vec![Properties::default()], Vec::new());
        while !self.is_complete {
            let text = match next_part(&mut self.reader, &mut buffer)? {
                Part::Open(name) => {
                    self.open.push(name);
                    String::new()
                }
                Part::Text(text) => text,
                Part::Close => {
                    match (self.open.pop().as_deref(), self.open.len()) {
                        (Some("multistatus"), 0) => self.is_complete = true,
                        (_, 0) => return Err(malformed("it is no multistatus")),
                        (Some("propstat"), 2) => groups.push(Properties::default()),
                        // A member that went while the folder was being listed.
                        (Some("response"), 1) if code(&status) == "404" => {
                            self.reader.get_mut().set_limit(MAX_RESPONSE_BYTES);
                            (href, status, groups) =
                                (String::new(), String::new(), vec![Properties::default()]);
                        }
                        (Some("response"), 1) => return self.listed(&href, groups).map(Some),
                        _ => {}
                    }
                    continue;
                }
            };
            let Some(group) = groups.last_mut() else { continue };
            match self.open.iter().take(7).map(String::as_str).collect::<Vec<_>>()[..] {
                [_, "response", "href"] => href += &text,
                [_, "response", "status"] => status += &text,
                [_, "response", "propstat", "status"] => group.status += &text,
                [_, "response", "propstat", "prop", "getcontentlength"] => group.length += &text,
                [_, "response", "propstat", "prop", "getlastmodified"] => group.modified += &text,
                [_, "response", "propstat", "prop", "getetag"] => group.etag += &text,
                [_, "response", "propstat", "prop", "resourcetype", "collection"] => group.is_folder = true,
                _ => {}
            }
        }
        Ok(None)
    }

    fn listed(&self, href: &str, mut groups: Vec<Properties>) -> Result<Listed> {
        groups.retain(|group| code(&group.status) == "200");
        let value = |of: fn(&Properties) -> &str| {
            groups.iter().map(|group| of(group).trim()).find(|it| !it.is_empty())
        };
        let url = self.base.join(href.trim()).map_err(malformed)?;
        let path = percent_decode_str(url.path().trim_matches('/'));
        let (key, lossy) = (path.clone().decode_utf8().ok().map(String::from), path.decode_utf8_lossy());
        let name = split_key(&lossy).1;
        let modified = value(|group| &group.modified).and_then(|date| httpdate::parse_http_date(date).ok());
        if groups.iter().any(|group| group.is_folder) {
            return Ok(Listed { key, entry: Entry { modified, ..Entry::folder(name) } });
        }
        // Guessing a size would show a short file, and leaving the member out a deleted one.
        let size = value(|group| &group.length).and_then(|length| length.parse().ok());
        let size = size.ok_or_else(|| malformed(format!("{name:?} is neither a folder nor has a size")))?;
        Ok(Listed { key, entry: file_entry(name, size, modified, value(|group| &group.etag)) })
    }
}

enum Part {
    Open(String),
    Text(String),
    Close,
}

fn next_part(reader: &mut NsReader<impl BufRead>, buffer: &mut Vec<u8>) -> Result<Part> {
    buffer.clear();
    Ok(match reader.read_resolved_event_into(buffer).map_err(malformed)? {
        (ResolveResult::Bound(Namespace(b"DAV:")), Event::Start(element)) => {
            Part::Open(String::from_utf8_lossy(element.local_name().as_ref()).into())
        }
        (_, Event::Start(_)) => Part::Open(String::new()),
        (_, Event::End(_)) => Part::Close,
        (_, Event::Text(text)) => Part::Text(text.decode().map_err(malformed)?.into()),
        (_, Event::CData(text)) => Part::Text(text.decode().map_err(malformed)?.into()),
        (_, Event::GeneralRef(name)) => Part::Text(
            unescape(&format!("&{};", name.decode().map_err(malformed)?)).map_err(malformed)?.into(),
        ),
        (_, Event::Eof) => return Err(malformed("it ends early, or one member is over 64 KiB")),
        _ => Part::Text(String::new()),
    })
}

fn code(status_line: &str) -> &str {
    status_line.split_whitespace().nth(1).unwrap_or_default()
}

/// Apache calls a tag weak for the first second, and then strong with the same value, so `W/` is dropped.
pub(super) fn file_entry(name: &str, size: u64, modified: Option<SystemTime>, etag: Option<&str>) -> Entry {
    let given = etag.map(bare_etag);
    let usable =
        given.filter(|etag| !etag.is_empty() && etag.bytes().all(|b| b.is_ascii_graphic() && b != b'"'));
    let made_up = || format!("{MADE_UP}{size:x}-{:x}", modified.map_or(0, crate::base::time::unix_seconds));
    Entry::file(name, size, modified, Some(usable.map_or_else(made_up, str::to_owned)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const LISTING: &str = r#"<?xml version="1.0"?><D:multistatus xmlns:D="DAV:">
      <D:response><D:href>/dav/</D:href><D:propstat><D:prop><D:resourcetype><D:collection/></D:resourcetype></D:prop>
        <D:status>HTTP/1.1 200 OK</D:status></D:propstat>
        <D:propstat><D:prop><D:getcontentlength/></D:prop><D:status>HTTP/1.1 404 Not Found</D:status></D:propstat>
      </D:response>
      <D:response><D:href>/dav/gone</D:href><D:status>HTTP/1.1 404 Not Found</D:status></D:response>
      <response xmlns="DAV:"><href>https://dav.example/dav/a&amp;%20%C3%A4</href><propstat><prop>
        <getcontentlength>12</getcontentlength><getetag>W/&quot;c-1&#34;</getetag><x:getetag xmlns:x="x:">no</x:getetag>
        </prop><status>HTTP/1.1 200 OK</status></propstat></response></D:multistatus>"#;

    fn read(xml: &[u8]) -> Result<Vec<(String, u64, Option<String>)>> {
        let mut listing = Multistatus::new(xml, "https://dav.example/dav/".parse().unwrap());
        let members = std::iter::from_fn(|| listing.next().transpose());
        members.map(|it| it.map(|it| (it.key.unwrap_or_default(), it.entry.size, it.entry.etag))).collect()
    }

    #[test]
    fn prefixes_references_and_whole_urls_are_understood() {
        let expected = [("dav".into(), 0, None), ("dav/a& ä".into(), 12, Some("c-1".into()))];
        assert_eq!(read(LISTING.as_bytes()).unwrap(), expected);
    }

    #[test]
    fn a_listing_that_is_cut_anywhere_is_an_error() {
        for length in 0..LISTING.len() {
            assert!(read(&LISTING.as_bytes()[..length]).is_err(), "{length}");
        }
    }

    #[test]
    fn other_documents_and_oversized_members_are_errors() {
        let (sizeless, deep) = (LISTING.replace(">12<", "><"), LISTING.replace("12", &"<a>".repeat(30_000)));
        for xml in ["<html><body>Sign in</body></html>", &sizeless, &deep] {
            assert!(read(xml.as_bytes()).is_err(), "{xml:.80}");
        }
    }
}
