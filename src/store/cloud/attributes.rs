//! Reading an object's attributes, and giving them to another.

use std::collections::BTreeMap;

use http::Method;
use percent_encoding::utf8_percent_encode;
use quick_xml::escape::escape;

use super::{AZURE_FOLDER, Cloud, header, xml};
use crate::base::path::IN_COMPONENT;
use crate::config::mount::Scheme;
use crate::store::attributes::{Headers, ObjectAttributes};
use crate::store::{Attributes, Result, StoreError};

const CONTENT_HEADERS: [&str; 6] = [
    "content-type",
    "content-encoding",
    "content-language",
    "content-disposition",
    "cache-control",
    "expires",
];
/// One of these names a key of the object's own.
const KEY_HEADERS: [&str; 3] =
    ["x-amz-server-side-encryption-aws-kms-key-id", "x-goog-encryption-kms-key-name", AZURE_SCOPE];
const S3_ENCRYPTION_HEADERS: [&str; 3] = [
    "x-amz-server-side-encryption",
    "x-amz-server-side-encryption-bucket-key-enabled",
    "x-amz-server-side-encryption-context",
];
pub(super) const AZURE_SCOPE: &str = "x-ms-encryption-scope";

/// How the new object gets its bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Making {
    Upload,
    /// The store's own copy brings content headers and metadata along.
    Copy,
}

fn class_header(scheme: Scheme) -> &'static str {
    match scheme {
        Scheme::Azure => "x-ms-access-tier",
        Scheme::Google => "x-goog-storage-class",
        _ => "x-amz-storage-class",
    }
}

impl Cloud {
    pub(super) async fn read_attributes(&self, key: &str) -> Result<Attributes> {
        let (reply, scheme) = (self.unless_absent(key, self.head(key).await).await?, self.settings.scheme);
        let pick = |names: &[&str]| -> Headers {
            names.iter().filter_map(|name| Some(((*name).into(), header(&reply, name)?.into()))).collect()
        };
        let class = header(&reply, class_header(scheme));
        if class == Some("Archive") {
            return Err(StoreError::archived());
        }
        let metadata = reply.headers().iter().filter_map(|(name, value)| {
            Some((name.as_str().strip_prefix(self.metadata_prefix())?.into(), value.to_str().ok()?.into()))
        });
        let mut encryption = pick(&KEY_HEADERS);
        for (_, name) in &mut encryption {
            // Google reports the version of a key, and takes only its name.
            name.truncate(name.find("/cryptoKeyVersions/").unwrap_or(name.len()));
        }
        encryption.extend(pick(&S3_ENCRYPTION_HEADERS));
        let has_tags = pick(&["x-amz-tagging-count", "x-ms-tag-count"]).iter().any(|(_, count)| count != "0");
        let is_own_class = header(&reply, "x-ms-access-tier-inferred") != Some("true");
        let object = ObjectAttributes {
            content: pick(&CONTENT_HEADERS),
            metadata: metadata.collect(),
            tags: if has_tags { self.tags(key).await? } else { Vec::new() },
            class: class.filter(|_| is_own_class).map(|class| (scheme, class.into())),
            bucket_url: self.settings.bucket_url.clone(),
            encryption,
            grants: if self.settings.cloud.keep_acl { self.grants(key).await? } else { Vec::new() },
        };
        Ok(Attributes { stated: self.entry_of(key, &reply)?.details.stated, object, ..Attributes::default() })
    }

    async fn tags(&self, key: &str) -> Result<Vec<(String, String)>> {
        let (root, name, value) =
            if self.is(Scheme::Azure) { ("Tags", "comp", "tags") } else { ("Tagging", "tagging", "") };
        let reply = match self.request(Method::GET, key).query(name, value).send().await {
            Err(error @ StoreError::Denied(_)) => {
                tracing::warn!(?key, error = ?error.to_string(), "a file's tags cannot be read for its copy");
                return Ok(Vec::new());
            }
            other => other?,
        };
        let (mut tags, mut tag) = (Vec::new(), <(String, String)>::default());
        xml::visit(reply.body(), root, |_, name, text| match name {
            "Key" => tag.0 = text.into_owned(),
            "Value" => tag.1 = text.into_owned(),
            "Tag" => tags.push(std::mem::take(&mut tag)),
            _ => {}
        })?;
        Ok(tags)
    }

    /// Ceph 16 drops the tags that a multipart upload begins with.
    pub(super) async fn tag_again(&self, key: &str, attributes: &Attributes) {
        let tags = &attributes.object.tags;
        if !self.is(Scheme::S3) || self.settings.conduct.no_tags || tags.is_empty() {
            return;
        }
        let tag = |(name, value): &(String, String)| {
            format!("<Tag><Key>{}</Key><Value>{}</Value></Tag>", escape(name), escape(value))
        };
        let document =
            format!("<Tagging><TagSet>{}</TagSet></Tagging>", tags.iter().map(tag).collect::<String>());
        if let Err(error) =
            self.request(Method::PUT, key).query("tagging", "").send_document(document, true).await
        {
            tracing::warn!(?key, error = ?error.to_string(), "a store refused a file's tags");
        }
    }

