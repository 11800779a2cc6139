//! GET and HEAD.

use std::sync::Arc;
use std::time::SystemTime;

use futures::TryStreamExt;
use http::header::{CONTENT_RANGE, CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use http::{Method, StatusCode};

use super::byteranges::Plan;
use super::listing::{self, Member, Pages};
use super::redirect;
use crate::base::path::TreePath;
use crate::dav::call::{Call, Readable};
use crate::dav::digests::Wish;
use crate::dav::guard::{Effect, Guard};
use crate::dav::resource::Resource;
use crate::dav::{markup, parse, property_store, reply};
use crate::namespace::{ByteRange, Download, Entry, written_time};
use crate::web::{self, Refusal, Response, Result};

/// A browser's PDF viewer does not start in a sandbox. It gives the file no origin either, and with `nosniff` nothing else reads it.
const FRAMED_PDF: &str = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'self'";

enum Found {
    Content(Download),
    /// A folder, or a file whose content is not wanted.
    Entry(Entry),
    /// A file that ends before the range.
    Short(Entry),
}

pub(in crate::dav) async fn get(call: &Arc<Call>) -> Result<Response> {
    let resource = match call.readable().await? {
        Readable::Stored(resource) => resource,
        folder => return Box::pin(index(call, &folder)).await,
    };
    let guard = Guard::new(call, &resource, Effect::None)?;
    let wish = Wish::of(call.headers());
    let digested = match wish.fulfil(&resource).await {
        // A download is of use without its checksum too.
        Err(refusal) if call.method() == Method::GET && refusal.status != StatusCode::BAD_GATEWAY => None,
        Err(refusal) if refusal.status == StatusCode::PRECONDITION_FAILED => {
            return Err(Refusal::unavailable("the file changed while its checksum was computed"));
        }
        other => other?,
    };
    let (mut range, plan) = wanted(call, &resource).await?;
    // Reading goes on, with the store's times, while the database is away.
    let (found, properties) =
        tokio::join!(find(call, &resource, range), call.dav.properties.find(resource.id()));
    let (mut found, properties) = (found?, properties.unwrap_or_default());
    // A date in the future would let a later condition pass over other people's edits.
    let modified = |entry: &Entry| match property_store::modified(entry, properties.as_ref()) {
        Some(shown) if shown > SystemTime::now() => written_time(entry),
        shown => shown,
    };

    let entry = found.entry();
    let applies = |time| parse::range_applies(call.headers(), entry.etag.as_deref(), time);
    // A listing may have shown the store's time in place of the one that a tool stored.
    let is_current = applies(modified(entry)) || applies(entry.details.stated.and(entry.modified));
    if range.is_some() && (!is_current || plan.as_ref().is_some_and(|plan| plan.size != entry.size)) {
        range = None;
        found = find(call, &resource, range).await?;
    }
    match guard.check(Some(found.entry())).await {
        Err(refusal) if refusal.status == StatusCode::NOT_MODIFIED => {
            return Ok(reply::with_etag(web::status(refusal.status), found.entry()));
        }
        other => other?,
    };
    let digested = digested.filter(|(file, _)| file.content_version() == found.entry().content_version());
    let content_type = served_type(call.path.name().unwrap_or_default());
    let mut response = match found {
        Found::Entry(entry) if entry.is_folder => {
            return Box::pin(index(call, &Readable::Stored(resource))).await;
        }
        Found::Entry(entry) => reply::file_head(&Entry { modified: modified(&entry), ..entry }, None),
        Found::Short(entry) => return Ok(unsatisfiable(&entry)),
        Found::Content(mut download) => {
            download.entry.modified = modified(&download.entry);
            if let Some(plan) = plan.filter(|plan| range.is_some() && plan.has_several_parts()) {
                return Ok(plan.reply(resource.location, download, content_type));
            }
            if redirect::is_due(call, &resource, &download)
                && let Some(redirect) = Box::pin(redirect::reply(call, &resource)).await
            {
                return Ok(redirect);
            }
            let is_partial = range.is_some() && !download.range.is_empty() && !resource.is_litter();
            reply::file_head(&download.entry, is_partial.then_some(&download.range))
                .map(|_| web::streamed(download.body))
        }
    };
    if content_type == "application/pdf" && call.query("preview").is_some() {
        web::set_header(&mut response, CONTENT_SECURITY_POLICY, FRAMED_PDF);
    }
    web::set_header(&mut response, CONTENT_TYPE, content_type);
    if let Some((_, checksums)) = digested {
        wish.answer(&mut response, &checksums);
    }
    Ok(response)
}

/// The range to ask the store for first and, if the client wants several, the plan for all of them.
async fn wanted(call: &Call, resource: &Resource) -> Result<(Option<ByteRange>, Option<Plan>)> {
    let ranges = parse::ranges(call.headers());
    if ranges.len() < 2 {
        return Ok((ranges.first().copied(), None));
    }
    let file = resource.stat().await?.filter(|entry| !entry.is_folder && !resource.is_litter());
    let plan = file.and_then(|file| Plan::new(&ranges, file.size));
    Ok((plan.as_ref().map(Plan::first), plan))
}

/// A browser would read text in its country's old encoding. HTML and XML name their own.
pub(super) fn served_type(name: &str) -> String {
    let kind = reply::content_type(name);
    let is_plain = kind.strip_prefix("text/").is_some_and(|text| !matches!(text, "html" | "xml"));
    [kind, if is_plain { "; charset=utf-8" } else { "" }].concat()
}

impl Found {
    fn entry(&self) -> &Entry {
        match self {
            Self::Content(Download { entry, .. }) | Self::Entry(entry) | Self::Short(entry) => entry,
        }
    }
}

/// For a file that is there, this is one request to the store.
async fn find(call: &Call, resource: &Resource, range: Option<ByteRange>) -> Result<Found> {
    if call.method() == Method::HEAD {
        return resource.existing().await.map(Found::Entry);
    }
    match resource.read(range).await {
        Ok(Some(download)) => Ok(Found::Content(download)),
        Ok(None) => {
            let folder = resource.stat().await?.filter(|entry| entry.is_folder);
            folder.map(Found::Entry).ok_or_else(Refusal::not_found)
        }
        Err(refusal) if refusal.status == StatusCode::RANGE_NOT_SATISFIABLE => {
            resource.existing().await.map(Found::Short)
        }
        Err(refusal) => Err(refusal),
    }
}

pub(super) fn unsatisfiable(entry: &Entry) -> Response {
    let reason = format!("the file has {} bytes, and none of them is in the range", entry.size);
    let mut response = Refusal::new(StatusCode::RANGE_NOT_SATISFIABLE, reason).into_response();
    web::set_header(&mut response, CONTENT_RANGE, format!("bytes */{}", entry.size));
    reply::with_etag(response, entry)
}

/// A folder as a plain list of links.
async fn index(call: &Arc<Call>, folder: &Readable) -> Result<Response> {
    if call.method() == Method::HEAD {
        return Ok(web::reply(StatusCode::OK, web::HTML, ""));
    }
    Ok(index_of(call, listing::of_folder(call, folder).await?))
}

pub(super) fn index_of(call: &Call, pages: Pages) -> Response {
    let response = web::reply(StatusCode::OK, web::HTML, "");
    let mut start = String::from("<!doctype html>\n<title>");
    markup::push_escaped(&mut start, &call.path.to_string());
    start.push_str("</title>\n<ul>\n");
    let base = call.dav.base.clone();
    listing::reply(call, response, start, pages.map_ok(move |members| links(&base, &members)), "</ul>\n")
}

fn links(base: &TreePath, members: &[Member]) -> String {
    let mut html = String::new();
    for Member { path, entry, .. } in members {
        html.extend(["<li><a href=\"", &reply::href(base, path, entry.is_folder), "\">"]);
        markup::push_escaped(&mut html, &entry.name);
        html.push_str(if entry.is_folder { "/</a>\n" } else { "</a>\n" });
    }
    html
}
