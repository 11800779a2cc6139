//! A place as another tool sees it, past fedav.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use futures::{StreamExt, stream};
use http::Request;
use object_store::aws::{AwsAuthorizer, AwsCredential};
use object_store::azure::{AzureAccessKey, AzureAuthorizer, AzureCredential};
use object_store::client::HttpRequestBody;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::support::rig::var;
use crate::support::{Client, Kind, Place, Reply, Sending};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b'/');

/// Keys are relative to the place. Those of folders and markers end in a slash.
#[derive(Clone)]
pub struct Direct {
    pub kind: Kind,
    pub endpoint: String,
    pub http: reqwest::Client,
    bucket: String,
    prefix: String,
    folder: PathBuf,
}

impl Direct {
    pub fn new(place: &Place) -> Self {
        let Place { kind, endpoint, bucket, prefix, .. } = place;
        // The emulators close idle connections, and this client does not repeat a request.
        let http = Client::builder().pool_max_idle_per_host(0).build().unwrap();
        let prefix = format!("{prefix}/");
        Self {
            kind: *kind,
            endpoint: endpoint.clone(),
            http,
            bucket: bucket.clone(),
            prefix,
            folder: place.folder(),
        }
    }

    pub async fn send(&self, method: &str, url: &str, headers: &[(&str, &str)], body: Bytes) -> Reply {
        let mut request = Request::builder().method(method).uri(url);
        if method == "PUT" {
            request = request.header("content-length", body.len());
        }
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        let mut request = request.body(HttpRequestBody::empty()).unwrap();
        match self.kind {
            Kind::S3 => {
                let keys = AwsCredential {
                    key_id: var("S3_ACCESS_KEY"),
                    secret_key: var("S3_SECRET_KEY"),
                    token: None,
                };
                AwsAuthorizer::new(&keys, "s3", &var("S3_REGION"))
                    .with_sign_payload(false)
                    .try_authorize(&mut request, None)
            }
            Kind::Azure => {
                let key = AzureCredential::AccessKey(AzureAccessKey::try_new(&var("AZURE_KEY")).unwrap());
                AzureAuthorizer::new(&key, &var("AZURE_ACCOUNT")).try_authorize(&mut request)
            }
            Kind::Gcs | Kind::Local => Ok(()),
        }
        .unwrap();
        self.http
            .request(request.method().clone(), url)
            .headers(request.headers().clone())
            .body(body)
            .reply()
            .await
    }

    pub fn url(&self, key: &str) -> String {
        format!("{}/{}/{}{}", self.endpoint, self.bucket, self.prefix, utf8_percent_encode(key, ESCAPED))
    }

    pub async fn put(&self, key: &str, body: impl Into<Bytes>) {
        self.put_with(key, body, &[]).await;
    }

    /// As `put`, for a local folder that fedav may be deleting. False if that got in the way.
    pub async fn try_put(&self, key: &str, body: Bytes) -> bool {
        if self.kind != Kind::Local {
            self.put(key, body).await;
            return true;
        }
        let file = self.folder.join(key);
        std::fs::create_dir_all(file.parent().unwrap()).and_then(|()| std::fs::write(file, body)).is_ok()
    }

    pub async fn put_with(&self, key: &str, body: impl Into<Bytes>, headers: &[(&str, &str)]) {
        if self.kind == Kind::Local {
            let (folder, name) = key.rsplit_once('/').unwrap_or(("", key));
            std::fs::create_dir_all(self.folder.join(folder)).unwrap();
            if !name.is_empty() {
                std::fs::write(self.folder.join(key), body.into()).unwrap();
            }
            return;
        }
        let own = [("x-ms-blob-type", "BlockBlob"), ("content-type", "application/octet-stream")];
        let reply = self.send("PUT", &self.url(key), &[&own, headers].concat(), body.into()).await;
        assert!(reply.status < 300, "{key}: {}", reply.text());
    }

