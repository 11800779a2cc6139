//! Trials for `fedav check` of what only buckets differ in.

use std::sync::Arc;

use bytes::Bytes;
use futures::TryStreamExt;
use http::Method;

use super::Cloud;
use super::multipart::Multipart;
use super::page::{Query, folder_prefix};
use crate::config::mount::Scheme;
use crate::store::buffers::Part;
use crate::store::{Attributes, Expect, Result, Store, StoreError, UploadJournal, split_key};

const SMALLEST_PART: usize = 5 << 20;
/// How many objects are asked for their ACL.
const SAMPLE: u32 = 20;

/// Returns warnings. `key` may be written.
pub(super) async fn examine(
    cloud: Arc<Cloud>,
    key: &str,
    journal: &dyn UploadJournal,
) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    if !verifies_checksums(&cloud, key).await? {
        warnings.push("the store took a file with a wrong Content-MD5, so only TLS guards uploads".into());
    }
    if cloud.is(Scheme::S3) {
        try_parts(&cloud, key, journal).await?;
        if !cloud.settings.cloud.keep_acl && has_acls(&cloud, split_key(key).0).await? {
            warnings.push("objects here have ACLs, which a rename resets; set cloud.keep_acl = true".into());
        }
        warnings.extend(ghost_folder(cloud, key).await?);
    }
    Ok(warnings)
}

async fn verifies_checksums(cloud: &Cloud, key: &str) -> Result<bool> {
    let request =
        cloud.content_request(Method::PUT, key).headers(&cloud.needed_headers(key, &Attributes::default()));
    let request = request.header("content-md5", "AAAAAAAAAAAAAAAAAAAAAA==").once();
    Ok(cloud.as_blob(request).send_unchecked(&Bytes::from("garbled").into()).await.is_err())
}

/// The highest number and the uneven sizes that only a very large upload would reach.
async fn try_parts(cloud: &Cloud, key: &str, journal: &dyn UploadJournal) -> Result<()> {
    let begin = async || Multipart::begin(cloud, key, &Attributes::default(), journal).await;
    let part = |length| Part::from(Bytes::from(vec![0; length]));
    begin().await?.send(cloud, cloud.settings.cloud.max_parts - 1, &part(1)).await?;
    let upload = begin().await?;
    let second = SMALLEST_PART + usize::from(!cloud.settings.cloud.equal_parts);
    let mut receipts = Vec::new();
    for (index, length) in [SMALLEST_PART, second, 1].into_iter().enumerate() {
        receipts.push(upload.send(cloud, index, &part(length)).await?);
    }
    upload.complete(cloud, &receipts, 0, &Expect::Anything).await.map(drop)
}

async fn has_acls(cloud: &Cloud, folder: &str) -> Result<bool> {
    let prefix = folder_prefix(folder);
    for object in
        cloud.page(Query { prefix: &prefix, one_level: false, most: SAMPLE, token: None }).await?.objects
    {
        if cloud.grants(&object.key).await.is_ok_and(|grants| !grants.is_empty()) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// MinIO goes on listing a prefix while it holds old versions.
async fn ghost_folder(cloud: Arc<Cloud>, key: &str) -> Result<Option<String>> {
    let folder = format!("{key}-gone");
    cloud.create_folder(&format!("{folder}/inner")).await?;
    cloud.request(Method::DELETE, &format!("{folder}/inner/")).send().await?;
    let members: Result<Vec<_>, StoreError> = cloud.clone().walk(folder.clone()).try_concat().await;
    let is_ghost = members?.is_empty() && cloud.listed(&folder).await?.has_members;
    Ok(is_ghost.then(|| {
        "a deleted folder stays listed, as on MinIO with versioning; add a lifecycle rule with \
         NoncurrentVersionExpiration and ExpiredObjectDeleteMarker, or suspend versioning"
            .into()
    }))
}