    /// An S3 object's ACL as headers. There are none if only its owner is named.
    pub(super) async fn grants(&self, key: &str) -> Result<Headers> {
        let reply = self.request(Method::GET, key).query("acl", "").send().await?;
        let (mut owner, mut grantee, mut permission) = (String::new(), String::new(), String::new());
        let mut grants = BTreeMap::<_, Vec<_>>::new();
        xml::visit(reply.body(), "AccessControlPolicy", |parent, name, text| match (parent, name) {
            ("Owner", "ID") => owner = format!("id=\"{text}\""),
            ("Grantee", "ID" | "URI") => grantee = format!("{}=\"{text}\"", name.to_ascii_lowercase()),
            (_, "Permission") => permission = text.to_ascii_lowercase().replace('_', "-"),
            (_, "Grant") if !grantee.is_empty() => {
                let grantees = grants.entry(format!("x-amz-grant-{permission}")).or_default();
                grantees.push(std::mem::take(&mut grantee));
            }
            _ => {}
        })?;
        if grants.values().flatten().all(|grantee| *grantee == owner) {
            grants.clear();
        }
        Ok(grants.into_iter().map(|(name, grantees)| (name, grantees.join(", "))).collect())
    }

    /// Has `send` make an object with these attributes. If the store refuses, it is asked for fewer,
    /// but never to do without the object's own key or ACL.
    pub(super) async fn with_attributes<T, F: Future<Output = Result<T>>>(
        &self,
        key: &str,
        attributes: &Attributes,
        making: Making,
        send: impl Fn(Headers) -> F,
    ) -> Result<T> {
        let [mut headers, extras @ ..] = self.headers_for(key, attributes, making);
        let mut lengths = Vec::new();
        for extra in extras.into_iter().filter(|extra| !extra.is_empty()) {
            lengths.push(headers.len());
            headers.extend(extra);
        }
        let mut kept = headers.len();
        loop {
            match (send(headers[..kept].into()).await, lengths.pop()) {
                (Err(error), Some(fewer)) if error.is_refusal() => kept = fewer,
                (Ok(done), _) if kept < headers.len() => {
                    let dropped: Vec<_> = headers[kept..].iter().map(|(name, _)| name).collect();
                    tracing::warn!(?key, ?dropped, "a store refused some of a file's attributes");
                    return Ok(done);
                }
                (outcome, _) => return outcome,
            }
        }
    }

    /// The headers without which no such object is uploaded.
    pub(super) fn needed_headers(&self, key: &str, attributes: &Attributes) -> Headers {
        let [needed, ..] = self.headers_for(key, attributes, Making::Upload);
        needed
    }

    /// Those that are a must, and then groups that are ever less likely to be taken.
    fn headers_for(&self, key: &str, attributes: &Attributes, making: Making) -> [Headers; 4] {
        let (object, settings) = (&attributes.object, &self.settings);
        let (is_azure, is_same_bucket) = (self.is(Scheme::Azure), object.bucket_url == settings.bucket_url);
        let [mut needed, mut metadata, mut tags, mut class] = <[Headers; 4]>::default();
        let has_own_key = object.encryption.iter().any(|(name, _)| KEY_HEADERS.contains(&name.as_str()));
        let mount_decides = !settings.conduct.customer_key.is_empty()
            || (!settings.conduct.encryption.is_empty() && (attributes.changes_mount || !has_own_key));
        match is_same_bucket && !mount_decides {
            // Azure's copy takes no scope, and gives that of the container.
            true if is_azure && making == Making::Copy => {}
            true if has_own_key => needed.extend_from_slice(&object.encryption),
            true => metadata.extend_from_slice(&object.encryption),
            false => needed.extend_from_slice(&settings.conduct.encryption),
        }
        if !attributes.changes_mount {
            needed.extend_from_slice(&object.grants);
        }
        if making == Making::Upload {
            needed.extend(self.content_headers(key, &object.content));
            let is_identifier = |name: &str| {
                !name.starts_with(|c: char| c.is_ascii_digit())
                    && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
            };
            let fitting = object.metadata.iter().filter(|(name, _)| name != AZURE_FOLDER);
            let fitting = fitting.filter(|(name, _)| !is_azure || is_identifier(name));
            metadata.extend(
                fitting.map(|(name, value)| ([self.metadata_prefix(), name].concat(), value.clone())),
            );
        }
        let tag_header = match settings.scheme {
            Scheme::Azure => Some("x-ms-tags"),
            Scheme::S3 if making == Making::Upload && !settings.conduct.no_tags => Some("x-amz-tagging"),
            _ => None,
        };
        let pair = |(name, value): &(String, String)| {
            [name, value].map(|text| utf8_percent_encode(text, IN_COMPONENT).to_string()).join("=")
        };
        let query = object.tags.iter().map(pair).collect::<Vec<_>>().join("&");
        tags.extend(tag_header.filter(|_| !query.is_empty()).map(|name| (name.into(), query)));
        // In another bucket, the usual class is that bucket's own.
        if let Some((scheme, name)) = &object.class
            && *scheme == settings.scheme
            && (is_same_bucket || name != "STANDARD")
        {
            class.push((class_header(*scheme).into(), name.clone()));
        }
        [needed, metadata, tags, class]
    }

    fn content_headers(&self, key: &str, original: &Headers) -> Headers {
        let mut headers = original.clone();
        if !headers.iter().any(|(name, _)| name == "content-type") {
            let guess = mime_guess::from_path(key).first_raw().unwrap_or("application/octet-stream");
            headers.push(("content-type".into(), guess.into()));
        }
        headers.retain(|(name, _)| name != "expires" || self.is(Scheme::S3));
        let prefix = if self.is(Scheme::Azure) { "x-ms-blob-" } else { "" };
        headers.into_iter().map(|(name, value)| ([prefix, &name].concat(), value)).collect()
    }
}

impl ObjectAttributes {
    pub(super) fn azure_scope(&self) -> Option<&str> {
        self.encryption.iter().find(|(name, _)| name == AZURE_SCOPE).map(|(_, scope)| scope.as_str())
    }
}
