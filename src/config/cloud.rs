//! `[mount.cloud]`: how one bucket's service differs from the usual.

use serde::Deserialize;

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Cloud {
    pub(crate) look_up: LookUp,
    pub(crate) max_parts: usize,
    /// Whether all parts of an upload but the last must have one size.
    pub(crate) equal_parts: bool,
    /// Whether to believe the store's MD5 of an object. Unset, only where a reply shows that the store computed it.
    pub(crate) trust_md5: Option<bool>,
    pub(crate) keep_acl: bool,
    /// Who pays for requests to a requester-pays bucket at Google.
    pub(crate) billing_project: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LookUp {
    List,
    Head,
}

impl Default for Cloud {
    fn default() -> Self {
        Self {
            look_up: LookUp::List,
            max_parts: 10_000,
            equal_parts: false,
            trust_md5: None,
            keep_acl: false,
            billing_project: None,
        }
    }
}
