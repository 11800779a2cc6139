//! A file or folder at a server, as the user named it.

use url::Url;

use super::failure::{Kind, Result};
use crate::base::path::TreePath;
use crate::config::federation::require_tls;

#[derive(Clone, Debug, derive_more::Display)]
#[display("{}{path}", self.origin())]
pub(super) struct RemotePath {
    root: Url,
    pub(super) path: TreePath,
    /// Whether it was typed with a final slash.
    pub(super) names_folder: bool,
}

impl RemotePath {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        // Each of these would be dropped or read as something else, and `rm` would take another file.
        if text.contains(['?', '#', '\\']) || text.contains(char::is_control) || text.trim() != text {
            return Err("write ?, #, \\ and a final space in a name as %3F, %23, %5C and %20".into());
        }
        let url = Url::parse(text.strip_prefix("saml+").unwrap_or(text))
            .map_err(|error| format!("is no URL such as https://files.example/home/ ({error})"))?;
        require_tls(&url)?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err("must not hold a name or password; use --user".into());
        }
        Ok(Self {
            path: TreePath::from_url(url.path()).map_err(|error| error.to_string())?,
            names_folder: url.path().ends_with('/'),
            root: url.join("/").map_err(|error| error.to_string())?,
        })
    }

    pub(super) fn origin(&self) -> String {
        self.root.origin().ascii_serialization()
    }

    /// Another URL at the same server.
    pub(super) fn beside(&self, encoded_path: &str) -> Url {
        let mut url = self.root.clone();
        url.set_path(encoded_path);
        url
    }

    /// The origin and the path, without a final slash.
    pub(super) fn site(&self) -> String {
        self.to_string().trim_end_matches('/').into()
    }

    /// A URL in this folder.
    pub(super) fn below(&self, encoded_path: &str) -> Url {
        self.beside(&[self.path.to_url().trim_end_matches('/'), encoded_path].concat())
    }

    /// Another folder at the same server.
    pub(super) fn with_path(&self, path: TreePath) -> Self {
        Self { root: self.root.clone(), path, names_folder: true }
    }

    pub(super) fn url(&self, is_folder: bool) -> Url {
        let slash = if is_folder && !self.path.is_root() { "/" } else { "" };
        self.beside(&(self.path.to_url() + slash))
    }

    pub(super) fn parent(&self) -> Option<Self> {
        self.path.parent().map(|parent| self.with_path(parent))
    }

    /// Refuses what is not one plain name, so the result is also safe as a local name.
    pub(super) fn child(&self, name: &str) -> Result<Self> {
        let path = self
            .path
            .child(name)
            .map_err(|error| Kind::Other.because(format!("{name:?} in {self}: {error}")))?;
        Ok(Self { root: self.root.clone(), path, names_folder: false })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_url_that_could_name_another_file_or_leak_is_refused() {
        for rest in [
            "a.example/x#1",
            "a.example/x?1",
            "a.example/x ",
            "a.example/x\\y",
            "u:p@a.example/",
            "a.example/x%2Fy",
        ] {
            assert!(RemotePath::parse(&format!("https://{rest}")).is_err(), "{rest}");
        }
        assert!(RemotePath::parse("http://a.example/").is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_child_stays_one_level_below(name in "(\\.|/|%2e|%|\\\\|\\?|#| |ä){0,4}") {
            if let Ok(child) = RemotePath::parse("saml+https://a.example/top/").unwrap().child(&name) {
                let again = RemotePath::parse(child.url(false).as_str()).unwrap();
                prop_assert_eq!(Vec::from_iter(again.path.names()), ["top", &name]);
            }
        }
    }
}
