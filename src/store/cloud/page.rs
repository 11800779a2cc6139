//! One page of a bucket's listing, with keys exactly as the store has them.

use std::borrow::Cow;
use std::time::SystemTime;

use http::Method;
use percent_encoding::percent_decode_str;

use super::head::{RCLONE_TIME, md5_of_base64, md5_of_etag, rclone_time};
use super::{AZURE_FOLDER, Cloud, bare_etag, file_entry, xml};
use crate::config::mount::Scheme;
use crate::store::{Details, Entry, Member, MemberKind, Result, StoreError};

#[derive(Clone, Copy)]
pub(super) struct Query<'a> {
    pub(super) prefix: &'a str,
    /// Whether keys further down are rolled up into prefixes.
    pub(super) one_level: bool,
    pub(super) most: u32,
    pub(super) token: Option<&'a str>,
}

#[derive(Default)]
pub(super) struct Page {
    pub(super) objects: Vec<ListedKey>,
    /// Each ends with a slash.
    pub(super) prefixes: Vec<String>,
    pub(super) token: Option<String>,
}

#[derive(Default)]
pub(super) struct ListedKey {
    pub(super) key: String,
    pub(super) size: u64,
    modified: Option<SystemTime>,
    etag: Option<String>,
    generation: Option<String>,
    details: Details,
    /// Azure marks a folder in metadata, with or without a slash in the key.
    flagged: bool,
}

impl ListedKey {
    pub(super) fn is_marker(&self) -> bool {
        self.size == 0 && (self.flagged || self.key.ends_with('/'))
    }

    pub(super) fn member(&self, suffix: String) -> Member {
        let kind = if self.is_marker() { MemberKind::Folder } else { MemberKind::File };
        Member { suffix, kind, ..self.entry().into() }
    }

    pub(super) fn entry(&self) -> Entry {
        let modified = self.modified.unwrap_or(SystemTime::UNIX_EPOCH);
        Entry { details: self.details, ..file_entry(&self.key, self.size, modified, self.etag.as_deref()) }
    }
}

impl Page {
    /// The greatest key or prefix.
    pub(super) fn last(&self) -> Option<&str> {
        self.objects.last().map(|object| object.key.as_str()).max(self.prefixes.last().map(String::as_str))
    }
}

pub(super) fn folder_prefix(key: &str) -> String {
    if key.is_empty() { String::new() } else { format!("{key}/") }
}

impl Cloud {
    pub(super) async fn page(&self, query: Query<'_>) -> Result<Page> {
        let request = self.request(Method::GET, "").query("prefix", query.prefix);
        let is_azure = self.is(Scheme::Azure);
        let (mut request, token_name) = if is_azure {
            let request =
                request.query("restype", "container").query("comp", "list").query("include", "metadata");
            (request.query("maxresults", &query.most.to_string()), "marker")
        } else {
            let request = request.query("list-type", "2").query("encoding-type", "url");
            (request.query("max-keys", &query.most.to_string()), "continuation-token")
        };
        if query.one_level {
            request = request.query("delimiter", "/");
        }
        if let Some(token) = query.token {
            request = request.query(token_name, token);
        }
        let reply = request.send().await.map_err(|error| match error {
            StoreError::Missing => StoreError::Unavailable("the bucket was not found".into()),
            other => other,
        })?;
        let mut page = parse(reply.body(), if is_azure { "EnumerationResults" } else { "ListBucketResult" })?;
        let keys = page.objects.iter().map(|object| &object.key);
        if !keys.chain(&page.prefixes).all(|key| key.starts_with(query.prefix)) {
            return Err(StoreError::Unavailable("it listed keys outside the prefix".into()));
        }
        if page.token.is_some() && page.token.as_deref() == query.token {
            return Err(StoreError::Unavailable("its listing goes round in a circle".into()));
        }
        for object in page.objects.iter().filter(|object| object.generation.is_some()) {
            self.note_generation(&object.key, &object.entry(), object.generation.as_deref());
        }
        for ListedKey { details, etag, .. } in &mut page.objects {
            details.md5 = match self.settings.cloud.trust_md5 {
                Some(true) if is_azure => details.md5,
                Some(true) => etag.as_deref().map(bare_etag).and_then(md5_of_etag),
                _ => None,
            };
        }
        Ok(page)
    }
}

