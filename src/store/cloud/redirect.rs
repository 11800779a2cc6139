//! Signed addresses, from which a client reads an object without fedav.

use http::Method;
use object_store::path::Path;
use url::Url;

use super::options::{Builder, Vendor};
use super::request::encode_key;
use super::{Cloud, header};
use crate::config::federation::require_tls;
use crate::config::mount::{Mount, Scheme};
use crate::store::error::BadKey;
use crate::store::{Result, StoreError};

/// Refuses redirects that no client could follow, or that would send a file in the clear.
pub(super) fn check(
    mount: &Mount,
    Vendor { builder, conduct, bucket_url, .. }: &Vendor,
) -> Result<(), BadKey> {
    let cause = match mount.redirect_above {
        None => return Ok(()),
        _ if conduct.unsigned => "needs keys to sign with",
        _ if !conduct.customer_key.is_empty() => "cannot work with a customer key, which clients do not have",
        _ if mount.cloud.billing_project.is_some() => "cannot work with cloud.billing_project",
        _ if matches!(builder, Builder::Azure { account, .. } if !bucket_url.contains(account)) => {
            "needs an endpoint that names the account"
        }
        _ if !Url::parse(bucket_url).is_ok_and(|url| require_tls(&url).is_ok()) => {
            "needs an https endpoint that clients can reach"
        }
        _ => return Ok(()),
    };
    Err(BadKey("redirect_above".into(), cause.into()))
}

pub(super) async fn signed_url(cloud: &Cloud, key: &str) -> Result<Option<Url>> {
    let (Some(signer), Some(lifetime), Ok(path)) =
        (&cloud.url_signer, cloud.settings.redirect_lifetime, Path::parse(key))
    else {
        return Ok(None);
    };
    // object_store signs the encoded name for Azure, which reads it as another file's, and encodes none for Google.
    if !cloud.is(Scheme::S3) && encode_key(key)? != key {
        return Ok(None);
    }
    // The store would name the encoding, and a client unpack what fedav gives as it is stored.
    if header(&cloud.head(key).await?, "content-encoding").is_some_and(|encoding| !encoding.is_empty()) {
        return Ok(None);
    }
    let url = signer.signed_url(Method::GET, &path, lifetime).await;
    url.map(Some).map_err(|error| StoreError::Rejected(error.to_string()))
}