    /// Puts each key with itself as its content.
    pub async fn fill(&self, keys: impl IntoIterator<Item = impl AsRef<str>>) {
        let put = async |key: String| {
            self.put(&key, if key.ends_with('/') { String::new() } else { key.clone() }).await
        };
        stream::iter(keys).for_each_concurrent(8, |key| put(key.as_ref().to_owned())).await;
    }

    pub async fn get(&self, key: &str) -> Bytes {
        self.find(key).await.unwrap_or_else(|| panic!("{key} is missing"))
    }

    async fn find(&self, key: &str) -> Option<Bytes> {
        if self.kind == Kind::Local {
            return std::fs::read(self.folder.join(key)).ok().map(Into::into);
        }
        let reply = self.send("GET", &self.url(key), &[], Bytes::new()).await;
        (reply.status != 404).then(|| reply.expect(200).body)
    }

    /// The texts of the elements named `element` in the answer to a question about the bucket.
    async fn ask(&self, query: &str, element: &str) -> Vec<String> {
        let url =
            format!("{}/{}?{query}&prefix={}", self.endpoint, self.bucket, self.prefix.replace('/', "%2F"));
        let reply = self.send("GET", &url, &[], Bytes::new()).await.expect(200).text();
        let document = roxmltree::Document::parse(reply.trim_start_matches('\u{feff}')).unwrap();
        let elements = document.descendants().filter(|node| node.tag_name().name() == element);
        elements.map(|node| node.text().unwrap_or_default().to_owned()).collect()
    }

    /// The first thousand, sorted.
    pub async fn keys(&self) -> Vec<String> {
        let mut keys = match self.kind {
            Kind::Local => walk(&self.folder, &self.prefix),
            Kind::Azure => self.ask("restype=container&comp=list", "Name").await,
            Kind::Gcs => self.ask("list-type=2", "Key").await,
            Kind::S3 => {
                let keys = self.ask("list-type=2&encoding-type=url", "Key").await;
                keys.iter().map(|key| percent_decode_str(key).decode_utf8().unwrap().into_owned()).collect()
            }
        };
        keys.sort();
        keys.iter().map(|key| key.strip_prefix(&self.prefix).unwrap().to_owned()).collect()
    }

    /// A killed node's last request may still land, so a file can go while this reads.
    pub async fn files(&self) -> BTreeMap<String, Bytes> {
        let keys = stream::iter(self.keys().await.into_iter().filter(|key| !key.ends_with('/')));
        let files = keys.map(async |key| Some((key.clone(), self.find(&key).await?))).buffered(4);
        files.filter_map(std::future::ready).collect().await
    }

    /// Multipart uploads, or local drafts. Azure keeps no list of them.
    pub async fn unfinished_uploads(&self) -> usize {
        match self.kind {
            Kind::Local => self.keys().await.iter().filter(|key| key.contains(".fedav-draft-")).count(),
            Kind::Azure => 0,
            Kind::S3 | Kind::Gcs => self.ask("uploads=", "UploadId").await.len(),
        }
    }

    /// Gives the rig its memory back.
    pub async fn clear(&self) {
        self.clear_from("").await;
    }

    pub async fn clear_from(&self, start: &str) {
        for key in self.keys().await.iter().filter(|key| self.kind != Kind::Local && key.starts_with(start)) {
            self.send("DELETE", &self.url(key), &[], Bytes::new()).await;
        }
    }
}

fn walk(folder: &Path, prefix: &str) -> Vec<String> {
    let below = |entry: std::fs::DirEntry| {
        let key = format!("{prefix}{}", entry.file_name().to_string_lossy());
        match entry.file_type().unwrap().is_dir() {
            true => [vec![format!("{key}/")], walk(&entry.path(), &format!("{key}/"))].concat(),
            false => vec![key],
        }
    };
    std::fs::read_dir(folder).unwrap().flat_map(|entry| below(entry.unwrap())).collect()
}
