//! The steps of a multipart upload, which Azure calls blocks and a block list.

use std::fmt::Write;
use std::time::SystemTime;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::Method;
use http::header::ETAG;
use object_store::{Attributes, PutMultipartOptions};
use quick_xml::escape::partial_escape;

use super::conditions::Change;
use super::{Cloud, content_type, file_entry, sdk_path, xml};
use crate::base::secret::random_bytes;
use crate::config::mount::Scheme;
use crate::store::buffers::{Content, Part};
use crate::store::files::read_range;
use crate::store::{Entry, Expect, Result, StoreError, UploadJournal};

pub(super) const MAX_PARTS: usize = 10_000;
pub(super) const RECEIPT_FIELDS: [&str; 3] = ["ETag", "ChecksumSHA256", "ChecksumCRC64NVME"];

/// A part's `RECEIPT_FIELDS`, of which the checksums may be empty. On Azure, the first is the block's id.
pub(super) type Receipt = [String; 3];

/// With a checksum algorithm, object_store names a part by a document and not by its ETag.
fn receipt(part_id: String) -> Receipt {
    xml::fields(part_id.as_bytes(), "PartMetadata", ["e_tag", "checksum_sha256", "checksum_crc64nvme"])
        .unwrap_or_else(|_| [part_id, String::new(), String::new()])
}

pub(super) struct Multipart {
    key: String,
    pub(super) id: String,
}

/// The upload's absence is never the file's.
fn lost(error: StoreError) -> StoreError {
    match error {
        StoreError::Missing => StoreError::Unavailable("it no longer knows the upload".into()),
        other => other,
    }
}

impl Multipart {
    pub(super) async fn begin(
        cloud: &Cloud,
        key: &str,
        attributes: Attributes,
        journal: &dyn UploadJournal,
    ) -> Result<Self> {
        // Azure has nothing to begin or to abort: it discards unused blocks by itself.
        if cloud.is(Scheme::Azure) {
            return Ok(Self { key: key.into(), id: String::new() });
        }
        let options = PutMultipartOptions { attributes, ..PutMultipartOptions::default() };
        let id = cloud
            .sdk
            .create_multipart_opts(&sdk_path(key)?, options)
            .await
            .map_err(|error| lost(error.into()))?;
        journal.note(&id).await?;
        Ok(Self { key: key.into(), id })
    }

    pub(super) async fn send(&self, cloud: &Cloud, index: usize, part: Part) -> Result<Receipt> {
        let _turn = cloud.settings.part_turns.acquire().await;
        let abilities = &cloud.settings.abilities;
        let (Content::Spooled(file), false) =
            (&part.content, abilities.customer_key || abilities.hashed_parts)
        else {
            let sent =
                cloud.sdk.put_part(&sdk_path(&self.key)?, &self.id, index, part.payload().await?).await;
            return sent.map(|part| receipt(part.content_id)).map_err(|error| lost(error.into()));
        };
        let body = || read_range(file.clone(), 0..part.length, |_| Ok(()));
        let request = cloud.request(Method::PUT, &self.key);
        if cloud.is(Scheme::Azure) {
            // All block ids of a blob must be as long as object_store's.
            let block = hex::encode(random_bytes::<16>());
            let request = request.query("comp", "block").query("blockid", &BASE64_STANDARD.encode(&block));
            return request.send_stream(part.length, &body).await.map(|_| receipt(block)).map_err(lost);
        }
        let request = request.query("partNumber", &(index + 1).to_string()).query("uploadId", &self.id);
        header_etag(&request.send_stream(part.length, &body).await.map_err(lost)?).map(receipt)
    }

    pub(super) async fn complete(
        &self,
        cloud: &Cloud,
        receipts: &[Receipt],
        size: u64,
        expect: &Expect,
    ) -> Result<Entry> {
        let is_azure = cloud.is(Scheme::Azure);
        let has_customer_key = cloud.settings.abilities.customer_key;
        // Google takes no condition here, and not every S3 store applies one.
        if !is_azure || has_customer_key {
            cloud.require(&self.key, expect).await?;
        }
        if is_azure && has_customer_key {
            return self.complete_with_customer_key(cloud, receipts, size).await;
        }
        let send = |with_condition: bool| async move {
            let (request, list) = if is_azure {
                let request = cloud.request(Method::PUT, &self.key).query("comp", "blocklist");
                (request.header("x-ms-blob-content-type", content_type(&self.key)), block_list(receipts))
            } else {
                (cloud.request(Method::POST, &self.key).query("uploadId", &self.id), part_list(receipts))
            };
            let request = request.expecting(expect, with_condition && !cloud.is(Scheme::Google)).await?;
            request.header("content-type", "application/xml").handling(size).send_bytes(list.into()).await
        };
        let reply =
            cloud.conditionally(Change::Completion, &[(&self.key, expect)], send).await.map_err(lost)?;
        let [etag] = match is_azure {
            true => [header_etag(&reply)?],
            false => xml::fields(reply.body(), "CompleteMultipartUploadResult", ["ETag"])?,
        };
        if etag.is_empty() {
            // The object is there all the same, and a listing has its ETag.
            return cloud.probe(&self.key).await?.entry(&self.key).ok_or_else(|| lost(StoreError::Missing));
        }
        Ok(file_entry(&self.key, size, SystemTime::now(), Some(&etag)))
    }

    async fn complete_with_customer_key(
        &self,
        cloud: &Cloud,
        receipts: &[Receipt],
        size: u64,
    ) -> Result<Entry> {
        let parts = receipts
            .iter()
            .map(|[id, ..]| object_store::multipart::PartId { content_id: id.clone() })
            .collect();
        let put = cloud.sdk.complete_multipart(&sdk_path(&self.key)?, &self.id, parts).await?;
        Ok(file_entry(&self.key, size, SystemTime::now(), put.e_tag.as_deref()))
    }
}

fn header_etag<T>(reply: &http::Response<T>) -> Result<String> {
    let etag = reply.headers().get(ETAG).and_then(|value| value.to_str().ok());
    etag.map(str::to_owned).ok_or_else(|| StoreError::Unavailable("its reply has no ETag".into()))
}

fn block_list(receipts: &[Receipt]) -> String {
    let blocks =
        receipts.iter().map(|[id, ..]| format!("<Uncommitted>{}</Uncommitted>", BASE64_STANDARD.encode(id)));
    format!(r#"<?xml version="1.0" encoding="utf-8"?><BlockList>{}</BlockList>"#, blocks.collect::<String>())
}

fn part_list(receipts: &[Receipt]) -> String {
    let mut list = String::from("<CompleteMultipartUpload>");
    for (number, receipt) in (1..).zip(receipts) {
        write!(list, "<Part><PartNumber>{number}</PartNumber>").ok();
        for (name, value) in RECEIPT_FIELDS.iter().zip(receipt) {
            if !value.is_empty() {
                write!(list, "<{name}>{}</{name}>", partial_escape(value)).ok();
            }
        }
        list.push_str("</Part>");
    }
    list + "</CompleteMultipartUpload>"
}
