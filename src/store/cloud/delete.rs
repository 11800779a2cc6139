//! Deleting objects, each only in the version given, and in batches where the store has them.

use std::collections::HashSet;

use futures::{StreamExt, stream};
use http::Method;
use quick_xml::escape::{escape, partial_escape};

use super::conditions::{Change, Form};
use super::request::has_url;
use super::{Cloud, xml};
use crate::base::secret::random_token;
use crate::config::mount::Scheme;
use crate::store::{Member, MemberKind, Result, Store, StoreError};

type Failures = Vec<(Member, StoreError)>;

pub(super) async fn delete(cloud: &Cloud, top: &str, members: Vec<Member>) -> Failures {
    let batch_size = match cloud.settings.scheme {
        _ if members.len() == 1 => 0,
        Scheme::S3 if !cloud.settings.conduct.no_bulk_delete => 1000,
        Scheme::Azure => 256,
        _ => 0,
    };
    let fits_batch = |member: &Member| match cloud.settings.scheme {
        Scheme::Azure => member.kind == MemberKind::File && has_url(&member.key(top)),
        // XML cannot hold the former, and a store's parser may trim the latter.
        _ => !member.key(top).contains(char::is_control) && member.key(top).trim() == member.key(top),
    };
    let (batched, singles): (Vec<_>, Vec<_>) =
        members.into_iter().partition(|member| batch_size > 0 && fits_batch(member));
    let mut left = Vec::new();
    for batch in batched.chunks(batch_size.max(1)) {
        let gone = match cloud.is(Scheme::Azure) {
            true => delete_blobs(cloud, top, batch).await,
            false => delete_objects(cloud, top, batch).await,
        };
        let gone = gone.unwrap_or_default();
        left.extend(
            batch.iter().enumerate().filter(|(index, _)| !gone.contains(index)).map(|(_, it)| it.clone()),
        );
    }
    // Alone, each is tried again and gets a verdict of its own.
    let mut failures = delete_each(cloud, top, left, true).await;
    failures.extend(delete_each(cloud, top, singles, false).await);
    failures
}

async fn delete_each(cloud: &Cloud, top: &str, members: Vec<Member>, is_repeat: bool) -> Failures {
    // With a hierarchical namespace, Azure's folders are real and must go from the bottom up.
    let in_order = cloud.is(Scheme::Azure) && members.iter().any(|member| member.kind == MemberKind::Folder);
    let at_once = if in_order { 1 } else { cloud.settings.transfers.parallel_files };
    let gave_up = &parking_lot::Mutex::new(None);
    let delete = |member: Member| async move {
        let earlier: Option<StoreError> = gave_up.lock().clone();
        let error = match earlier {
            Some(error) => error,
            None => delete_one(cloud, &member.key(top), &member, is_repeat).await.err()?,
        };
        if error.is_transient() {
            *gave_up.lock() = Some(error.clone());
        }
        Some((member, error))
    };
    let outcomes: Vec<_> = stream::iter(members).map(delete).buffered(at_once).collect().await;
    outcomes.into_iter().flatten().collect()
}

async fn delete_one(cloud: &Cloud, key: &str, member: &Member, is_repeat: bool) -> Result<()> {
    let expect = &member.unchanged();
    let send = |form| async move {
        let condition = cloud.condition(key, expect, form).await?;
        cloud.request(Method::DELETE, key).expecting(expect, condition).send().await.map(drop)
    };
    let deleted = async {
        if is_repeat {
            cloud.require(key, expect).await?;
        }
        cloud.conditionally(Change::Delete, &[(key, expect)], send).await
    };
    match deleted.await {
        Err(StoreError::Changed | StoreError::ReplyLost) => {
            cloud.member(key).await?.map_or(Ok(()), |_| Err(StoreError::Changed))
        }
        other => other.or_else(StoreError::unless_missing),
    }
}

/// The indexes of the members that are gone.
async fn delete_objects(cloud: &Cloud, top: &str, members: &[Member]) -> Result<HashSet<usize>> {
    let keys: Vec<_> = members.iter().map(|member| member.key(top)).collect();
    let send = |form| {
        let object = |(key, member): (&String, &Member)| {
            let etag = member.version().filter(|_| form != Form::Omitted);
            let etag = etag.map(|etag| format!("<ETag>{}</ETag>", partial_escape(etag)));
            format!("<Object><Key>{}</Key>{}</Object>", escape(key), etag.unwrap_or_default())
        };
        let objects: String = keys.iter().zip(members).map(object).collect();
        let body = format!("<Delete><Quiet>true</Quiet>{objects}</Delete>");
        let request = cloud.request(Method::POST, "").query("delete", "").once();
        let request = request.header("content-type", "application/xml");
        request.handling((members.len() as u64) << 17).send_document(body, true)
    };
    let reply = cloud.conditionally(Change::BatchDelete, &[], send).await?;
    let mut left = HashSet::new();
    xml::visit(reply.body(), "DeleteResult", |parent, name, key| {
        if (parent, name) == ("Error", "Key") {
            left.insert(key.into_owned());
        }
    })?;
    // If a failure names a key in a way that we do not know, none is known to be gone.
    let is_clear = keys.iter().filter(|key| left.contains(*key)).count() == left.len();
    Ok((0..keys.len()).filter(|index| is_clear && !left.contains(&keys[*index])).collect())
}

/// As `delete_objects`. object_store's own batch takes no conditions.
async fn delete_blobs(cloud: &Cloud, top: &str, members: &[Member]) -> Result<HashSet<usize>> {
    let (boundary, mut body) = (format!("batch_{}", random_token()), String::new());
    for (index, member) in members.iter().enumerate() {
        let (key, expect) = (member.key(top), member.unchanged());
        let condition = cloud.condition(&key, &expect, cloud.form(Change::Delete)).await?;
        let request =
            cloud.request(Method::DELETE, &key).header("content-length", "0").expecting(&expect, condition);
        body += &format!(
            "--{boundary}\r\nContent-Type: application/http\r\nContent-Transfer-Encoding: binary\r\n\
             Content-ID: {index}\r\n\r\n{}\r\n",
            request.into_text().await?
        );
    }
    let request = cloud.request(Method::POST, "").query("restype", "container").query("comp", "batch");
    let request = request.header("content-type", &format!("multipart/mixed; boundary={boundary}"));
    let reply = request.once().send_document(format!("{body}--{boundary}--\r\n"), false).await?;
    let (mut gone, mut index) = (HashSet::new(), None);
    for line in String::from_utf8_lossy(reply.body()).to_ascii_lowercase().lines() {
        if let Some(id) = line.strip_prefix("content-id:") {
            index = id.trim().parse::<usize>().ok();
        } else if let Some(status) = line.strip_prefix("http/1.1 ") {
            gone.extend(index.take().filter(|_| status.starts_with("202")));
        }
    }
    Ok(gone)
}
