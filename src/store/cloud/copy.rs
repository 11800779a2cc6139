//! Copies that the store makes. Each returns only once the store has confirmed the whole copy.

use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use http::{Method, Response};

use super::conditions::Change;
use super::multipart::{MAX_PARTS, Multipart, RECEIPT_FIELDS};
use super::{Cloud, bare_etag, xml};
use crate::config::mount::Scheme;
use crate::store::{Expect, FileCopy, Result, StoreError, UploadJournal};

const COPY_PART_BYTES: u64 = 512 << 20;
/// How long a copy that Azure has accepted may make no progress.
const LONGEST_STANDSTILL: Duration = Duration::from_secs(15 * 60);

pub(super) async fn copy(cloud: &Cloud, file: FileCopy<'_>, journal: &dyn UploadJournal) -> Result<()> {
    let settings = &cloud.settings;
    // Azure empties the target when a copy begins, which would destroy it before its replacement exists.
    if settings.abilities.customer_key || (cloud.is(Scheme::Azure) && *file.expect != Expect::Nothing) {
        return Err(StoreError::Unsupported);
    }
    let source = &cloud.copy_source(file.from).await?;
    let [names_source, names_version] = match settings.scheme {
        Scheme::Azure => ["x-ms-copy-source", "x-ms-source-if-match"],
        Scheme::Google => ["x-goog-copy-source", "x-goog-copy-source-if-match"],
        _ if file.source.size > settings.transfers.largest_copy.0 => {
            return copy_in_parts(cloud, source, file, journal).await;
        }
        _ => ["x-amz-copy-source", "x-amz-copy-source-if-match"],
    };
    let send = |with_conditions| async move {
        let mut request = cloud.request(Method::PUT, file.to).header(names_source, source).creating();
        if let Some(etag) = file.source.version().filter(|_| with_conditions) {
            request = request.header(names_version, &format!("\"{etag}\""));
        }
        request.handling(file.source.size).expecting(file.expect, with_conditions).await?.send().await
    };
    let expected = [(file.to, file.expect), (file.from, &file.source.unchanged())];
    let reply = cloud.conditionally(Change::Copy, &expected, send).await?;
    match settings.scheme {
        Scheme::Azure => await_blob(cloud, file.to, reply).await,
        _ => xml::fields(reply.body(), "CopyObjectResult", []).map(drop),
    }
}

async fn copy_in_parts(
    cloud: &Cloud,
    source: &str,
    file: FileCopy<'_>,
    journal: &dyn UploadJournal,
) -> Result<()> {
    let original = cloud.head(file.from).await?;
    if original.meta.e_tag.as_deref().map(bare_etag) != file.source.version() {
        return Err(StoreError::Changed);
    }
    let (size, transfers) = (original.meta.size, &cloud.settings.transfers);
    let part_size = COPY_PART_BYTES.min(transfers.largest_copy.0).max(size.div_ceil(MAX_PARTS as u64));
    let upload = &Multipart::begin(cloud, file.to, original.attributes, journal).await?;
    let copy_part = |index: u64| async move {
        let (first, end) = (index * part_size, size.min((index + 1) * part_size));
        let request = cloud.request(Method::PUT, file.to).query("partNumber", &(index + 1).to_string());
        let request = request.query("uploadId", &upload.id).header("x-amz-copy-source", source);
        let request = request.header("x-amz-copy-source-range", &format!("bytes={first}-{}", end - 1));
        let reply = request.handling(end - first).send().await?;
        xml::fields(reply.body(), "CopyPartResult", RECEIPT_FIELDS)
    };
    let parts = stream::iter(0..size.div_ceil(part_size)).map(copy_part).buffered(transfers.parallel_parts);
    let receipts: Vec<_> = parts.try_collect().await?;
    // Parts of two versions must not be joined.
    if cloud.head(file.from).await?.meta != original.meta {
        return Err(StoreError::Changed);
    }
    upload.complete(cloud, &receipts, size, file.expect).await.map(drop)
}

/// Azure may accept a copy and make it later.
async fn await_blob(cloud: &Cloud, key: &str, mut reply: Response<Bytes>) -> Result<()> {
    let header = |reply: &Response<_>, name| {
        reply.headers().get(name).and_then(|value| value.to_str().ok()).map(str::to_owned)
    };
    let (id, mut pause) = (header(&reply, "x-ms-copy-id"), Duration::from_millis(50));
    let mut progress = (None, Instant::now());
    loop {
        if header(&reply, "x-ms-copy-id") != id {
            return Err(StoreError::Changed);
        }
        if progress.0 != header(&reply, "x-ms-copy-progress") {
            progress = (header(&reply, "x-ms-copy-progress"), Instant::now());
        }
        match header(&reply, "x-ms-copy-status").as_deref() {
            Some("success") => return Ok(()),
            Some("pending") if progress.1.elapsed() < LONGEST_STANDSTILL => tokio::time::sleep(pause).await,
            status => {
                // A failed copy leaves an empty blob.
                let empty = Expect::version(header(&reply, "etag").map(|etag| bare_etag(&etag).to_owned()));
                let removal = cloud.request(Method::DELETE, key).expecting(&empty, true).await?;
                removal.send().await.map(drop).or_else(StoreError::unless_missing)?;
                return Err(StoreError::Unavailable(format!("its copy ended as {status:?}")));
            }
        }
        pause = (pause * 2).min(Duration::from_secs(2));
        reply = cloud.request(Method::HEAD, key).send().await?;
    }
}
