//! Copies that the store makes. Each returns only once the store has confirmed the whole copy.

use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use http::{Method, Response};
use object_store::GetOptions;

use super::multipart::{MAX_PARTS, Multipart, RECEIPT_FIELDS};
use super::{Cloud, library_path, xml};
use crate::config::mount::Scheme;
use crate::store::{Expect, FileCopy, Ledger, StoreError};

const COPY_PART_BYTES: u64 = 512 << 20;

pub(super) async fn copy(cloud: &Cloud, file: FileCopy<'_>, ledger: &dyn Ledger) -> Result<(), StoreError> {
    let settings = &cloud.settings;
    // Azure empties the target when a copy begins, which would destroy it before its replacement exists.
    if settings.abilities.customer_key || (cloud.is(Scheme::Azure) && file.replaces) {
        return Err(StoreError::Unsupported);
    }
    let source = cloud.copy_source(file.from).await?;
    let header = match settings.scheme {
        Scheme::Azure => return copy_blob(cloud, &source, file).await,
        Scheme::Google => "x-goog-copy-source",
        _ if file.size > settings.transfers.largest_copy.0 => {
            return copy_in_parts(cloud, &source, file, ledger).await;
        }
        _ => "x-amz-copy-source",
    };
    let reply = cloud
        .request(Method::PUT, file.to)
        .header(header, &source)
        .creating()
        .handling(file.size)
        .send()
        .await?;
    xml::fields(reply.body(), "CopyObjectResult", []).map(drop)
}

async fn copy_in_parts(
    cloud: &Cloud,
    source: &str,
    file: FileCopy<'_>,
    ledger: &dyn Ledger,
) -> Result<(), StoreError> {
    let head = async || {
        cloud
            .library
            .get_opts(&library_path(file.from)?, GetOptions { head: true, ..GetOptions::default() })
            .await
            .map_err(StoreError::from)
    };
    let original = head().await?;
    let (size, transfers) = (original.meta.size, &cloud.settings.transfers);
    let part_size = COPY_PART_BYTES.min(transfers.largest_copy.0).max(size.div_ceil(MAX_PARTS as u64));
    let upload = &Multipart::begin(cloud, file.to, original.attributes, ledger).await?;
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
    if head().await?.meta != original.meta {
        return Err(StoreError::Changed);
    }
    upload.complete(cloud, &receipts, size, &Expect::Anything).await.map(drop)
}

/// Azure may accept a copy and make it later.
async fn copy_blob(cloud: &Cloud, source: &str, file: FileCopy<'_>) -> Result<(), StoreError> {
    let header = |reply: &Response<_>, name| {
        reply.headers().get(name).and_then(|value| value.to_str().ok()).map(str::to_owned)
    };
    let mut reply = cloud
        .request(Method::PUT, file.to)
        .header("x-ms-copy-source", source)
        .handling(file.size)
        .send()
        .await?;
    let (id, mut pause) = (header(&reply, "x-ms-copy-id"), Duration::from_millis(50));
    loop {
        if header(&reply, "x-ms-copy-id") != id {
            return Err(StoreError::Changed);
        }
        match header(&reply, "x-ms-copy-status").as_deref() {
            Some("success") => return Ok(()),
            Some("pending") => tokio::time::sleep(pause).await,
            status => {
                // A failed copy leaves an empty blob.
                cloud
                    .request(Method::DELETE, file.to)
                    .send()
                    .await
                    .map(drop)
                    .or_else(StoreError::unless_missing)?;
                return Err(StoreError::Unavailable(format!("its copy ended as {status:?}")));
            }
        }
        pause = (pause * 2).min(Duration::from_secs(2));
        reply = cloud.request(Method::HEAD, file.to).send().await?;
    }
}
