//! `[portal]`

use serde::Deserialize;

use super::units::Span;
use super::{KeyError, require};

const DAY: u64 = 86_400;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Portal {
    pub(crate) session_lifetime: Span,
    /// The longest life that a user may give an app password.
    pub(crate) app_password_lifetime: Span,
    /// How long after a user's last login their app passwords work.
    pub(crate) attribute_max_age: Span,
    /// Entity ids, or `*`, of the IdPs to which fedav sends no password.
    pub(crate) app_passwords_only: Vec<String>,
}

impl Default for Portal {
    fn default() -> Self {
        Self {
            session_lifetime: Span::seconds(8 * 3600),
            app_password_lifetime: Span::seconds(365 * DAY),
            attribute_max_age: Span::seconds(90 * DAY),
            app_passwords_only: Vec::new(),
        }
    }
}

impl Portal {
    pub(super) fn finish(&mut self) -> Result<(), KeyError> {
        for (key, span) in [
            ("portal.session_lifetime", self.session_lifetime),
            ("portal.app_password_lifetime", self.app_password_lifetime),
            ("portal.attribute_max_age", self.attribute_max_age),
        ] {
            require(span.0.as_secs() > 0, key, "must be at least 1s")?;
        }
        // A domain here would match nothing, and passwords would go on being sent.
        match self.app_passwords_only.iter().find(|idp| *idp != "*" && url::Url::parse(idp).is_err()) {
            Some(idp) => {
                let cause = format!("{idp:?} is neither an IdP's entity id nor \"*\"");
                Err(KeyError::new("portal.app_passwords_only", cause))
            }
            None => Ok(()),
        }
    }
}
