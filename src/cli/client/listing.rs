//! What is at a URL: by PROPFIND or, at an S3-style store, by HEAD and ListObjectsV2.

use headers::{ContentLength, HeaderMapExt, LastModified};
use http::header::CONTENT_TYPE;
use http::{Method, StatusCode};
use reqwest::{RequestBuilder, Response};
use roxmltree::Node;

use super::address::RemotePath;
use super::failure::{Failure, Kind, Result, require_status};
use super::server::{PATIENCE, Server};
use crate::base::outbound::read_reply;
use crate::cli::terminal;
use crate::saml::xml;
use crate::store::{Entry, Multistatus, PROPFIND_BODY};

/// Room for about half a million members.
const MAX_LISTING_BYTES: usize = 256 << 20;

pub(super) fn method(name: &str) -> Result<Method> {
    name.parse().map_err(|error| Kind::Other.because(error))
}

pub(super) async fn require(server: &Server<'_>, at: &RemotePath) -> Result<Entry> {
    let found =
        look_up(server, at).await?.ok_or_else(|| Kind::Missing.because(format!("{at} does not exist")))?;
    if at.names_folder && !found.is_folder {
        return Err(Kind::Conflict.because(format!("{at} is no folder")));
    }
    Ok(found)
}

pub(super) async fn is_folder(server: &Server<'_>, at: &RemotePath) -> Result<bool> {
    Ok(look_up(server, at).await?.is_some_and(|entry| entry.is_folder))
}

pub(super) async fn look_up(server: &Server<'_>, at: &RemotePath) -> Result<Option<Entry>> {
    let mut reply = propfind(server, at, false, "0").await?;
    if reply.status().is_redirection() {
        reply = propfind(server, at, true, "0").await?;
    }
    match reply.status().as_u16() {
        404 | 410 => Ok(None),
        400 | 405 | 501 if !server.is_fedav() => {
            server.is_s3_style.set(true);
            look_up_object(server, at).await
        }
        _ => Ok(read_multistatus(reply).await?.into_iter().next().map(|(_, entry)| entry)),
    }
}

/// The members of a folder that `look_up` has found.
pub(super) async fn members(server: &Server<'_>, folder: &RemotePath) -> Result<Vec<Entry>> {
    if server.is_s3_style.get() {
        return Ok(list_objects(server, folder, usize::MAX).await?.unwrap_or_default());
    }
    let listed = read_multistatus(propfind(server, folder, true, "1").await?).await?;
    // By depth, since a server may spell the folder's own name in another way.
    let own_depth = folder.path.names().count();
    Ok(listed.into_iter().filter(|(depth, _)| *depth != Some(own_depth)).map(|(_, entry)| entry).collect())
}

pub(super) fn line(entry: &Entry, long: bool) -> String {
    let name = terminal::printable(&entry.name) + if entry.is_folder { "/" } else { "" };
    let size = if entry.is_folder { "-".into() } else { entry.size.to_string() };
    let time = entry.modified.map_or("-".into(), xml::timestamp);
    if long { format!("{size:>13} {time:<20} {name}") } else { name }
}

async fn propfind(server: &Server<'_>, at: &RemotePath, is_folder: bool, depth: &str) -> Result<Response> {
    let finish = |request: RequestBuilder| {
        let request = request.header("Depth", depth).header(CONTENT_TYPE, "application/xml");
        request.body(PROPFIND_BODY).timeout(PATIENCE * 5)
    };
    server.send(method("PROPFIND")?, &at.url(is_folder), finish).await
}

/// Each member, with the number of names in its path.
async fn read_multistatus(reply: Response) -> Result<Vec<(Option<usize>, Entry)>> {
    let reply = require_status(reply, StatusCode::MULTI_STATUS).await?;
    let url = reply.url().clone();
    let broken = |cause: String| Kind::Unavailable.because(format!("{url}: {cause}"));
    let body = read_reply(reply, MAX_LISTING_BYTES).await.map_err(broken)?;
    let mut listing = Multistatus::new(&body[..], url.clone());
    let mut members = Vec::new();
    while let Some(listed) = listing.next().map_err(|error| broken(error.to_string()))? {
        members.push((listed.key.map(|key| key.split_terminator('/').count()), listed.entry));
    }
    Ok(members)
}

