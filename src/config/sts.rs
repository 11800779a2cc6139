//! `[mount.sts]`

use serde::Deserialize;
use url::Url;

use super::units::Span;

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
