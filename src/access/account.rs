//! The user behind a request.

use std::sync::Arc;

use crate::base::path::TreePath;
use crate::federation::login::IdpSession;
use crate::federation::saml::Attributes;

/// Who a session or an app password stands for.
pub(crate) struct Account {
    pub(crate) id: Arc<str>,
    pub(crate) idp: String,
    pub(crate) attributes: Attributes,
    /// Set for an app password.
    pub(crate) restriction: Option<Restriction>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Restriction {
    pub(crate) read_only: bool,
    pub(crate) folder: TreePath,
}

/// An account at the time of one request.
#[derive(Clone)]
pub(crate) struct Principal {
    pub(crate) account: Arc<Account>,
    pub(crate) trust: f64,
    /// With the request's own password, to renew the session at the IdP.
    pub(crate) idp_session: Option<Arc<IdpSession>>,
}