fn parse(body: &[u8], root: &str) -> Result<Page> {
    let (mut page, mut object) = (Page::default(), ListedKey::default());
    let (mut is_encoded, mut is_truncated, mut sizes) = (false, false, 0);
    xml::visit(body, root, |parent, name, text| match (parent, name) {
        ("Contents", "Key") | ("Blob", "Name") => object.key = text.into_owned(),
        ("Contents", "Size") | ("Properties", "Content-Length") => {
            if let Ok(size) = text.parse() {
                object.size = size;
                sizes += 1;
            }
        }
        ("Contents", "ETag") | ("Properties", "Etag") => object.etag = Some(text.into_owned()),
        ("Contents", "Generation") => object.generation = Some(text.into_owned()),
        ("Contents", "LastModified") => {
            object.modified = chrono::DateTime::parse_from_rfc3339(&text).ok().map(Into::into)
        }
        ("Properties", "Last-Modified") => object.modified = httpdate::parse_http_date(&text).ok(),
        ("Properties", "ResourceType") => object.flagged |= text == "directory",
        ("Properties", "Content-MD5") => object.details.md5 = md5_of_base64(&text),
        // Other kinds of blob keep that property when they are changed.
        ("Properties", "BlobType") if text != "BlockBlob" => object.details.md5 = None,
        ("Metadata", _) if name.eq_ignore_ascii_case(RCLONE_TIME) => {
            object.details.stated = rclone_time(&text)
        }
        ("Metadata", _) => {
            object.flagged |= name.eq_ignore_ascii_case(AZURE_FOLDER) && text.eq_ignore_ascii_case("true")
        }
        (_, "Contents") | ("Blobs", "Blob") => page.objects.push(std::mem::take(&mut object)),
        ("CommonPrefixes", "Prefix") | ("BlobPrefix", "Name") => page.prefixes.push(text.into_owned()),
        (_, "BlobPrefix") => {
            sizes -= usize::from(sizes > page.objects.len());
            object = ListedKey::default();
        }
        (_, "NextContinuationToken" | "NextMarker") if !text.is_empty() => {
            page.token = Some(text.into_owned())
        }
        (_, "IsTruncated") => is_truncated = text == "true",
        (_, "EncodingType") => is_encoded = text == "url",
        _ => {}
    })?;
    if sizes != page.objects.len() || (is_truncated && page.token.is_none()) {
        return Err(StoreError::Unavailable("its listing lacks a size or the way to the next page".into()));
    }
    if is_encoded {
        for key in page.objects.iter_mut().map(|object| &mut object.key).chain(&mut page.prefixes) {
            if key.contains(['%', '+']) {
                *key = Cow::into_owned(percent_decode_str(&key.replace('+', " ")).decode_utf8_lossy());
            }
        }
    }
    Ok(page)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn s3(inner: &str) -> Result<Page> {
        parse(format!("<ListBucketResult>{inner}</ListBucketResult>").as_bytes(), "ListBucketResult")
    }

    #[test]
    fn keys_are_decoded_only_if_the_store_says_that_it_encoded_them() {
        let object = "<Contents><Key>a+b%2B%0A</Key><Size>1</Size></Contents>";
        assert_eq!(s3(object).unwrap().objects[0].key, "a+b%2B%0A");
        assert_eq!(
            s3(&format!("{object}<EncodingType>url</EncodingType>")).unwrap().objects[0].key,
            "a b+\n"
        );
    }

    #[test]
    fn an_incomplete_listing_is_an_error() {
        assert!(s3("<IsTruncated>true</IsTruncated>").is_err());
        assert!(s3("<Contents><Key>a</Key></Contents>").is_err());
    }
}