async fn look_up_object(server: &Server<'_>, at: &RemotePath) -> Result<Option<Entry>> {
    let name = at.path.name().unwrap_or_default();
    if at.path.names().count() > 1 {
        let reply = server.send(Method::HEAD, &at.url(false), |request| request.timeout(PATIENCE)).await?;
        if reply.status() == StatusCode::OK {
            let size = reply.headers().typed_get().map_or(0, |ContentLength(size)| size);
            let modified = reply.headers().typed_get::<LastModified>().map(Into::into);
            return Ok(Some(Entry::file(name, size, modified, None)));
        } else if reply.status() != StatusCode::NOT_FOUND {
            return Err(Failure::of(reply).await);
        }
    }
    Ok(list_objects(server, at, 1).await?.map(|_| Entry::folder(name)))
}

/// None if no key has this prefix. The first name in the path is the bucket.
async fn list_objects(server: &Server<'_>, folder: &RemotePath, pages: usize) -> Result<Option<Vec<Entry>>> {
    let mut names = folder.path.names();
    let bucket = names.next().ok_or_else(|| Kind::Usage.because(format!("{folder} names no bucket")))?;
    let prefix: String = names.flat_map(|name| [name, "/"]).collect();
    let (mut entries, mut token, mut budget) = (Vec::new(), None::<String>, MAX_LISTING_BYTES);
    for _ in 0..pages {
        let mut url = folder.beside(bucket);
        url.query_pairs_mut()
            .extend_pairs([("list-type", "2"), ("delimiter", "/"), ("prefix", &prefix)])
            .extend_pairs(token.iter().map(|token| ("continuation-token", token)));
        let reply = server.send(Method::GET, &url, |request| request.timeout(PATIENCE)).await?;
        let reply = require_status(reply, StatusCode::OK).await?;
        let broken = |cause: String| Kind::Unavailable.because(format!("{folder}: {cause}"));
        let page = read_reply(reply, budget).await.map_err(broken)?;
        budget -= page.len();
        token = read_page(&String::from_utf8_lossy(&page), &prefix, &mut entries).map_err(broken)?;
        if token.is_none() {
            break;
        }
    }
    let exists = prefix.is_empty() || !entries.is_empty();
    // The marker that some tools make for a folder has the prefix itself as its key.
    entries.retain(|entry| !entry.name.is_empty());
    Ok(exists.then_some(entries))
}

/// Adds a page's entries, and returns the token of the next.
fn read_page(page: &str, prefix: &str, entries: &mut Vec<Entry>) -> Result<Option<String>, String> {
    let document = xml::parse(page)?;
    let result = Some(document.root_element()).filter(|root| root.has_tag_name("ListBucketResult"));
    let result = result.ok_or("the reply is no listing")?;
    let value = |parent: Node, name: &str| {
        Some(parent.children().find(|it| it.has_tag_name(name))?.text()?.to_owned())
    };
    let below = |parent, name| Some(value(parent, name)?.strip_prefix(prefix)?.to_owned());
    for member in result.children() {
        let entry = match member.tag_name().name() {
            "CommonPrefixes" => {
                below(member, "Prefix").and_then(|name| Some(Entry::folder(name.strip_suffix('/')?)))
            }
            "Contents" => below(member, "Key").and_then(|name| {
                let modified = value(member, "LastModified").and_then(|time| xml::parse_time(&time).ok());
                Some(Entry::file(name, value(member, "Size")?.parse().ok()?, modified, None))
            }),
            _ => continue,
        };
        entries.push(entry.ok_or("the listing has a malformed member")?);
    }
    match (value(result, "NextContinuationToken"), value(result, "IsTruncated").as_deref()) {
        (None, Some("true")) => Err("the listing is cut short".into()),
        (token, _) => Ok(token),
    }
}
