//! What a mount's `options` mean for each cloud. Every call here blocks.

use std::collections::HashMap;
use std::hash::Hash;
use std::str::FromStr;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use object_store::ClientConfigKey;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as S3Key, Checksum};
use object_store::azure::{AzureConfigKey as AzureKey, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey as GoogleKey};
use secrecy::ExposeSecret;

use crate::base::checksum::{Algorithm, Hasher};
use crate::base::text;
use crate::config::mount::Mount;
use crate::store::attributes::Headers;
use crate::store::error::BadKey;

pub(super) type ClientOptions = Options<ClientConfigKey>;

/// What the options mean for requests.
#[derive(Clone, Default)]
pub(super) struct Conduct {
    pub(super) unsigned: bool,
    pub(super) no_conditions: bool,
    pub(super) no_bulk_delete: bool,
    pub(super) no_tags: bool,
    /// Whether a signature covers a file's bytes.
    pub(super) signs_content: bool,
    /// For the store to verify them by.
    pub(super) checksum: Option<Algorithm>,
    /// For every request.
    pub(super) headers: Headers,
    /// For each request that makes an object.
    pub(super) encryption: Headers,
    /// For each request that reads or writes a file's content.
    pub(super) customer_key: Headers,
}

#[derive(Clone)]
pub(super) enum Builder {
    S3 { builder: Box<AmazonS3Builder>, region: String },
    Google(Box<GoogleCloudStorageBuilder>),
    Azure { builder: Box<MicrosoftAzureBuilder>, account: String },
}

pub(super) struct Vendor {
    pub(super) builder: Builder,
    pub(super) bucket_url: String,
    pub(super) conduct: Conduct,
    pub(super) has_credentials: bool,
    pub(super) client: ClientOptions,
}

/// Options by their parsed key, so that all of object_store's spellings count.
pub(super) struct Options<K>(HashMap<K, String>);

impl<K: FromStr + Hash + Eq + Copy> Options<K> {
    fn parse(mount: &Mount) -> Result<Self, BadKey> {
        let parse = |(name, value): (&String, &secrecy::SecretString)| {
            let fault = |cause: &str| BadKey(format!("options.{name}"), cause.into());
            let key = name
                .to_ascii_lowercase()
                .parse()
                .map_err(|_| fault("this kind of store has no such option"))?;
            let value = value.expose_secret().trim();
            // object_store panics when it signs with such a value.
            if value.contains(char::is_control)
                && !name.ends_with("service_account_key")
                && !name.ends_with("certificate")
            {
                return Err(fault("holds a line break or another control character"));
            }
            Ok((key, value.to_owned()))
        };
        mount.options.iter().map(parse).collect::<Result<_, _>>().map(Self)
    }

    pub(super) fn get(&self, key: K) -> Option<&str> {
        self.0.get(&key).map(String::as_str)
    }

    pub(super) fn is_on(&self, key: K) -> bool {
        self.get(key)
            .is_some_and(|value| ["1", "true", "on", "yes", "y"].contains(&&*value.to_ascii_lowercase()))
    }

    fn has_any(&self, keys: &[K]) -> bool {
        keys.iter().any(|key| self.0.contains_key(key))
    }

    fn named(&self, name: &str) -> Option<&str> {
        self.get(name.parse().ok()?)
    }

    fn client(&self, pick: impl Fn(K) -> Option<ClientConfigKey>) -> ClientOptions {
        Options(self.0.iter().filter_map(|(key, value)| Some((pick(*key)?, value.clone()))).collect())
    }
}

pub(super) fn bad_options(cause: impl ToString) -> BadKey {
    BadKey("options".into(), cause.to_string())
}

fn headers<const N: usize>(all: [(&str, Option<&str>); N]) -> Headers {
    all.into_iter().filter_map(|(name, value)| Some((name.into(), value?.into()))).collect()
}

/// The checksum that goes with a customer key, in base64.
fn key_digest(option: &str, key: &str, algorithm: Algorithm) -> Result<String, BadKey> {
    let key = BASE64_STANDARD.decode(key).ok().filter(|key| key.len() == 32);
    let key = key.ok_or_else(|| BadKey(format!("options.{option}"), "must be 32 bytes in base64".into()))?;
    let checksums = Hasher::new([algorithm]).update(&[key.into()]).finish();
    Ok(BASE64_STANDARD.encode(checksums.get(algorithm).unwrap_or_default()))
}

