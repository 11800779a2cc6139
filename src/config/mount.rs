//! `[[mount]]`

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use percent_encoding::percent_decode_str;
use secrecy::SecretString;
use serde::Deserialize;

use super::cloud::Cloud;
use super::federation::require_tls;
use super::units::{Size, Span};
use super::{KeyError, require};
use crate::base::path::TreePath;

/// Stands for the verified user id in a mount's URL.
pub(crate) const USER: &str = "{user}";
/// Stands for the home IdP's entity id in `login_url`.
pub(crate) const IDP: &str = "{idp}";

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Mount {
    pub(crate) path: TreePath,
    pub(crate) url: String,
    #[serde(default)]
    pub(crate) read: Vec<String>,
    #[serde(default)]
    pub(crate) write: Vec<String>,
    /// Who may grant and revoke below this mount.
    #[serde(default)]
    pub(crate) manage: Vec<String>,
    pub(crate) quota: Option<Size>,
    /// For how long deleted and overwritten files are kept.
    pub(crate) keep_deleted: Option<Span>,
    keep_limit: Option<Size>,
    /// Who may make links for people without an account.
    #[serde(default)]
    pub(crate) links: Vec<String>,
    /// A client that follows redirects gets a download of more than this from the store itself.
    pub(crate) redirect_above: Option<Size>,
    redirect_lifetime: Option<Span>,
    pub(crate) min_trust: Option<f64>,
    #[serde(default)]
    pub(crate) require_mfa: bool,
    #[serde(default)]
    pub(crate) options: BTreeMap<String, SecretString>,
    #[serde(default)]
    pub(crate) cloud: Cloud,
    /// Allows asking the cloud's instance metadata service for keys.
    #[serde(default)]
    pub(crate) instance_credentials: bool,
    pub(crate) ca_file: Option<PathBuf>,
    /// Names the store in the database, in place of its endpoint and bucket.
    pub(crate) store_id: Option<String>,
    /// For a `saml+https` provider that speaks S3.
    pub(crate) bucket: Option<String>,
    pub(crate) login_url: Option<String>,
    pub(crate) sts: Option<super::sts::Sts>,
    /// `url`, taken apart.
    #[serde(skip)]
    pub(crate) address: StoreAddress,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Scheme {
    S3,
    Google,
    Azure,
    #[default]
    File,
    Federated,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct StoreAddress {
    pub(crate) scheme: Scheme,
    /// The bucket, the host, or the absolute local folder above any `{user}`.
    pub(crate) root: String,
    /// The mount's top inside the root. It may hold `{user}`.
    pub(crate) prefix: TreePath,
}

impl Mount {
    /// For how long the address in a redirect works. None if the mount makes none.
    pub(crate) fn redirect_lifetime(&self) -> Option<Duration> {
        self.redirect_above.map(|_| self.redirect_lifetime.unwrap_or(Span::seconds(60)).0)
    }

    /// The most bytes that are kept in the mount, or in each home.
    pub(crate) fn keep_limit(&self) -> u64 {
        let by_quota = self.quota.map(|quota| quota.0.saturating_mul(2));
        self.keep_limit.map(|limit| limit.0).or(by_quota).unwrap_or(1 << 40)
    }
}

impl StoreAddress {
    fn parse(url: &str, folder: &Path) -> Result<Self, String> {
        let (scheme, rest) =
            url.trim().split_once("://").ok_or("a store's URL looks like s3://bucket/folder")?;
        let scheme = match scheme.to_ascii_lowercase().as_str() {
            "s3" => Scheme::S3,
            "gs" => Scheme::Google,
            "az" => Scheme::Azure,
            "file" => Scheme::File,
            "saml+https" => Scheme::Federated,
            other => return Err(format!("{other:?} is not one of s3, gs, az, file and saml+https")),
        };
        let rest = percent_decode_str(rest).decode_utf8().map_err(|_| "the URL is not UTF-8")?;
        if rest.replace(USER, "").contains(['{', '}']) {
            return Err(format!("the only placeholder is {USER}"));
        }
        let (root, prefix) =
            if scheme == Scheme::File { split_folder(&rest, folder)? } else { split_host(&rest)? };
        Ok(Self { scheme, root, prefix: TreePath::parse(prefix).map_err(|error| error.to_string())? })
    }
}

fn split_host(rest: &str) -> Result<(String, &str), String> {
    let (host, prefix) = rest.split_once('/').unwrap_or((rest, ""));
    if host.is_empty() || !host.chars().all(|c| c.is_ascii_alphanumeric() || "-._:[]$".contains(c)) {
        return Err(format!("a bucket or host must follow ://, without keys or {USER}"));
    }
    Ok((host.to_owned(), prefix))
}

fn split_folder<'a>(rest: &'a str, folder: &Path) -> Result<(String, &'a str), String> {
    if rest.is_empty() {
        return Err("a folder must follow file://".into());
    }
    let fixed =
        rest.split_once(USER).map_or(rest.len(), |(before, _)| before.rfind('/').map_or(0, |at| at + 1));
    let (root, prefix) = rest.split_at(fixed);
    let root: PathBuf = folder.join(root).components().collect();
    Ok((root.to_str().ok_or("the folder's path is not UTF-8")?.to_owned(), prefix))
}

pub(super) fn finish(mounts: &mut [Mount], folder: &Path) -> Result<(), KeyError> {
    let mut taken: Vec<TreePath> = Vec::new();
    for (index, mount) in mounts.iter_mut().enumerate() {
        let fault = |key: &str, cause: String| KeyError::new(format!("mount[{index}].{key}"), cause);
        mount.path = mount.path.nfc();
        if mount.path.names().next() == Some(".fedav") {
            return Err(fault("path", "/.fedav is kept for fedav's own pages".into()));
        }
        if let Some(other) =
            taken.iter().find(|other| other.starts_with(&mount.path) || mount.path.starts_with(other))
        {
            return Err(fault("path", format!("{} overlaps the mount {other}", mount.path)));
        }
        taken.push(mount.path.clone());
        if mount.min_trust.is_some_and(|trust| !(0.0..=1.0).contains(&trust)) {
            return Err(fault("min_trust", "must be from 0 to 1".into()));
        }
        if mount
            .store_id
            .as_ref()
            .is_some_and(|id| id.is_empty() || id.contains(|c: char| c == '/' || c.is_control()))
        {
            return Err(fault("store_id", "must be a name without slashes".into()));
        }
        mount.address = StoreAddress::parse(&mount.url, folder).map_err(|cause| fault("url", cause))?;
        check_own_login(mount)
            .and_then(|()| check_cloud(mount))
            .and_then(|()| check_unattended(mount))
            .and_then(|()| check_redirect(mount))
            .map_err(|(key, cause)| fault(key, cause.into()))?;
        mount.ca_file = mount.ca_file.take().map(|file| folder.join(file));
        for (_, file) in mount.options.iter_mut().filter(|(key, _)| names_a_file(key)) {
            *file = folder.join(secrecy::ExposeSecret::expose_secret(file)).to_string_lossy().as_ref().into();
        }
    }
    for (index, mount) in mounts.iter().enumerate().filter(|(_, mount)| mount.store_id.is_some()) {
        let is_another_store = |other: &Mount| {
            (other.address.scheme, &other.address.root) != (mount.address.scheme, &mount.address.root)
        };
        let is_taken = mounts.iter().any(|other| other.store_id == mount.store_id && is_another_store(other));
        require(!is_taken, &format!("mount[{index}].store_id"), "another bucket or folder has the same id")?;
    }
    Ok(())
}

pub(crate) fn names_a_file(option: &str) -> bool {
    ["service_account", "service_account_path", "application_credentials", "token_file"]
        .iter()
        .any(|ending| option.ends_with(ending))
}

/// The keys for a store that is opened with the user's own login. An error is a key of the mount, and the cause.
fn check_own_login(mount: &Mount) -> Result<(), (&'static str, &'static str)> {
    let require = |holds: bool, key, cause| holds.then_some(()).ok_or((key, cause));
    let is_federated = mount.address.scheme == Scheme::Federated;
    require(is_federated || mount.bucket.is_none(), "bucket", "is for saml+https mounts")?;
    let is_name = |name: &String| {
        !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
    };
    require(mount.bucket.iter().all(is_name), "bucket", "must be a bucket's name")?;
    require(is_federated || mount.login_url.is_none(), "login_url", "is for saml+https mounts")?;
    let has_own_keys = mount.instance_credentials || mount.options.keys().any(|key| gives_keys(key));
    require(!is_federated || !has_own_keys, "options", "a saml+https mount takes no keys")?;
    let Some(sts) = &mount.sts else { return Ok(()) };
    require(mount.address.scheme == Scheme::S3, "sts", "is for s3 mounts")?;
    require(!has_own_keys, "sts", "replaces the mount's own keys; remove those")?;
    require_tls(&sts.endpoint).map_err(|cause| ("sts.endpoint", cause))?;
    require(
        sts.role_arn.is_some() || sts.principal_arn.is_none(),
        "sts.principal_arn",
        "needs sts.role_arn",
    )?;
    let allowed = Span::seconds(900)..=Span::seconds(43_200);
    require(
        sts.duration.is_none_or(|span| allowed.contains(&span)),
        "sts.duration",
        "must be from 15m to 12h",
    )
}

/// As `check_own_login`, for `[mount.cloud]`.
fn check_cloud(Mount { cloud, address, bucket, .. }: &Mount) -> Result<(), (&'static str, &'static str)> {
    let require = |holds: bool, key, cause| holds.then_some(()).ok_or((key, cause));
    let is_s3 = address.scheme == Scheme::S3 || bucket.is_some();
    let is_bucket = is_s3 || matches!(address.scheme, Scheme::Google | Scheme::Azure);
    require(is_bucket || *cloud == Cloud::default(), "cloud", "is for buckets")?;
    require((100..=10_000).contains(&cloud.max_parts), "cloud.max_parts", "must be from 100 to 10000")?;
    require(is_s3 || !cloud.keep_acl, "cloud.keep_acl", "is for S3")?;
    let is_project = |id: &String| {
        address.scheme == Scheme::Google && !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_graphic())
    };
    require(
        cloud.billing_project.iter().all(is_project),
        "cloud.billing_project",
        "must be a project's id, on a gs mount",
    )
}

