//! `[webdav]`

use serde::Deserialize;
use url::Url;

use super::units::{Size, Span};
use super::{KeyError, require};

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct WebDav {
    /// Whether new `._*`, `.DS_Store` and `Thumbs.db` files go into the stores.
    pub(crate) store_litter: bool,
    /// The longest that a lock lasts without a refresh.
    pub(crate) lock_timeout: Span,
    pub(crate) locks_per_user: u32,
    pub(crate) properties_per_user: Size,
    pub(crate) deep_listing_entries: usize,
    /// How long a resumable upload waits for its next piece.
    pub(crate) upload_expiry: Span,
    /// Unfinished resumable uploads; 0 allows none.
    pub(crate) uploads_per_user: u32,
    /// Whether folders above the mounts report the sum of the user's quotas.
    pub(crate) free_space_at_root: bool,
    /// As browsers send them, once they are checked.
    pub(crate) cors_origins: Vec<String>,
}

impl Default for WebDav {
    fn default() -> Self {
        Self {
            store_litter: true,
            lock_timeout: Span::seconds(3600),
            locks_per_user: 10_000,
            properties_per_user: Size(64 << 20),
            deep_listing_entries: 1_000_000,
            upload_expiry: Span::seconds(86_400),
            uploads_per_user: 1000,
            free_space_at_root: true,
            cors_origins: Vec::new(),
        }
    }
}

impl WebDav {
    pub(super) fn finish(&mut self) -> Result<(), KeyError> {
        for origin in &mut self.cors_origins {
            let is_bare = |url: &Url| {
                url.as_str() == url.origin().ascii_serialization() + "/" && !url.as_str().contains('*')
            };
            let cause = || format!("{origin:?} is no origin such as \"https://notebook.example\"");
            let url = Url::parse(origin).ok().filter(is_bare);
            *origin = url
                .ok_or_else(|| KeyError::new("webdav.cors_origins", cause()))?
                .origin()
                .ascii_serialization();
        }
        for (span, key) in
            [(self.lock_timeout, "webdav.lock_timeout"), (self.upload_expiry, "webdav.upload_expiry")]
        {
            let is_in_range = (Span::seconds(1)..=Span::seconds(7 * 86_400)).contains(&span);
            require(is_in_range, key, "must be between one second and seven days")?;
        }
        require(self.locks_per_user > 0, "webdav.locks_per_user", "must be at least 1: clients lock to write")
    }
}