/// A key that would go unused is refused, since files would be stored without it.
fn s3_encryption(options: &Options<S3Key>) -> Result<Conduct, BadKey> {
    const CUSTOMER_KEY: &str = "sse_customer_key_base64";
    let (kind, kms_key) = (options.named("server_side_encryption"), options.named("sse_kms_key_id"));
    let unused = |option: &str, kind: &str| {
        let cause = format!("would go unused; also set options.server_side_encryption = {kind:?}");
        Err(BadKey(format!("options.{option}"), cause))
    };
    if kms_key.is_some() && !kind.is_some_and(|kind| kind.starts_with("aws:kms")) {
        return unused("sse_kms_key_id", "aws:kms");
    }
    match options.named(CUSTOMER_KEY) {
        Some(_) if kind != Some("sse-c") => unused(CUSTOMER_KEY, "sse-c"),
        Some(key) => {
            let customer_key = headers([
                ("x-amz-server-side-encryption-customer-algorithm", Some("AES256")),
                ("x-amz-server-side-encryption-customer-key", Some(key)),
                (
                    "x-amz-server-side-encryption-customer-key-md5",
                    Some(&key_digest(CUSTOMER_KEY, key, Algorithm::Md5)?),
                ),
            ]);
            Ok(Conduct { customer_key, ..Conduct::default() })
        }
        None => {
            let bucket_key = "sse_bucket_key_enabled".parse().ok().filter(|key| options.has_any(&[*key]));
            let encryption = headers([
                ("x-amz-server-side-encryption", kind),
                ("x-amz-server-side-encryption-aws-kms-key-id", kms_key),
                (
                    "x-amz-server-side-encryption-bucket-key-enabled",
                    bucket_key.map(|key| if options.is_on(key) { "true" } else { "false" }),
                ),
            ]);
            Ok(Conduct { encryption, ..Conduct::default() })
        }
    }
}

pub(super) fn s3(mount: &Mount, bucket: &str) -> Result<Vendor, BadKey> {
    let options = Options::<S3Key>::parse(mount)?;
    if options.is_on(S3Key::S3Express) {
        return Err(bad_options("S3 Express buckets list keys in no order, and are not supported"));
    }
    let region = options.get(S3Key::Region).or(options.get(S3Key::DefaultRegion)).unwrap_or("us-east-1");
    let endpoint =
        options.get(S3Key::S3Endpoint).or(options.get(S3Key::Endpoint)).map(|url| url.trim_end_matches('/'));
    let is_virtual = options.is_on(S3Key::VirtualHostedStyleRequest);
    let bucket_url = match (endpoint, is_virtual) {
        (Some(endpoint), true) => endpoint.to_owned(),
        (Some(endpoint), false) => format!("{endpoint}/{bucket}"),
        (None, true) => format!("https://{bucket}.s3.{region}.amazonaws.com"),
        (None, false) => format!("https://s3.{region}.amazonaws.com/{bucket}"),
    };
    let builder = options
        .0
        .iter()
        .fold(AmazonS3Builder::new(), |builder, (key, value)| builder.with_config(*key, value));
    let requester_pays =
        options.is_on(S3Key::RequestPayer) || options.get(S3Key::RequestPayer) == Some("requester");
    let checksum = options.get(S3Key::Checksum).and_then(|name| name.parse().ok());
    let conduct = Conduct {
        unsigned: options.is_on(S3Key::SkipSignature),
        no_conditions: options.get(S3Key::ConditionalPut) == Some("disabled"),
        no_bulk_delete: options.is_on(S3Key::DisableBulkDelete),
        no_tags: options.is_on(S3Key::DisableTagging),
        signs_content: options.has_any(&[S3Key::UnsignedPayload]) && !options.is_on(S3Key::UnsignedPayload),
        checksum: checksum
            .map(|it| if Checksum::SHA256 == it { Algorithm::Sha256 } else { Algorithm::Crc64Nvme }),
        headers: headers([("x-amz-request-payer", requester_pays.then_some("requester"))]),
        ..s3_encryption(&options)?
    };
    let both = |first, second| options.has_any(&[first]) && options.has_any(&[second]);
    Ok(Vendor {
        has_credentials: conduct.unsigned
            || options.has_any(&[S3Key::AccessKeyId, S3Key::SecretAccessKey])
            || both(S3Key::WebIdentityTokenFile, S3Key::RoleArn),
        builder: Builder::S3 {
            builder: Box::new(builder.with_bucket_name(bucket).with_region(region)),
            region: region.into(),
        },
        bucket_url,
        conduct,
        client: options.client(|key| if let S3Key::Client(key) = key { Some(key) } else { None }),
    })
}