/// As `check_own_login`, for what fedav does in a store while its user is away.
fn check_unattended(mount: &Mount) -> Result<(), (&'static str, &'static str)> {
    const NO_KEYS: &str =
        "needs a store that fedav reaches with keys of its own, and not with each user's login";
    let is_personal = mount.address.scheme == Scheme::Federated || mount.sts.is_some();
    match mount.keep_deleted {
        Some(_) if is_personal => Err(("keep_deleted", NO_KEYS)),
        _ if is_personal && !mount.links.is_empty() => Err(("links", NO_KEYS)),
        Some(span) if span < Span::seconds(1) => {
            Err(("keep_deleted", "must be at least 1s; leave it out to keep nothing"))
        }
        None if mount.keep_limit.is_some() => Err(("keep_limit", "needs keep_deleted")),
        _ if mount.keep_limit == Some(Size(0)) => Err(("keep_limit", "must be more than 0")),
        _ => Ok(()),
    }
}

/// As `check_own_login`, for redirects to the store.
fn check_redirect(mount: &Mount) -> Result<(), (&'static str, &'static str)> {
    let is_bucket = matches!(mount.address.scheme, Scheme::S3 | Scheme::Google | Scheme::Azure);
    match (mount.redirect_above, mount.redirect_lifetime) {
        (Some(_), _) if !is_bucket || mount.sts.is_some() => {
            Err(("redirect_above", "is for buckets that fedav reaches with keys of its own"))
        }
        (None, Some(_)) => Err(("redirect_lifetime", "needs redirect_above")),
        (_, Some(span)) if !(Span::seconds(5)..=Span::seconds(3600)).contains(&span) => {
            Err(("redirect_lifetime", "must be from 5s to 1h"))
        }
        _ => Ok(()),
    }
}

