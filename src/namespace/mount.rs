//! One store, or one folder of it for each user, at a place in the tree.

use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{NamespaceError, Shared};
use crate::base::secret::fingerprint;
use crate::config;
use crate::config::mount::USER;
use crate::store::{Connector, Naming};

const ESCAPED_IN_HOME: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'@').remove(b'.').remove(b'-').remove(b'_').remove(b'+');
/// Leaves room for a fixed part of the name within a file system's 255 bytes.
const MAX_HOME_BYTES: usize = 200;

pub(crate) struct Mount {
    pub(crate) config: config::mount::Mount,
    pub(super) naming: Naming,
    /// Names the store in SQL, the same for every mount of it and across restarts. `id/key` names an object.
    pub(super) store_id: String,
    pub(super) connector: Arc<dyn Connector>,
    pub(super) shared: Arc<Shared>,
    /// What its store was found to do.
    pub(super) refuses_stale_writes: tokio::sync::OnceCell<bool>,
}

impl Mount {
    /// Whether the URL holds `{user}`.
    pub(crate) fn is_per_user(&self) -> bool {
        self.config.address.prefix.as_str().contains(USER)
    }

    /// Whether each caller reaches the store with a login of their own.
    pub(crate) fn is_personal(&self) -> bool {
        self.connector.is_personal()
    }

    /// Refuses a name that the store would read as another.
    pub(super) fn check_name(&self, name: &str) -> Result<(), NamespaceError> {
        self.naming.objection(name).map_or(Ok(()), |objection| Err(NamespaceError::BadName(objection.into())))
    }

    /// The key of the mount's top, or of `owner`'s home.
    pub(super) fn top_key(&self, owner: &str) -> Option<String> {
        let prefix = self.config.address.prefix.as_str();
        match self.is_per_user() {
            true => (!owner.is_empty()).then(|| prefix.replace(USER, &home_name(owner))),
            false => Some(prefix.to_owned()),
        }
    }
}

/// One plain ASCII name for each id, and a different one for each.
fn home_name(user_id: &str) -> String {
    let mut name = utf8_percent_encode(user_id, ESCAPED_IN_HOME).to_string();
    if name.starts_with('.') {
        name.replace_range(..1, "%2E");
    }
    if name.len() > MAX_HOME_BYTES {
        name.truncate(MAX_HOME_BYTES / 2);
        name = format!("{name}~{}", fingerprint(user_id));
    }
    name
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::base::path::TreePath;

    #[test]
    fn an_ordinary_id_is_its_own_name() {
        assert_eq!(home_name("a.b-c+d@beta.example"), "a.b-c+d@beta.example");
        assert_eq!(home_name("../zoë@b.example"), "%2E.%2Fzo%C3%AB@b.example");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_id_gets_one_name_of_its_own(
            start in "(a{150}|é{80}|)",
            ends in prop::collection::hash_set("(\\.|/|%2E|%|\\\\|é|e\u{301}|\n|\\{user\\}){1,4}", 2..6),
        ) {
            let names: std::collections::HashSet<_> = ends.iter().map(|end| home_name(&format!("{start}{end}"))).collect();
            prop_assert_eq!(names.len(), ends.len());
            for name in names {
                prop_assert!(name.is_ascii() && name.len() <= MAX_HOME_BYTES && !name.starts_with('.'));
                prop_assert!(TreePath::root().child(&name).is_ok());
            }
        }
    }
}
