//! The headers that hold one value, or a plain list.

use std::time::{Duration, SystemTime};

use chrono::DateTime;
use http::{HeaderMap, StatusCode};

use crate::base::path::{PathError, TreePath};
use crate::base::time::unix_seconds;
use crate::namespace::ByteRange;
use crate::web::{Refusal, Result};

/// ROOT asks for 1,024 at most.
const MAX_RANGES: usize = 2000;

/// What stands between the commas, over all lines of a field.
pub(super) fn items<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = String> + use<'a> {
    let lines = headers.get_all(name).into_iter().map(|line| String::from_utf8_lossy(line.as_bytes()));
    let items = lines.flat_map(|line| line.split(',').map(|item| item.trim().to_owned()).collect::<Vec<_>>());
    items.filter(|item| !item.is_empty())
}

pub(in crate::dav) fn path(encoded: &str) -> Result<TreePath> {
    TreePath::from_url(encoded).map_err(|error| match error {
        PathError::TooLong => Refusal::new(StatusCode::URI_TOO_LONG, error.to_string()),
        _ => Refusal::bad_request(error.to_string()),
    })
}

/// Some clients leave the UTF-8 in a URL unencoded.
pub(super) fn text<'a>(headers: &'a HeaderMap, name: &str) -> Result<Option<&'a str>> {
    let mut values = headers.get_all(name).iter();
    let Some(value) = values.next() else { return Ok(None) };
    if values.any(|other| other != value) {
        return Err(invalid(name, "is given twice"));
    }
    std::str::from_utf8(value.as_bytes())
        .map(|text| Some(text.trim()))
        .map_err(|_| invalid(name, "is not UTF-8"))
}

pub(super) fn invalid(name: &str, cause: &str) -> Refusal {
    Refusal::bad_request(format!("the {name} header {cause}"))
}

/// A URL or a bare path.
#[derive(Clone, Debug)]
pub(in crate::dav) struct Reference {
    authority: Option<String>,
    path: TreePath,
}

impl Reference {
    /// A URL parser would resolve `..` and turn `\` into `/`, and so name another file.
    pub(super) fn parse(text: &str, header: &str) -> Result<Self> {
        if text.contains(['?', '#']) {
            return Err(invalid(header, "holds a ? or # that is not percent-encoded"));
        }
        if text.starts_with('/') {
            return Ok(Self { authority: None, path: path(text)? });
        }
        let (_, rest) =
            text.split_once("://").ok_or_else(|| invalid(header, "is neither a URL nor a path"))?;
        let (authority, encoded) = rest.split_once('/').unwrap_or((rest, ""));
        let host = authority.rsplit_once('@').map_or(authority, |(_, host)| host);
        Ok(Self { authority: Some(host.to_owned()), path: path(encoded)? })
    }

    /// The path, unless the URL names none of these hosts. A TLS proxy changes the scheme, so that
    /// and its default port are not compared.
    pub(in crate::dav) fn path_at<'a>(&self, mut hosts: impl Iterator<Item = &'a str>) -> Option<&TreePath> {
        fn bare(authority: &str) -> &str {
            authority.strip_suffix(":443").or_else(|| authority.strip_suffix(":80")).unwrap_or(authority)
        }
        let is_here = |authority: &String| hosts.any(|host| bare(host).eq_ignore_ascii_case(bare(authority)));
        self.authority.as_ref().is_none_or(is_here).then_some(&self.path)
    }
}

pub(in crate::dav) fn destination(headers: &HeaderMap) -> Result<Reference> {
    Reference::parse(
        text(headers, "Destination")?.ok_or_else(|| invalid("Destination", "is missing"))?,
        "Destination",
    )
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::dav) enum Depth {
    Zero,
    One,
    Infinity,
}

pub(in crate::dav) fn depth(headers: &HeaderMap) -> Result<Depth> {
    match depth_and_root(headers)? {
        (depth, true) => Ok(depth),
        _ => Err(invalid("Depth", "may say noroot only in a PROPFIND or DELETE")),
    }
}

/// Also whether the folder itself is meant, which Microsoft's `noroot` denies.
pub(in crate::dav) fn depth_and_root(headers: &HeaderMap) -> Result<(Depth, bool)> {
    Ok(match text(headers, "Depth")?.unwrap_or_default().replace(' ', "").to_ascii_lowercase().as_str() {
        "0" => (Depth::Zero, true),
        "1" => (Depth::One, true),
        "1,noroot" => (Depth::One, false),
        "" | "infinity" | "infinite" => (Depth::Infinity, true),
        "infinity,noroot" => (Depth::Infinity, false),
        _ => return Err(invalid("Depth", "is not 0, 1 or infinity")),
    })
}

pub(in crate::dav) fn overwrite(headers: &HeaderMap) -> Result<bool> {
    match text(headers, "Overwrite")? {
        None | Some("T" | "t") => Ok(true),
        Some("F" | "f") => Ok(false),
        Some(_) => Err(invalid("Overwrite", "is not T or F")),
    }
}

