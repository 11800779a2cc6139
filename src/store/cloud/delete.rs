//! Deleting objects, in batches where the store has them.

use std::collections::HashSet;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use futures::{StreamExt, stream};
use http::Method;
use openssl::hash::{MessageDigest, hash};
use quick_xml::escape::escape;

use super::{Cloud, library_path, xml};
use crate::config::mount::Scheme;
use crate::store::{Member, MemberKind, StoreError};

type Failures = Vec<(Member, StoreError)>;

pub(super) async fn delete(cloud: &Cloud, top: &str, members: Vec<Member>) -> Failures {
    let batch_size = match cloud.settings.scheme {
        _ if members.len() == 1 => 0,
        Scheme::S3 if !cloud.settings.abilities.no_bulk_delete => 1000,
        Scheme::Azure => 256,
        _ => 0,
    };
    let fits_batch = |member: &Member| match cloud.settings.scheme {
        Scheme::Azure => member.kind == MemberKind::File && library_path(&member.key(top)).is_ok(),
        // XML cannot hold the former, and a store's parser may trim the latter.
        _ => !member.key(top).contains(char::is_control) && member.key(top).trim() == member.key(top),
    };
    let (batched, mut singles): (Vec<_>, Vec<_>) =
        members.into_iter().partition(|member| batch_size > 0 && fits_batch(member));
    let mut failures = Vec::new();
    for batch in batched.chunks(batch_size.max(1)) {
        let keys: Vec<_> = batch.iter().map(|member| member.key(top)).collect();
        let outcome = if cloud.is(Scheme::Azure) {
            delete_blobs(cloud, &keys).await
        } else {
            delete_objects(cloud, &keys).await
        };
        match outcome {
            // Alone, each is tried again and gets a verdict of its own.
            Ok(deleted) => singles.extend(
                batch.iter().zip(deleted).filter(|(_, gone)| !gone).map(|(member, _)| member.clone()),
            ),
            Err(StoreError::Rejected(_) | StoreError::Denied(_) | StoreError::Missing) => {
                singles.extend_from_slice(batch)
            }
            Err(error) => failures.extend(batch.iter().map(|member| (member.clone(), error.clone()))),
        }
    }
    failures.extend(delete_each(cloud, top, singles).await);
    failures
}

async fn delete_each(cloud: &Cloud, top: &str, members: Vec<Member>) -> Failures {
    // With a hierarchical namespace, Azure's folders are real and must go from the bottom up.
    let in_order = cloud.is(Scheme::Azure) && members.iter().any(|member| member.kind == MemberKind::Folder);
    let at_once = if in_order { 1 } else { cloud.settings.transfers.parallel_files };
    let gave_up = &parking_lot::Mutex::new(None);
    let delete = |member: Member| async move {
        let earlier: Option<StoreError> = gave_up.lock().clone();
        let error = match earlier {
            Some(error) => error,
            None => cloud
                .request(Method::DELETE, &member.key(top))
                .send()
                .await
                .map(drop)
                .or_else(StoreError::unless_missing)
                .err()?,
        };
        if cloud.settings.transport.is_down() {
            *gave_up.lock() = Some(error.clone());
        }
        Some((member, error))
    };
    let outcomes: Vec<_> = stream::iter(members).map(delete).buffered(at_once).collect().await;
    outcomes.into_iter().flatten().collect()
}

/// Says of each key whether it is gone.
async fn delete_objects(cloud: &Cloud, keys: &[String]) -> Result<Vec<bool>, StoreError> {
    let objects: String =
        keys.iter().map(|key| format!("<Object><Key>{}</Key></Object>", escape(key))).collect();
    let body = format!("<Delete><Quiet>true</Quiet>{objects}</Delete>");
    let digest = hash(MessageDigest::md5(), body.as_bytes())
        .map_err(|error| StoreError::Rejected(error.to_string()))?;
    let request =
        cloud.request(Method::POST, "").query("delete", "").header("content-type", "application/xml");
    let request =
        request.header("content-md5", &BASE64_STANDARD.encode(digest)).handling((keys.len() as u64) << 17);
    let reply = request.send_bytes(body.into()).await?;
    let mut left = HashSet::new();
    xml::visit(reply.body(), "DeleteResult", |parent, name, key| {
        if (parent, name) == ("Error", "Key") {
            left.insert(key.into_owned());
        }
    })?;
    // If a failure names a key in a way that we do not know, none is known to be gone.
    let is_clear = keys.iter().filter(|key| left.contains(*key)).count() == left.len();
    Ok(keys.iter().map(|key| is_clear && !left.contains(key)).collect())
}

async fn delete_blobs(cloud: &Cloud, keys: &[String]) -> Result<Vec<bool>, StoreError> {
    let paths: Vec<_> = keys.iter().map(|key| library_path(key).map(Ok)).collect::<Result<_, _>>()?;
    let (mut outcomes, mut gone) = (cloud.library.delete_stream(stream::iter(paths).boxed()), HashSet::new());
    while let Some(outcome) = outcomes.next().await {
        gone.extend(outcome.map(String::from));
    }
    Ok(keys.iter().map(|key| gone.contains(key)).collect())
}
