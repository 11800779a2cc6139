//! The steps of a multipart upload, which Azure calls blocks and a block list.

use std::fmt::Write;
use std::time::SystemTime;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::Method;
use quick_xml::escape::partial_escape;

use super::attributes::{AZURE_SCOPE, Making};
use super::conditions::{Change, Form};
use super::request::{Request, checksum_header};
use super::retry::Headway;
use super::{Cloud, file_entry, header, xml};
use crate::base::checksum::Algorithm;
use crate::base::secret::random_bytes;
use crate::config::mount::Scheme;
use crate::store::buffers::Part;
use crate::store::{Attributes, Entry, Expect, Result, Store, StoreError, UploadJournal};

pub(super) const RECEIPT_FIELDS: [&str; 3] = ["ETag", "ChecksumSHA256", "ChecksumCRC64NVME"];
const BLOCK_ID_BYTES: usize = 32;

/// A part's `RECEIPT_FIELDS`, of which the checksums may be empty. On Azure, the first is the block's id.
pub(super) type Receipt = [String; 3];

pub(super) struct Multipart {
    key: String,
    /// Azure has none, since it discards unused blocks by itself.
    id: String,
    /// On Azure. The ids of later blocks count on from it.
    first_block: Vec<u8>,
    attributes: Attributes,
    headway: Headway,
}

/// The upload's absence is never the file's.
pub(super) fn lost(error: StoreError) -> StoreError {
    match error {
        StoreError::Missing => StoreError::UploadLost,
        other => other,
    }
}

impl Multipart {
    pub(super) async fn begin(
        cloud: &Cloud,
        key: &str,
        attributes: &Attributes,
        journal: &dyn UploadJournal,
    ) -> Result<Self> {
        let (id, first_block, headway) = Default::default();
        let mut upload = Self { key: key.into(), id, first_block, attributes: attributes.clone(), headway };
        if cloud.is(Scheme::Azure) {
            upload.first_block =
                random_bytes::<64>().into_iter().take(block_id_bytes(cloud, key).await?).collect();
            return Ok(upload);
        }
        let begin = |mut headers: Vec<_>| {
            let algorithm = cloud.settings.conduct.checksum.map(|algorithm| algorithm.to_string());
            headers.extend(algorithm.map(|name| ("x-amz-checksum-algorithm".into(), name)));
            cloud.content_request(Method::POST, key).query("uploads", "").headers(&headers).send()
        };
        let reply = cloud.with_attributes(key, attributes, Making::Upload, begin).await.map_err(lost)?;
        [upload.id] = xml::fields(reply.body(), "InitiateMultipartUploadResult", ["UploadId"])?;
        if upload.id.is_empty() {
            return Err(StoreError::Unavailable("it gave the upload no id".into()));
        }
        journal.note(&upload.id).await?;
        Ok(upload)
    }

    /// What `resume` needs.
    pub(super) fn token(&self) -> String {
        if self.id.is_empty() { hex::encode(&self.first_block) } else { self.id.clone() }
    }

    pub(super) fn resume(cloud: &Cloud, key: &str, token: &str) -> Self {
        let (id, first_block) = match cloud.is(Scheme::Azure) {
            true => (String::new(), hex::decode(token).unwrap_or_default()),
            false => (token.into(), Vec::new()),
        };
        Self {
            key: key.into(),
            id,
            first_block,
            attributes: Attributes::default(),
            headway: Headway::default(),
        }
    }

    fn block_id(&self, index: usize) -> String {
        let mut id = self.first_block.clone();
        id.iter_mut().zip(index.to_le_bytes()).for_each(|(byte, count)| *byte ^= count);
        BASE64_STANDARD.encode(id)
    }

    /// The request that makes a part, counted from 0.
    pub(super) fn part<'a>(&'a self, cloud: &'a Cloud, index: usize) -> Request<'a> {
        let request = cloud.content_request(Method::PUT, &self.key).sharing(&self.headway);
        if !cloud.is(Scheme::Azure) {
            return request.query("partNumber", &(index + 1).to_string()).query("uploadId", &self.id);
        }
        // Each block must have the scope that the list will name.
        let mut scope = cloud.needed_headers(&self.key, &self.attributes);
        scope.retain(|(name, _)| name == AZURE_SCOPE);
        request.query("comp", "block").query("blockid", &self.block_id(index)).headers(&scope)
    }

