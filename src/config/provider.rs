//! The keys of a `[[mount]]` that is opened with the user's own login: `bucket`, `login_url` and `sts`.

use serde::Deserialize;
use url::Url;

use super::federation::require_tls;
use super::mount::{Mount, Scheme};
use super::units::Span;

/// Stands for the home IdP's entity id in `login_url`.
pub(crate) const IDP: &str = "{idp}";

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sts {
    pub(crate) endpoint: Url,
    /// Chooses among the roles in the assertion.
    pub(crate) role_arn: Option<String>,
    /// Needed only where fedav cannot read the assertion.
    pub(crate) principal_arn: Option<String>,
    /// The cloud's entity id at the IdPs.
    #[serde(default = "amazon_audience")]
    pub(crate) audience: String,
    /// Where the IdPs address the cloud's assertions. It is never contacted.
    #[serde(default = "amazon_recipient")]
    pub(crate) recipient: String,
    pub(crate) duration: Option<Span>,
}

fn amazon_audience() -> String {
    "urn:amazon:webservices".into()
}

fn amazon_recipient() -> String {
    "https://signin.aws.amazon.com/saml".into()
}

/// An error is a key of the mount, and the cause.
pub(super) fn check(mount: &Mount) -> Result<(), (&'static str, &'static str)> {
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
    require(
        require_tls(&sts.endpoint).is_ok(),
        "sts.endpoint",
        "must begin with https://, unless it is a loopback address",
    )?;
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

fn gives_keys(option: &str) -> bool {
    ["access_key", "token", "skip_signature"].iter().any(|part| option.to_ascii_lowercase().contains(part))
}