pub(super) fn google(mount: &Mount, bucket: &str) -> Result<Vendor, BadKey> {
    let mut options = Options::<GoogleKey>::parse(mount)?;
    if let Some(file) = options.0.remove(&GoogleKey::ServiceAccount) {
        let account = text::read(file.as_ref()).map_err(|error| bad_options(format!("{file}: {error}")))?;
        options.0.insert(GoogleKey::ServiceAccountKey, account);
    }
    let account = options.get(GoogleKey::ServiceAccountKey).and_then(|key| serde_json::from_str(key).ok());
    let account: serde_json::Value = account.unwrap_or_default();
    let base = options.get(GoogleKey::BaseUrl).or(account["gcs_base_url"].as_str());
    let base = base.unwrap_or("https://storage.googleapis.com").trim_end_matches('/');
    let builder = options
        .0
        .iter()
        .fold(GoogleCloudStorageBuilder::new(), |all, (key, value)| all.with_config(*key, value));
    let (builder, unsigned) = (builder.with_bucket_name(bucket), options.is_on(GoogleKey::SkipSignature));
    let headers = headers([("x-goog-user-project", mount.cloud.billing_project.as_deref())]);
    let keys = [GoogleKey::ServiceAccountKey, GoogleKey::ApplicationCredentials, GoogleKey::BearerToken];
    Ok(Vendor {
        builder: Builder::Google(Box::new(builder)),
        bucket_url: format!("{base}/{bucket}"),
        conduct: Conduct { unsigned, headers, ..Conduct::default() },
        has_credentials: unsigned || options.has_any(&keys),
        client: options.client(|key| if let GoogleKey::Client(key) = key { Some(key) } else { None }),
    })
}

pub(super) fn azure(mount: &Mount, container: &str) -> Result<Vendor, BadKey> {
    let options = Options::<AzureKey>::parse(mount)?;
    if options.is_on(AzureKey::UseEmulator) {
        return Err(bad_options(
            "give the emulator's endpoint, account_name and access_key in place of use_emulator",
        ));
    }
    let account = options.get(AzureKey::AccountName).ok_or_else(|| bad_options("account_name is missing"))?;
    let domain =
        if options.is_on(AzureKey::UseFabricEndpoint) { "fabric.microsoft.com" } else { "core.windows.net" };
    let usual = format!("https://{account}.blob.{domain}");
    let endpoint = options.get(AzureKey::Endpoint).unwrap_or(&usual).trim_end_matches('/');
    let builder =
        options.0.iter().fold(MicrosoftAzureBuilder::new(), |all, (key, value)| all.with_config(*key, value));
    let builder = Box::new(builder.with_container_name(container).with_endpoint(endpoint.into()));
    let unsigned = options.is_on(AzureKey::SkipSignature);
    let is_application =
        [AzureKey::ClientId, AzureKey::AuthorityId].iter().all(|key| options.has_any(&[*key]))
            && options.has_any(&[AzureKey::ClientSecret, AzureKey::FederatedTokenFile]);
    let has_keys = is_application
        || options.is_on(AzureKey::UseAzureCli)
        || options.has_any(&[AzureKey::AccessKey, AzureKey::SasKey, AzureKey::Token]);
    Ok(Vendor {
        builder: Builder::Azure { builder, account: account.into() },
        bucket_url: format!("{endpoint}/{container}"),
        conduct: Conduct {
            unsigned,
            headers: headers([("x-ms-version", Some("2023-11-03"))]),
            customer_key: match options.get(AzureKey::EncryptionKey) {
                Some(key) => headers([
                    ("x-ms-encryption-algorithm", Some("AES256")),
                    ("x-ms-encryption-key", Some(key)),
                    (
                        "x-ms-encryption-key-sha256",
                        Some(&key_digest("encryption_key", key, Algorithm::Sha256)?),
                    ),
                ]),
                None => Vec::new(),
            },
            ..Conduct::default()
        },
        has_credentials: unsigned
            || (has_keys && options.get(AzureKey::CredentialType) != Some("managed_identity")),
        client: options.client(|key| if let AzureKey::Client(key) = key { Some(key) } else { None }),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    type Read = fn(&Mount, &str) -> Result<Vendor, BadKey>;

    /// Reads options only; no client is built.
    fn has_credentials(read: Read, options: &str) -> bool {
        let mount = toml::from_str(&format!("path = '/m'\nurl = ''\noptions = {{ {options} }}")).unwrap();
        read(&mount, "bucket").ok().unwrap().has_credentials
    }

    #[test]
    fn options_that_would_lead_to_the_metadata_service_count_as_no_credentials() {
        for (read, options) in [
            (s3 as Read, ""),
            (s3, "role_arn = 'r'"),
            (s3, "skip_signature = 'false'"),
            (google, ""),
            (azure, "account_name = 'a'"),
            (azure, "account_name = 'a', client_id = 'c', client_secret = 's'"),
            (azure, "account_name = 'a', access_key = 'k', credential_type = 'managed_identity'"),
        ] {
            assert!(!has_credentials(read, options), "{options}");
        }
        assert!(has_credentials(s3, "AWS_ACCESS_KEY_ID = 'k', secret_access_key = 's'"));
        assert!(has_credentials(google, "service_account_key = '{}'"));
        assert!(has_credentials(azure, "account_name = 'a', sas_token = 't'"));
    }
}