    pub(super) async fn send(&self, cloud: &Cloud, index: usize, part: &Part) -> Result<Receipt> {
        let _turn = cloud.settings.part_turns.acquire().await;
        let reply = self.part(cloud, index).send_content(part).await.map_err(lost)?;
        let field = |name: &str| header(&reply, name).unwrap_or_default().to_owned();
        let [sha256, crc] = [Algorithm::Sha256, Algorithm::Crc64Nvme].map(|algorithm| {
            // S3 reports a checksum that it adds by itself, and then refuses it in the list of parts.
            let is_ours = cloud.settings.conduct.checksum == Some(algorithm);
            if is_ours { field(&checksum_header(algorithm)) } else { String::new() }
        });
        match if cloud.is(Scheme::Azure) { self.block_id(index) } else { field("etag") } {
            name if name.is_empty() => Err(StoreError::Unavailable("its reply has no ETag".into())),
            name => Ok([name, sha256, crc]),
        }
    }

    pub(super) async fn complete(
        &self,
        cloud: &Cloud,
        receipts: &[Receipt],
        size: u64,
        expect: &Expect,
    ) -> Result<Entry> {
        let (key, expected) = (&self.key, &[(self.key.as_str(), expect)]);
        let send = async |request: Request<'_>, form, list, with_md5| {
            let request = request.expecting(expect, cloud.condition(key, expect, form).await?);
            request
                .header("content-type", "application/xml")
                .handling(size)
                .send_document(list, with_md5)
                .await
        };
        let etag = if cloud.is(Scheme::Azure) {
            let with_headers = |headers: Vec<_>| {
                cloud.conditionally(Change::Completion, expected, move |form| {
                    let request = cloud.content_request(Method::PUT, key).query("comp", "blocklist");
                    send(request.headers(&headers), form, block_list(receipts), true)
                })
            };
            let reply = cloud.with_attributes(key, &self.attributes, Making::Upload, with_headers);
            header(&reply.await.map_err(lost)?, "etag").unwrap_or_default().to_owned()
        } else {
            // Google takes no condition here, and not every S3 store applies one.
            cloud.require(key, expect).await?;
            let reply = cloud.conditionally(Change::Completion, expected, |form| {
                let request = cloud.content_request(Method::POST, key).query("uploadId", &self.id);
                send(
                    request,
                    if cloud.is(Scheme::Google) { Form::Omitted } else { form },
                    part_list(receipts),
                    false,
                )
            });
            let [etag] =
                xml::fields(reply.await.map_err(lost)?.body(), "CompleteMultipartUploadResult", ["ETag"])?;
            etag
        };
        cloud.tag_again(key, &self.attributes).await;
        if etag.is_empty() {
            // The object is there all the same, and a look-up has its ETag.
            return cloud.stat(key).await?.ok_or_else(|| lost(StoreError::Missing));
        }
        Ok(file_entry(key, size, SystemTime::now(), Some(&etag)))
    }
}

/// All uncommitted blocks of a blob must have ids of one length, and another tool's stay for a week.
async fn block_id_bytes(cloud: &Cloud, key: &str) -> Result<usize> {
    let request = cloud.request(Method::GET, key).query("comp", "blocklist");
    let mut length = BLOCK_ID_BYTES;
    match request.query("blocklisttype", "uncommitted").send().await {
        Ok(reply) => xml::visit(reply.body(), "BlockList", |_, name, text| {
            if name == "Name" {
                length = BASE64_STANDARD.decode(&*text).map_or(0, |id| id.len());
            }
        })?,
        Err(error) if error.is_transient() => return Err(error),
        Err(_) => {}
    }
    // Shorter ids could be those of another upload too.
    Ok(if length < 4 { BLOCK_ID_BYTES } else { length })
}

fn block_list(receipts: &[Receipt]) -> String {
    let blocks = receipts.iter().map(|[id, ..]| format!("<Uncommitted>{id}</Uncommitted>"));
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
