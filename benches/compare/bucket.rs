//! The store, used directly.

use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use http::Method;
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::path::Path;
use object_store::signer::Signer;
use object_store::{ObjectStore, ObjectStoreExt};

use crate::support::Place;
use crate::support::rig::var;

const AT_ONCE: usize = 16;

pub struct Bucket {
    store: AmazonS3,
    prefix: String,
}

impl Bucket {
    pub fn new(place: &Place) -> Self {
        let store = AmazonS3Builder::new()
            .with_endpoint(&place.endpoint)
            .with_bucket_name(&place.bucket)
            .with_region(var("S3_REGION"))
            .with_access_key_id(var("S3_ACCESS_KEY"))
            .with_secret_access_key(var("S3_SECRET_KEY"))
            .with_allow_http(true);
        Self { store: store.build().unwrap(), prefix: place.prefix.clone() }
    }

    fn key(&self, path: &str) -> Path {
        format!("{}/{path}", self.prefix).into()
    }

    /// The store checks this signature on every request, as it does for the gateways.
    pub async fn signed_url(&self, method: Method, path: &str) -> String {
        self.store.signed_url(method, &self.key(path), Duration::from_secs(3600)).await.unwrap().into()
    }

    pub async fn put(&self, path: &str, content: Vec<u8>) {
        self.store.put(&self.key(path), content.into()).await.unwrap();
    }

    pub async fn fill(&self, folder: &str, files: usize, size: usize) {
        let put = async |number| self.put(&format!("{folder}/{number:06}"), vec![7; size]).await;
        stream::iter(0..files).for_each_concurrent(AT_ONCE, put).await;
    }

    pub async fn read(&self, path: &str) {
        self.store.get(&self.key(path)).await.unwrap().bytes().await.unwrap();
    }

    pub async fn size(&self, path: &str) -> u64 {
        self.store.head(&self.key(path)).await.unwrap().size
    }

    pub async fn list(&self, folder: &str) -> Vec<Path> {
        let listing = self.store.list_with_delimiter(Some(&self.key(folder))).await.unwrap();
        // An empty object is a folder's marker.
        listing.objects.into_iter().filter(|object| object.size > 0).map(|object| object.location).collect()
    }

    /// Lists, copies 16 files at once, and deletes in batches.
    pub async fn rename(&self, from: &str, to: &str) {
        let keys = self.list(from).await;
        let copy = async |key: &Path| {
            self.store.copy(key, &self.key(&format!("{to}/{}", key.filename().unwrap()))).await
        };
        stream::iter(&keys).map(copy).buffer_unordered(AT_ONCE).try_collect::<()>().await.unwrap();
        self.delete(keys).await;
    }

    pub async fn remove(&self, path: &str) {
        self.delete(vec![self.key(path)]).await;
    }

    async fn delete(&self, keys: Vec<Path>) {
        self.store
            .delete_stream(stream::iter(keys).map(Ok).boxed())
            .try_for_each(async |_| Ok(()))
            .await
            .unwrap();
    }
}
