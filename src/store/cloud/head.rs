//! What the headers of a GET or HEAD say about an object.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use http::{Method, Response};

use super::{AZURE_FOLDER, Cloud, file_entry, header};
use crate::config::mount::Scheme;
use crate::store::{Details, Entry, Result, StoreError, split_key};

/// The metadata in which rclone keeps a file's time.
pub(super) const RCLONE_TIME: &str = "mtime";

/// Seconds since 1970 on S3, and RFC 3339 on the others.
pub(super) fn rclone_time(text: &str) -> Option<SystemTime> {
    let seconds = match chrono::DateTime::parse_from_rfc3339(text) {
        Ok(time) => time.timestamp().try_into().ok()?,
        Err(_) => text.split('.').next()?.parse().ok()?,
    };
    UNIX_EPOCH.checked_add(Duration::from_secs(seconds))
}

pub(super) fn md5_of_base64(text: &str) -> Option<[u8; 16]> {
    BASE64_STANDARD.decode(text).ok()?.try_into().ok()
}

/// That of an object of several parts has another shape.
pub(super) fn md5_of_etag(etag: &str) -> Option<[u8; 16]> {
    hex::decode(etag).ok()?.try_into().ok()
}

impl Cloud {
    pub(super) async fn head(&self, key: &str) -> Result<Response<Bytes>> {
        self.content_request(Method::HEAD, key).send().await
    }

    /// What starts the names of headers that hold an object's metadata.
    pub(super) fn metadata_prefix(&self) -> &'static str {
        match self.settings.scheme {
            Scheme::Azure => "x-ms-meta-",
            Scheme::Google => "x-goog-meta-",
            _ => "x-amz-meta-",
        }
    }

    pub(super) fn entry_of<T>(&self, key: &str, reply: &Response<T>) -> Result<Entry> {
        let metadata = |name| header(reply, &[self.metadata_prefix(), name].concat());
        let size = match header(reply, "content-range") {
            Some(range) => range.rsplit('/').next(),
            None => header(reply, "content-length").or(header(reply, "x-goog-stored-content-length")),
        };
        let size = size.and_then(|size| size.parse().ok());
        let size =
            size.ok_or_else(|| StoreError::Unavailable("its reply does not say the file's size".into()))?;
        if size == 0 && metadata(AZURE_FOLDER).is_some() {
            return Ok(Entry::folder(split_key(key).1));
        }
        let modified = header(reply, "last-modified").and_then(|date| httpdate::parse_http_date(date).ok());
        let entry = file_entry(key, size, modified.unwrap_or(UNIX_EPOCH), header(reply, "etag"));
        let (md5, stated) = (self.md5_in(reply, &entry), metadata(RCLONE_TIME).and_then(rclone_time));
        Ok(Entry { details: Details { md5, stated, ..Details::default() }, ..entry })
    }

    fn md5_in<T>(&self, reply: &Response<T>, entry: &Entry) -> Option<[u8; 16]> {
        let trust = self.settings.cloud.trust_md5;
        match self.settings.scheme {
            _ if trust == Some(false) => None,
            // Whoever commits a list of blocks can name any MD5.
            Scheme::Azure if trust.is_none() => None,
            // Other kinds of blob keep the property when they are changed.
            Scheme::Azure if header(reply, "x-ms-blob-type") != Some("BlockBlob") => None,
            Scheme::Azure if header(reply, "content-range").is_some() => None,
            Scheme::Azure => md5_of_base64(header(reply, "content-md5")?),
            Scheme::Google => {
                let lines = reply.headers().get_all("x-goog-hash").into_iter().flat_map(|line| line.to_str());
                let mut hashes = lines.flat_map(|line| line.split(','));
                md5_of_base64(hashes.find_map(|hash| hash.trim().strip_prefix("md5="))?)
            }
            _ => {
                let is_encrypted = reply.headers().iter().any(|(name, value)| match name.as_str() {
                    "x-amz-server-side-encryption" => value != "AES256",
                    name => name == "x-amz-server-side-encryption-customer-algorithm",
                });
                md5_of_etag(entry.etag.as_deref().filter(|_| !is_encrypted)?)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rclones_times_are_read_in_both_forms() {
        let seconds = |text| rclone_time(text).map(crate::base::time::unix_seconds);
        assert_eq!(seconds("1000000000.123456789"), Some(1_000_000_000));
        assert_eq!(seconds("2001-09-09T03:46:40.5+02:00"), Some(1_000_000_000));
        assert_eq!(["", "-5", "soon", "18446744073709551615"].map(seconds), [None; 4]);
    }
}
