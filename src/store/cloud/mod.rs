//! S3, Google Cloud Storage and Azure Blob Storage.
//!
//! object_store reads the options, gets and renews credentials, and signs. Its requests cannot carry
//! `Content-MD5`, name every key, be signed anew or show all of a reply's headers, so each is a `Request`
//! of our own. `Transport` sends those, and object_store's requests for tokens too.

mod attributes;
mod client;
mod conditions;
mod copy;
mod delete;
mod download;
mod examine;
mod failure;
mod head;
mod listing;
mod look_up;
mod multipart;
mod options;
mod pace;
mod page;
mod parts;
mod redirect;
mod request;
mod retry;
mod settings;
mod transport;
mod upload;
mod xml;

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use async_trait::async_trait;
use http::{Method, Response};

use self::request::{Request, Signer};
pub(super) use self::settings::Settings;
use super::buffers::Part;
use super::naming::MAX_KEY_BYTES;
use super::{
    Attributes, ByteRange, ByteStream, Download, Entry, FileCopy, Layout, Member, Pages, PartStore, Result,
    Staged, Store, StoreError, UploadJournal, bare_etag, split_key,
};
use crate::base::time::unix_seconds;
use crate::config::cloud::LookUp;
use crate::config::mount::Scheme;

/// The metadata by which Azure's tools know a folder.
const AZURE_FOLDER: &str = "hdi_isfolder";

pub(super) struct Cloud {
    settings: Arc<Settings>,
    signer: Signer,
    /// Only on a mount that redirects.
    url_signer: Option<Box<dyn object_store::signer::Signer>>,
    /// On Google, by key and ETag, as the listing before a change found them.
    generations: Option<moka::sync::Cache<(String, String), String>>,
}

impl Cloud {
    fn is(&self, scheme: Scheme) -> bool {
        self.settings.scheme == scheme
    }

    /// For a PUT of a whole object.
    fn as_blob<'a>(&self, request: Request<'a>) -> Request<'a> {
        if self.is(Scheme::Azure) { request.header("x-ms-blob-type", "BlockBlob") } else { request }
    }
}

fn header<'a, T>(reply: &'a Response<T>, name: &str) -> Option<&'a str> {
    reply.headers().get(name)?.to_str().ok()
}

fn check_length(key: &str) -> Result<()> {
    if key.len() <= MAX_KEY_BYTES {
        return Ok(());
    }
    Err(StoreError::NameTooLong(format!("this store takes paths of at most {MAX_KEY_BYTES} bytes")))
}

/// Listings and headers quote ETags and round times differently; an entry is the same from both.
fn file_entry(key: &str, size: u64, modified: SystemTime, etag: Option<&str>) -> Entry {
    let seconds = unix_seconds(modified).unsigned_abs();
    let etag = etag.map(bare_etag).filter(|etag| !etag.is_empty());
    let etag = etag.map_or_else(|| format!("{seconds:x}-{size:x}"), str::to_owned);
    Entry::file(split_key(key).1, size, Some(UNIX_EPOCH + Duration::from_secs(seconds)), Some(etag))
}

#[async_trait]
impl Store for Cloud {
    fn layout(&self) -> Layout {
        Layout::Flat
    }

    fn takes_conditions(&self) -> bool {
        self.form(conditions::Change::Write) != conditions::Form::Omitted
    }

    fn lists_promptly(&self) -> bool {
        self.settings.cloud.look_up == LookUp::List
    }

    async fn member(&self, key: &str) -> Result<Option<Member>> {
        Ok(self.probe(key).await?.file)
    }

    async fn has_marker(&self, folder: &str) -> bool {
        self.head(&format!("{folder}/")).await.is_ok()
    }

    async fn stat(&self, key: &str) -> Result<Option<Entry>> {
        Ok(self.probe(key).await?.entry(key))
    }

    fn list(self: Arc<Self>, folder: String) -> Pages<Entry> {
        listing::entries(self, folder)
    }

    fn walk(self: Arc<Self>, folder: String) -> Pages<Member> {
        listing::members(self, folder)
    }

    async fn read(self: Arc<Self>, key: &str, range: Option<ByteRange>) -> Result<Option<Download>> {
        download::open(self, key, range).await
    }

    async fn signed_url(&self, key: &str) -> Result<Option<url::Url>> {
        redirect::signed_url(self, key).await
    }

    async fn attributes(&self, key: &str) -> Result<Attributes> {
        self.read_attributes(key).await
    }

    async fn stage(
        self: Arc<Self>,
        key: &str,
        body: ByteStream,
        length: Option<u64>,
        attributes: &Attributes,
        journal: &dyn UploadJournal,
    ) -> Result<Box<dyn Staged>> {
        upload::stage(self, key, body, length, attributes, journal).await
    }

    fn in_parts(self: Arc<Self>) -> Option<Arc<dyn PartStore>> {
        Some(self)
    }

    async fn abandon(&self, key: &str, token: &str) -> Result<()> {
        let abort = self.request(Method::DELETE, key).query("uploadId", token);
        abort.send().await.map(drop).or_else(StoreError::unless_missing)
    }

    async fn create_folder(&self, key: &str) -> Result<()> {
        let marker = self.request(Method::PUT, &format!("{key}/")).headers(&self.settings.conduct.encryption);
        let marker = if self.is(Scheme::Azure) {
            marker.header(&format!("x-ms-meta-{AZURE_FOLDER}"), "true")
        } else {
            marker.header("content-type", "application/x-directory")
        };
        self.as_blob(marker).send_content(&Part::default()).await.map(drop)
    }

    async fn copy(&self, file: FileCopy<'_>, journal: &dyn UploadJournal) -> Result<Option<Entry>> {
        copy::copy(self, file, journal).await
    }

    async fn delete(&self, top: &str, members: Vec<Member>) -> Vec<(Member, StoreError)> {
        delete::delete(self, top, members).await
    }

    async fn examine(self: Arc<Self>, key: &str, journal: &dyn UploadJournal) -> Result<Vec<String>> {
        examine::examine(self, key, journal).await
    }
}