pub(crate) fn gives_keys(option: &str) -> bool {
    ["access_key", "token", "skip_signature"].iter().any(|part| option.to_ascii_lowercase().contains(part))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(url: &str) -> Result<(String, String), String> {
        StoreAddress::parse(url, Path::new("/etc/fedav"))
            .map(|address| (address.root, address.prefix.as_str().into()))
    }

    #[test]
    fn a_url_splits_into_root_and_prefix() {
        for (url, root, prefix) in [
            ("s3://bucket", "bucket", ""),
            ("S3://bucket/a%20b/{user}/", "bucket", "a b/{user}"),
            ("file:///srv/homes/u-{user}/files", "/srv/homes", "u-{user}/files"),
            ("file://./data/", "/etc/fedav/data", ""),
            ("saml+https://dav.example:8443/files", "dav.example:8443", "files"),
        ] {
            assert_eq!(parts(url), Ok((root.into(), prefix.into())), "{url}");
        }
    }

    #[test]
    fn a_bad_url_is_refused() {
        for url in [
            "bucket",
            "ftp://a",
            "s3://",
            "s3://k:s@b",
            "s3://{user}",
            "s3://b/../c",
            "s3://b/{name}",
            "file://",
        ] {
            assert!(parts(url).is_err(), "{url}");
        }
    }

    #[test]
    fn mounts_may_not_overlap() {
        let mount = |path| toml::from_str(&format!("path = '{path}'\nurl = 's3://b'")).unwrap();
        let error = finish(&mut [mount("/a"), mount("/a/b")], Path::new("/")).unwrap_err();
        assert_eq!(error.to_string(), "mount[1].path: /a/b overlaps the mount /a");
    }
}
