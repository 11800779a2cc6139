//! A validated path in the folder tree or in a store.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use unicode_normalization::{UnicodeNormalization, is_nfc};

/// All that is said of a path, whether it is missing or hidden.
pub(crate) const NOTHING_HERE: &str = "there is nothing at this address";
/// Four times what S3, Google and Azure allow in a key; stores apply their own, lower limits.
pub(crate) const MAX_PATH_BYTES: usize = 4096;
pub(crate) const MAX_DEPTH: usize = 256;
/// What is percent-encoded in one part of a URL, and in a whole path.
pub(crate) const IN_COMPONENT: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
pub(crate) const IN_PATH: &AsciiSet = &IN_COMPONENT.remove(b'/');

/// Where a Mac keeps a folder's own icon. No other name may hold a control character.
const MAC_ICONS: [&str; 2] = ["Icon\r", "._Icon\r"];

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum PathError {
    #[error("a name in the path is empty, \".\" or \"..\"")]
    Relative,
    #[error("a name in the path holds a slash or a control character")]
    Character,
    #[error("the path is not UTF-8")]
    Encoding,
    #[error("the path is longer than {MAX_PATH_BYTES} bytes or deeper than {MAX_DEPTH} folders")]
    TooLong,
}

/// Names joined by `/`, with none at either end; the root is empty. No name is empty, `.` or
/// `..`, or holds an ASCII control character, but for `MAC_ICONS`. Names keep their Unicode spelling.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, derive_more::Display)]
#[serde(try_from = "String")]
#[display("/{_0}")]
pub(crate) struct TreePath(String);

impl TreePath {
    pub(crate) fn root() -> Self {
        Self::default()
    }

    /// Parses plain text. One slash at either end is allowed.
    pub(crate) fn parse(text: &str) -> Result<Self, PathError> {
        let text = text.strip_prefix('/').unwrap_or(text);
        if text.is_empty() {
            return Ok(Self::root());
        }
        let text = text.strip_suffix('/').unwrap_or(text);
        text.split('/').try_for_each(check_name)?;
        Self::within_limits(text.to_owned())
    }

    /// Parses the percent-encoded path of a URL. Doubled slashes count as one.
    pub(crate) fn from_url(encoded: &str) -> Result<Self, PathError> {
        let mut path = String::with_capacity(encoded.len());
        for part in encoded.split('/').filter(|part| !part.is_empty()) {
            let name = percent_decode_str(part).decode_utf8().map_err(|_| PathError::Encoding)?;
            check_name(&name)?;
            if !path.is_empty() {
                path.push('/');
            }
            path.push_str(&name);
        }
        Self::within_limits(path)
    }

    fn within_limits(path: String) -> Result<Self, PathError> {
        if path.len() > MAX_PATH_BYTES || (path.len() > MAX_DEPTH && path.split('/').count() > MAX_DEPTH) {
            return Err(PathError::TooLong);
        }
        Ok(Self(path))
    }

    /// The percent-encoded form with a leading slash, which needs no escaping in XML or headers.
    pub(crate) fn to_url(&self) -> String {
        let mut url = String::with_capacity(self.0.len() + 2);
        url.push('/');
        url.extend(utf8_percent_encode(&self.0, IN_PATH));
        url
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn is_root(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn names(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.0.split('/').filter(|name| !name.is_empty())
    }

    /// The last name; none for the root.
    pub(crate) fn name(&self) -> Option<&str> {
        self.names().next_back()
    }

    pub(crate) fn parent(&self) -> Option<Self> {
        let parent = self.0.rsplit_once('/').map_or("", |(parent, _)| parent);
        (!self.is_root()).then(|| Self(parent.to_owned()))
    }

    pub(crate) fn child(&self, name: &str) -> Result<Self, PathError> {
        check_name(name)?;
        Self::within_limits([self.as_str(), if self.is_root() { "" } else { "/" }, name].concat())
    }

    pub(crate) fn join(&self, below: &Self) -> Result<Self, PathError> {
        let slash = if self.is_root() || below.is_root() { "" } else { "/" };
        Self::within_limits([&self.0, slash, &below.0].concat())
    }

    /// What is left below `ancestor`, if that is this path or above it. Compares bytes.
    pub(crate) fn strip_prefix(&self, ancestor: &Self) -> Option<Self> {
        self.starts_with(ancestor)
            .then(|| Self(self.0[ancestor.0.len()..].trim_start_matches('/').to_owned()))
    }

    /// What is left after so many names, in its own spelling.
    pub(crate) fn without_names(&self, count: usize) -> Self {
        Self(self.0.splitn(count + 1, '/').nth(count).unwrap_or_default().to_owned())
    }

    /// Whether `ancestor` is this path or above it. Compares bytes.
    pub(crate) fn starts_with(&self, ancestor: &Self) -> bool {
        ancestor.is_root()
            || self.0.strip_prefix(&ancestor.0).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    /// The composed spelling, in which paths are compared.
    pub(crate) fn nfc(&self) -> Self {
        if self.0.is_ascii() || is_nfc(&self.0) { self.clone() } else { Self(self.0.nfc().collect()) }
    }
}

pub(crate) fn check_name(name: &str) -> Result<(), PathError> {
    if matches!(name, "" | "." | "..") {
        Err(PathError::Relative)
    } else if name.bytes().any(|byte| byte == b'/' || byte.is_ascii_control()) && !MAC_ICONS.contains(&name) {
        Err(PathError::Character)
    } else {
        Ok(())
    }
}

impl TryFrom<String> for TreePath {
    type Error = PathError;

    fn try_from(text: String) -> Result<Self, PathError> {
        Self::parse(&text)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn encoded_ways_out_are_refused() {
        for url in ["/a/../b", "/a/%2e%2E/b", "/a%2Fb", "/a/%00", "/%ff", "/./a"] {
            assert!(TreePath::from_url(url).is_err(), "{url}");
        }
    }

    #[test]
    fn a_prefix_is_whole_names() {
        let path = |text| TreePath::parse(text).unwrap();
        assert_eq!(path("a/b/c").strip_prefix(&path("/a/")), Some(path("b/c")));
        assert_eq!(path("ab/c").strip_prefix(&path("a")), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn printable_names_survive_a_url(names in prop::collection::vec("[^/\\p{Cc}]{3,12}", 0..5)) {
            let path = names.iter().try_fold(TreePath::root(), |path, name| path.child(name)).unwrap();
            prop_assert_eq!(TreePath::from_url(&path.to_url()), Ok(path));
        }

        #[test]
        fn no_url_yields_a_relative_name(url in "(/|\\.|%2e|%2f|%|a|%00){0,12}") {
            if let Ok(path) = TreePath::from_url(&url) {
                prop_assert!(path.names().all(|name| name != "." && name != ".."));
                prop_assert_eq!(TreePath::parse(path.as_str()), Ok(path));
            }
        }
    }
}
