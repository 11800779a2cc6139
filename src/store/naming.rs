//! The names that a kind of store cannot take, or would read as another.
//!
//! A local folder may ignore case or not, part by part, so `local::spelling` decides that name by name.

use crate::config::mount::{Mount, Scheme};

/// In all three clouds. A folder's marker needs one byte of it.
pub(super) const MAX_KEY_BYTES: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Naming {
    Folders,
    Bucket,
    Azure,
}

impl Naming {
    pub(crate) fn of(mount: &Mount) -> Self {
        match mount.address.scheme {
            Scheme::Azure => Self::Azure,
            Scheme::File | Scheme::Federated if mount.bucket.is_none() => Self::Folders,
            Scheme::S3 | Scheme::Google | Scheme::File | Scheme::Federated => Self::Bucket,
        }
    }

    /// Why the store would take this name for another, if it would.
    pub(crate) fn objection(self, name: &str) -> Option<&'static str> {
        match self {
            Self::Azure if name.contains('\\') => {
                Some("Azure reads a backslash as a slash, so no name here may hold one")
            }
            Self::Azure if name.ends_with('.') => {
                Some("Azure drops a final dot, so no name here may end with one")
            }
            _ => None,
        }
    }

    pub(crate) fn max_key_bytes(self) -> usize {
        if self == Self::Folders { usize::MAX } else { MAX_KEY_BYTES }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::base::path::TreePath;

    fn as_azure_reads(key: &str) -> String {
        let mut names = Vec::new();
        for name in key.split(['/', '\\']) {
            match name {
                ".." => drop(names.pop()),
                _ => names.push(name.trim_end_matches('.')),
            }
        }
        names.join("/")
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn azure_refuses_just_the_paths_that_it_would_change(text in "(a|\\.|\\.\\.|\\\\|/| ){1,8}") {
            if let Ok(path) = TreePath::parse(&text) {
                let is_taken = path.names().all(|name| Naming::Azure.objection(name).is_none());
                prop_assert_eq!(is_taken, as_azure_reads(path.as_str()) == path.as_str());
            }
        }
    }
}
