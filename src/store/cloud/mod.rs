//! S3, Google Cloud Storage and Azure Blob Storage.
//!
//! object_store supplies credentials and signatures, and carries reads and writes. What it cannot
//! express (keys that are no path, folder markers, conditions on a multipart upload, large copies)
//! is sent as a request of our own. Both kinds go through one `Transport`.

mod client;
mod conditions;
mod copy;
mod delete;
mod download;
mod failure;
mod listing;
mod multipart;
mod options;
mod pace;
mod page;
mod request;
mod settings;
mod transport;
mod upload;
mod xml;

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use async_trait::async_trait;
use http::Method;
use object_store::ObjectStore;
use object_store::multipart::MultipartStore;
use object_store::path::Path;

use self::request::Signer;
pub(super) use self::settings::Settings;
use super::naming::MAX_KEY_BYTES;
use super::{
    ByteRange, ByteStream, Download, Entry, FileCopy, Layout, Member, Pages, Result, Staged, Store,
    StoreError, UploadJournal, bare_etag, split_key,
};
use crate::base::time::unix_seconds;
use crate::config::mount::Scheme;

/// The metadata by which Azure's tools know a folder.
const AZURE_FOLDER: &str = "hdi_isfolder";

trait Sdk: ObjectStore + MultipartStore {}
impl<T: ObjectStore + MultipartStore> Sdk for T {}

pub(super) struct Cloud {
    settings: Arc<Settings>,
    sdk: Box<dyn Sdk>,
    signer: Signer,
    /// On Google, by key and ETag, as the listing before a change found them.
    generations: Option<moka::sync::Cache<(String, String), String>>,
}

impl Cloud {
    fn is(&self, scheme: Scheme) -> bool {
        self.settings.scheme == scheme
    }
}

fn content_type(key: &str) -> &'static str {
    mime_guess::from_path(key).first_raw().unwrap_or("application/octet-stream")
}

fn check_length(key: &str) -> Result<()> {
    if key.len() <= MAX_KEY_BYTES {
        return Ok(());
    }
    Err(StoreError::NameTooLong(format!("this store takes paths of at most {MAX_KEY_BYTES} bytes")))
}

/// `Path::from` would percent-encode punctuation, and so name another object.
fn sdk_path(key: &str) -> Result<Path> {
    check_length(key)?;
    Path::parse(key).ok().filter(|path| path.as_ref() == key).ok_or_else(StoreError::impossible_name)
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
        self.applies_conditions(conditions::Change::Write)
    }

    async fn member(&self, key: &str) -> Result<Option<Member>> {
        Ok(self.probe(key).await?.object.map(|object| object.member(String::new())))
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

    async fn stage(
        self: Arc<Self>,
        key: &str,
        body: ByteStream,
        length: Option<u64>,
        journal: &dyn UploadJournal,
    ) -> Result<Box<dyn Staged>> {
        upload::stage(self, key, body, length, journal).await
    }

    async fn abandon(&self, key: &str, token: &str) -> Result<()> {
        let abort = self.request(Method::DELETE, key).query("uploadId", token);
        abort.send().await.map(drop).or_else(StoreError::unless_missing)
    }

    async fn create_folder(&self, key: &str) -> Result<()> {
        let marker = self.request(Method::PUT, &format!("{key}/")).creating();
        let marker = if self.is(Scheme::Azure) {
            marker.header("x-ms-blob-type", "BlockBlob").header(&format!("x-ms-meta-{AZURE_FOLDER}"), "true")
        } else {
            marker.header("content-type", "application/x-directory")
        };
        marker.send().await.map(drop)
    }

    async fn copy(&self, file: FileCopy<'_>, journal: &dyn UploadJournal) -> Result<()> {
        copy::copy(self, file, journal).await
    }

    async fn delete(&self, top: &str, members: Vec<Member>) -> Vec<(Member, StoreError)> {
        delete::delete(self, top, members).await
    }
}
