//! GET from a provider.

use std::ops::Range;

use futures::{StreamExt, stream};
use http::StatusCode;
use http::header::{CONTENT_RANGE, CONTENT_TYPE, ETAG, HeaderName, LAST_MODIFIED, RANGE};
use reqwest::Response;

use super::multistatus::file_entry;
use super::remote::{Remote, failure};
use crate::base::outbound::describe;
use crate::store::{ByteRange, ByteStream, Download, Store, StoreError, split_key};

pub(super) async fn read(
    remote: &Remote,
    key: &str,
    range: Option<ByteRange>,
) -> Result<Option<Download>, StoreError> {
    let (folder, name) = split_key(key);
    let reply = {
        let _whole = remote.endpoint.replacements(folder).read().await;
        remote
            .session
            .send(|http| {
                http.get(remote.endpoint.url(key)).headers(range.iter().filter_map(range_header).collect())
            })
            .await?
    };
    let (first, size) = match reply.status() {
        StatusCode::OK => (0, reply.content_length()),
        StatusCode::PARTIAL_CONTENT => content_range(&reply).ok_or_else(|| failure(&reply))?,
        StatusCode::NOT_FOUND | StatusCode::GONE => return Ok(None),
        // Servers turn the GET of a folder down in many ways.
        _ => {
            return if remote.stat(key).await?.is_some_and(|it| !it.is_folder) {
                Err(failure(&reply))
            } else {
                Ok(None)
            };
        }
    };
    // Others answer it with an index page, which only PROPFIND tells from an HTML file.
    let is_page = header(&reply, CONTENT_TYPE).is_some_and(|kind| kind.starts_with("text/html"));
    let modified = header(&reply, LAST_MODIFIED).and_then(|date| httpdate::parse_http_date(date).ok());
    let entry = match (size, header(&reply, ETAG)) {
        (Some(size), etag @ Some(_)) if !is_page => file_entry(name, size, modified, etag),
        (size, etag) => {
            let Some(entry) = remote.stat(key).await?.filter(|entry| !entry.is_folder) else {
                return Ok(None);
            };
            let sent = file_entry(name, size.unwrap_or(entry.size), modified, etag);
            if sent.size != entry.size || (etag.is_some() && sent.etag != entry.etag) {
                return Err(StoreError::Unavailable("the file changed while it was being opened".into()));
            }
            entry
        }
    };
    let range = range.map_or(Ok(0..entry.size), |range| range.within(entry.size))?;
    if first > range.start {
        return Err(StoreError::Rejected("the provider sent another range than was asked for".into()));
    }
    Ok(Some(Download { body: exactly(reply, first, range.clone()), entry, range }))
}

fn range_header(range: &ByteRange) -> Option<(HeaderName, http::HeaderValue)> {
    Some((RANGE, range.to_string().try_into().ok()?))
}

fn header(reply: &Response, name: HeaderName) -> Option<&str> {
    reply.headers().get(name)?.to_str().ok()
}

/// The first byte that is sent, and the file's size if it is given.
fn content_range(reply: &Response) -> Option<(u64, Option<u64>)> {
    let (span, size) = header(reply, CONTENT_RANGE)?.strip_prefix("bytes ")?.split_once('/')?;
    Some((span.split_once('-')?.0.parse().ok()?, size.parse().ok()))
}

/// Cuts `wanted` out of a body that starts at `first`, since a server may ignore Range.
fn exactly(reply: Response, first: u64, wanted: Range<u64>) -> ByteStream {
    let Range { start, end } = wanted;
    stream::try_unfold((reply, first), move |(mut reply, position)| async move {
        if position >= end {
            return Ok(None);
        }
        let chunk = reply.chunk().await.map_err(|error| StoreError::Unavailable(describe(&error)))?;
        let chunk =
            chunk.ok_or_else(|| StoreError::Unavailable("the provider ended the file early".into()))?;
        let offset = |byte: u64| byte.saturating_sub(position).min(chunk.len() as u64) as usize;
        Ok(Some((chunk.slice(offset(start)..offset(end)), (reply, position + chunk.len() as u64))))
    })
    .boxed()
}
