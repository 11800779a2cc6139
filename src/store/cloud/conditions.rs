//! Asking a bucket to make a change only if a key still holds the version that was seen.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use object_store::{GetOptions, GetResult};

use super::{Cloud, bare_etag, sdk_path};
use crate::config::mount::Scheme;
use crate::store::{Entry, Expect, Result, Store, StoreError};

/// A store may take conditions on some of these, and ignore or refuse them on others.
#[derive(Clone, Copy, Debug)]
pub(super) enum Change {
    Write,
    Completion,
    Copy,
    Delete,
    BatchDelete,
}

/// The changes for which a store has refused conditions, or for which they are turned off.
pub(super) struct Unconditional([AtomicBool; 5]);

impl Unconditional {
    pub(super) fn new(all: bool) -> Self {
        Self(std::array::from_fn(|_| AtomicBool::new(all)))
    }
}

impl Cloud {
    pub(super) fn applies_conditions(&self, change: Change) -> bool {
        !self.settings.unconditional.0[change as usize].load(Relaxed)
    }

    /// `send` is told whether to add the conditions, which say that each key holds what is `expected`.
    /// A store that cannot take them still gets the change.
    pub(super) async fn conditionally<T, F: Future<Output = Result<T>>>(
        &self,
        change: Change,
        expected: &[(&str, &Expect)],
        send: impl Fn(bool) -> F,
    ) -> Result<T> {
        if !self.applies_conditions(change) || matches!(expected, [(_, Expect::Anything)]) {
            return send(false).await;
        }
        let refusal = match send(true).await {
            Err(StoreError::Changed) if self.is(Scheme::S3) && !expected.is_empty() => None,
            Err(StoreError::NotUnderstood(cause)) => Some(cause),
            other => return other,
        };
        // Some of S3's kin compare ETags in a way of their own, and fail a condition that holds.
        for (key, expect) in expected {
            self.require(key, expect).await?;
        }
        let done = send(false).await?;
        if let Some(cause) = refusal {
            self.settings.unconditional.0[change as usize].store(true, Relaxed);
            tracing::warn!(
                ?change,
                ?cause,
                bucket = self.settings.bucket,
                "a store refuses conditions, and gets no more"
            );
        }
        Ok(done)
    }

    /// Looks whether `expect` holds. `Changed` if it does not.
    pub(super) async fn require(&self, key: &str, expect: &Expect) -> Result<()> {
        if *expect == Expect::Anything {
            return Ok(());
        }
        // A listing may lag behind, but it takes any key, and needs other rights.
        let found = match self.head(key).await {
            Ok(head) => head.meta.e_tag.map(|etag| bare_etag(&etag).to_owned()),
            Err(StoreError::Missing) => None,
            Err(error) if error.is_transient() => return Err(error),
            Err(_) => self.member(key).await?.and_then(|member| member.etag),
        };
        if *expect == Expect::version(found) { Ok(()) } else { Err(StoreError::Changed) }
    }

    pub(super) async fn head(&self, key: &str) -> Result<GetResult> {
        Ok(self.sdk.get_opts(&sdk_path(key)?, GetOptions { head: true, ..GetOptions::default() }).await?)
    }

    /// The header that makes a change to `key` depend on `expect`.
    pub(super) async fn condition(
        &self,
        key: &str,
        expect: &Expect,
    ) -> Result<Option<(&'static str, String)>> {
        const GENERATION: &str = "x-goog-if-generation-match";
        Ok(match (expect, self.is(Scheme::Google)) {
            (Expect::Anything, _) => None,
            (Expect::Nothing, true) => Some((GENERATION, "0".into())),
            (Expect::Nothing, false) => Some(("if-none-match", "*".into())),
            (Expect::Etag(etag), true) => {
                self.generation(key, etag).await?.map(|number| (GENERATION, number))
            }
            (Expect::Etag(etag), false) => Some(("if-match", self.if_match(etag))),
        })
    }

    /// Ceph 16 honours If-Match only without quotes, and S3 takes it either way.
    pub(super) fn if_match(&self, etag: &str) -> String {
        if self.is(Scheme::Azure) { format!("\"{etag}\"") } else { etag.to_owned() }
    }

    pub(super) fn note_generation(&self, key: &str, file: &Entry, generation: Option<String>) {
        if let (Some(known), Some(etag), Some(generation)) = (&self.generations, &file.etag, generation) {
            known.insert((key.into(), etag.clone()), generation);
        }
    }

    /// Google's conditions name a generation, which its ETag does not tell.
    pub(super) async fn generation(&self, key: &str, etag: &str) -> Result<Option<String>> {
        let Some(known) = &self.generations else { return Ok(None) };
        if let Some(generation) = known.remove(&(key.to_owned(), etag.to_owned())) {
            return Ok(Some(generation));
        }
        match self.head(key).await {
            Ok(head) if head.meta.e_tag.as_deref().map(bare_etag) == Some(etag) => Ok(head.meta.version),
            Ok(_) | Err(StoreError::Missing) => Err(StoreError::Changed),
            Err(error) => Err(error),
        }
    }
}