/// The first wish that can be understood. The server is free to grant another time.
pub(in crate::dav) fn lock_timeout(headers: &HeaderMap) -> Option<Duration> {
    text(headers, "Timeout").ok()??.to_ascii_lowercase().split(',').find_map(|wish| match wish.trim() {
        "infinite" => Some(Duration::MAX),
        other => other.strip_prefix("second-")?.parse().ok().map(Duration::from_secs),
    })
}

pub(in crate::dav) fn lock_token(headers: &HeaderMap) -> Result<&str> {
    let token = text(headers, "Lock-Token")?.ok_or_else(|| invalid("Lock-Token", "is missing"))?;
    Ok(token.trim_matches(['<', '>']))
}

/// None at all unless each can be read, and they are not too many. HTTP lets a server then send the whole file.
pub(in crate::dav) fn ranges(headers: &HeaderMap) -> Vec<ByteRange> {
    let read = || {
        let (_, list) = text(headers, "Range")
            .ok()??
            .split_once('=')
            .filter(|(unit, _)| unit.eq_ignore_ascii_case("bytes"))?;
        list.split(',').map(str::trim).filter(|item| !item.is_empty()).map(range).collect::<Option<Vec<_>>>()
    };
    read().filter(|ranges| ranges.len() <= MAX_RANGES).unwrap_or_default()
}

fn range(text: &str) -> Option<ByteRange> {
    let (first, last) = text.split_once('-')?;
    // Only an overflow can make digits fail to parse.
    let number = |digits: &str| {
        digits.bytes().all(|byte| byte.is_ascii_digit()).then(|| digits.parse().unwrap_or(u64::MAX))
    };
    match (first, last) {
        ("", "") => None,
        ("", count) => number(count).map(ByteRange::Last),
        (first, "") => number(first).map(ByteRange::From),
        (first, last) => {
            let (first, last) = (number(first)?, number(last)?);
            (first <= last).then_some(ByteRange::Between(first, last))
        }
    }
}

/// Whether If-Range, if there is one, names this version.
pub(in crate::dav) fn range_applies(
    headers: &HeaderMap,
    etag: Option<&str>,
    modified: Option<SystemTime>,
) -> bool {
    match text(headers, "If-Range") {
        Ok(None) => true,
        Ok(Some(tag)) if tag.starts_with('"') => Some(tag.trim_matches('"')) == etag,
        Ok(Some(date)) => httpdate::parse_http_date(date).is_ok_and(|date| Some(date) == modified),
        Err(_) => false,
    }
}

/// Finder sends its body in chunks and announces the length in a header of its own. That one
/// counts first, because a proxy that loses the chunks says `Content-Length: 0`.
pub(in crate::dav) fn upload_length(headers: &HeaderMap) -> Result<Option<u64>> {
    for name in ["X-Expected-Entity-Length", "Content-Length", "OC-Total-Length"] {
        if let Some(length) = text(headers, name)? {
            return length.parse().map(Some).map_err(|_| invalid(name, "is not a number of bytes"));
        }
    }
    Ok(None)
}

/// What a client says of a file or folder that it makes, in seconds since 1970.
#[derive(Clone, Copy, Default)]
pub(in crate::dav) struct Times {
    pub(in crate::dav) modified: Option<i64>,
    pub(in crate::dav) created: Option<i64>,
}

pub(in crate::dav) fn times(headers: &HeaderMap) -> Result<Times> {
    let read = |name| {
        let time = text(headers, name)?.map(unix_time);
        time.map(|time| time.ok_or_else(|| invalid(name, "is not seconds since 1970"))).transpose()
    };
    Ok(Times { modified: read("X-OC-Mtime")?, created: read("X-OC-CTime")? })
}

/// Seconds since 1970, without their fraction.
fn unix_time(text: &str) -> Option<i64> {
    let (seconds, fraction) = text.split_once('.').unwrap_or((text, ""));
    seconds.parse().ok().filter(|_| fraction.bytes().all(|byte| byte.is_ascii_digit()))
}

/// A property's time, in any of the forms that clients use.
pub(in crate::dav) fn date(text: &str) -> Option<i64> {
    let text = text.trim();
    let written = DateTime::parse_from_rfc2822(text).or_else(|_| DateTime::parse_from_rfc3339(text));
    let old_http = || httpdate::parse_http_date(text).ok().map(unix_seconds);
    written.ok().map(|date| date.timestamp()).or_else(old_http).or_else(|| unix_time(text))
}

pub(in crate::dav) fn accepts_gzip(headers: &HeaderMap) -> bool {
    items(headers, "Accept-Encoding").any(|item| {
        let (name, weight) = item.split_once(';').unwrap_or((&item, "q=1"));
        let weight = weight.rsplit('=').next().and_then(|weight| weight.trim().parse::<f32>().ok());
        name.trim().eq_ignore_ascii_case("gzip") && weight.is_some_and(|weight| weight > 0.0)
    })
}
