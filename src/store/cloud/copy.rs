//! Copies that the store makes. Each returns only once the store has confirmed the whole copy.

use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use http::{Method, Response};

use super::attributes::Making;
use super::conditions::{Change, Form};
use super::multipart::{Multipart, RECEIPT_FIELDS};
use super::{Cloud, bare_etag, file_entry, header, xml};
use crate::config::mount::Scheme;
use crate::store::{Entry, Expect, FileCopy, Result, StoreError, UploadJournal};

const COPY_PART_BYTES: u64 = 512 << 20;
/// How long a copy that Azure has accepted may make no progress.
const LONGEST_STANDSTILL: Duration = Duration::from_secs(15 * 60);

pub(super) async fn copy(
    cloud: &Cloud,
    file: FileCopy<'_>,
    journal: &dyn UploadJournal,
) -> Result<Option<Entry>> {
    if !can_copy(cloud, file).await? {
        return Err(StoreError::Unsupported);
    }
    let source = &cloud.copy_source(file.from).await?;
    let copied = if cloud.is(Scheme::S3) && file.source.size > cloud.settings.transfers.largest_copy.0 {
        copy_in_parts(cloud, source, file, journal).await
    } else {
        copy_whole(cloud, source, file).await
    };
    let copy = match copied {
        // Ceph 16 copies nothing that is encrypted.
        Err(StoreError::NotUnderstood(_)) => return Err(StoreError::Unsupported),
        // Between classes or places, Google moves the bytes within the request, which may run out of time.
        Err(StoreError::Unavailable(_) | StoreError::Rejected(_) | StoreError::Full(_))
            if cloud.is(Scheme::Google) =>
        {
            return Err(match cloud.require(file.to, file.expect).await {
                Ok(()) => StoreError::CopyStalled,
                Err(_) => StoreError::ReplyLost,
            });
        }
        other => other?,
    };
    // Some of S3's kin ignore the condition on the source.
    let is_sure = !cloud.is(Scheme::S3)
        || copy.etag == file.source.etag
        || cloud.require(file.from, &file.source.unchanged()).await.is_ok();
    Ok(is_sure.then_some(copy))
}

async fn can_copy(cloud: &Cloud, file: FileCopy<'_>) -> Result<bool> {
    // Azure empties the target when a copy begins, which would destroy it before its replacement exists.
    if !cloud.settings.conduct.customer_key.is_empty()
        || (cloud.is(Scheme::Azure) && *file.expect != Expect::Nothing)
    {
        return Ok(false);
    }
    let Some(scope) = file.attributes.object.azure_scope() else { return Ok(true) };
    match cloud.request(Method::HEAD, "").query("restype", "container").send().await {
        Ok(container) => Ok(header(&container, "x-ms-default-encryption-scope") == Some(scope)),
        Err(error) if error.is_transient() => Err(error),
        Err(_) => Ok(false),
    }
}

async fn copy_whole(cloud: &Cloud, source: &str, file: FileCopy<'_>) -> Result<Entry> {
    let [names_source, names_version] = match cloud.settings.scheme {
        Scheme::Azure => ["x-ms-copy-source", "x-ms-source-if-match"],
        Scheme::Google => ["x-goog-copy-source", "x-goog-copy-source-if-match"],
        _ => ["x-amz-copy-source", "x-amz-copy-source-if-match"],
    };
    let send = async |headers: Vec<_>, form| {
        let mut request = cloud.request(Method::PUT, file.to).header(names_source, source).headers(&headers);
        if let Some(etag) = file.source.version().filter(|_| form != Form::Omitted) {
            request = request.header(names_version, &format!("\"{etag}\""));
        }
        let condition = cloud.condition(file.to, file.expect, form).await?;
        request.handling(file.source.size).expecting(file.expect, condition).send().await
    };
    let unchanged = file.source.unchanged();
    let expected = &[(file.to, file.expect), (file.from, &unchanged)];
    let reply = cloud.with_attributes(file.to, file.attributes, Making::Copy, |headers| {
        cloud.conditionally(Change::Copy, expected, move |form| send(headers.clone(), form))
    });
    let reply = reply.await?;
    let [etag] = match cloud.settings.scheme {
        Scheme::Azure => [await_blob(cloud, file.to, reply).await?],
        _ => xml::fields(reply.body(), "CopyObjectResult", ["ETag"])?,
    };
    Ok(file_entry(file.to, file.source.size, SystemTime::now(), Some(&etag)))
}

async fn copy_in_parts(
    cloud: &Cloud,
    source: &str,
    file: FileCopy<'_>,
    journal: &dyn UploadJournal,
) -> Result<Entry> {
    let look = async || cloud.entry_of(file.from, &cloud.head(file.from).await?);
    let original = look().await?;
    if original.etag != file.source.etag {
        return Err(StoreError::Changed);
    }
    let (size, transfers) = (original.size, &cloud.settings.transfers);
    let part_size = COPY_PART_BYTES
        .min(transfers.largest_copy.0)
        .max(size.div_ceil(cloud.settings.cloud.max_parts as u64));
    let upload = &Multipart::begin(cloud, file.to, file.attributes, journal).await?;
    let copy_part = |index: u64| async move {
        let (first, end) = (index * part_size, size.min((index + 1) * part_size));
        let request = upload.part(cloud, index as usize).header("x-amz-copy-source", source);
        let request = request.header("x-amz-copy-source-range", &format!("bytes={first}-{}", end - 1));
        let reply = request.handling(end - first).send().await?;
        xml::fields(reply.body(), "CopyPartResult", RECEIPT_FIELDS)
    };
    let parts = stream::iter(0..size.div_ceil(part_size)).map(copy_part).buffered(transfers.parallel_parts);
    let receipts: Vec<_> = parts.try_collect().await?;
    // Parts of two versions must not be joined.
    if look().await? != original {
        return Err(StoreError::Changed);
    }
    upload.complete(cloud, &receipts, size, file.expect).await
}

/// Azure may accept a copy and make it later. Returns the ETag of the whole copy.
async fn await_blob(cloud: &Cloud, key: &str, mut reply: Response<Bytes>) -> Result<String> {
    let header = |reply: &Response<_>, name| header(reply, name).map(str::to_owned);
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
            Some("success") => return Ok(header(&reply, "etag").unwrap_or_default()),
            Some("pending") if progress.1.elapsed() < LONGEST_STANDSTILL => tokio::time::sleep(pause).await,
            status => {
                // A failed copy leaves an empty blob.
                let empty = Expect::version(header(&reply, "etag").map(|etag| bare_etag(&etag).to_owned()));
                let condition = cloud.condition(key, &empty, Form::Quoted).await?;
                let removal = cloud.request(Method::DELETE, key).expecting(&empty, condition);
                removal.send().await.map(drop).or_else(StoreError::unless_missing)?;
                return Err(StoreError::Unavailable(format!("its copy ended as {status:?}")));
            }
        }
        pause = (pause * 2).min(Duration::from_secs(2));
        reply = cloud.request(Method::HEAD, key).send().await?;
    }
}
