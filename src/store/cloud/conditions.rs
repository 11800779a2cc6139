//! Asking a bucket to make a change only if a key still holds the version that was seen.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::{Cloud, bare_etag, header};
use crate::config::mount::Scheme;
use crate::store::{Entry, Expect, Result, StoreError};

/// A store may take conditions on some of these, and ignore or refuse them on others.
#[derive(Clone, Copy, Debug)]
pub(super) enum Change {
    Write,
    Completion,
    Copy,
    Delete,
    BatchDelete,
}

/// How a request states its conditions. Ceph 16 honours an ETag only without quotes, R2 has wanted
/// them, and S3 takes either.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Omitted,
    Bare,
    Quoted,
}

/// What is known of the conditions that a store takes.
pub(super) struct Conditions {
    /// The changes for which it has refused them, or for which they are turned off.
    omitted: [AtomicBool; 5],
    quoted: AtomicBool,
}

impl Conditions {
    pub(super) fn new(omitted: bool, quoted: bool) -> Self {
        Self { omitted: std::array::from_fn(|_| omitted.into()), quoted: quoted.into() }
    }
}

impl Cloud {
    pub(super) fn form(&self, change: Change) -> Form {
        let Conditions { omitted, quoted } = &*self.settings.conditions;
        match (omitted[change as usize].load(Relaxed), quoted.load(Relaxed)) {
            (true, _) => Form::Omitted,
            (_, true) => Form::Quoted,
            _ => Form::Bare,
        }
    }

    /// `send` is told how to add the conditions, which say that each key holds what is `expected`.
    /// A store that cannot take them still gets the change.
    pub(super) async fn conditionally<T, F: Future<Output = Result<T>>>(
        &self,
        change: Change,
        expected: &[(&str, &Expect)],
        send: impl Fn(Form) -> F,
    ) -> Result<T> {
        let (usual, learned) = (self.form(change), &self.settings.conditions);
        if usual == Form::Omitted || matches!(expected, [(_, Expect::Anything)]) {
            return send(Form::Omitted).await;
        }
        let has_other_form = self.is(Scheme::S3) && matches!(expected, [(_, Expect::Etag(_)), ..]);
        let other = has_other_form.then_some(if usual == Form::Bare { Form::Quoted } else { Form::Bare });
        let mut refusal = None;
        for form in [usual].into_iter().chain(other) {
            match send(form).await {
                Err(StoreError::Changed) if self.is(Scheme::S3) && !expected.is_empty() => {}
                Err(StoreError::NotUnderstood(cause)) => refusal = Some(cause),
                Ok(done) if form != usual => {
                    learned.quoted.store(form == Form::Quoted, Relaxed);
                    return Ok(done);
                }
                outcome => return outcome,
            }
            // Some of S3's kin compare ETags in a way of their own, and fail a condition that holds.
            for (key, expect) in expected {
                self.require(key, expect).await?;
            }
        }
        let done = send(Form::Omitted).await?;
        if let Some(cause) = refusal {
            learned.omitted[change as usize].store(true, Relaxed);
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
            Ok(head) => header(&head, "etag").map(|etag| bare_etag(etag).to_owned()),
            Err(StoreError::Missing) => None,
            Err(error) if error.is_transient() => return Err(error),
            Err(_) => self.listed(key).await?.file.and_then(|file| file.etag),
        };
        if *expect == Expect::version(found) { Ok(()) } else { Err(StoreError::Changed) }
    }

    /// The header that makes a change to `key` depend on `expect`.
    pub(super) async fn condition(
        &self,
        key: &str,
        expect: &Expect,
        form: Form,
    ) -> Result<Option<(&'static str, String)>> {
        const GENERATION: &str = "x-goog-if-generation-match";
        Ok(match (expect, self.is(Scheme::Google)) {
            _ if form == Form::Omitted => None,
            (Expect::Anything, _) => None,
            (Expect::Nothing, true) => Some((GENERATION, "0".into())),
            (Expect::Nothing, false) => Some(("if-none-match", "*".into())),
            (Expect::Etag(etag), true) => {
                self.generation(key, etag).await?.map(|number| (GENERATION, number))
            }
            (Expect::Etag(etag), false) if form == Form::Quoted => Some(("if-match", format!("\"{etag}\""))),
            (Expect::Etag(etag), false) => Some(("if-match", etag.clone())),
        })
    }

    pub(super) fn note_generation(&self, key: &str, file: &Entry, generation: Option<&str>) {
        if let (Some(known), Some(etag), Some(generation)) = (&self.generations, &file.etag, generation) {
            known.insert((key.into(), etag.clone()), generation.into());
        }
    }

    /// Google's conditions name a generation, which its ETag does not tell.
    async fn generation(&self, key: &str, etag: &str) -> Result<Option<String>> {
        let Some(known) = &self.generations else { return Ok(None) };
        if let Some(generation) = known.remove(&(key.to_owned(), etag.to_owned())) {
            return Ok(Some(generation));
        }
        match self.head(key).await {
            Ok(head) if header(&head, "etag").map(bare_etag) == Some(etag) => {
                Ok(header(&head, "x-goog-generation").map(Into::into))
            }
            Ok(_) | Err(StoreError::Missing) => Err(StoreError::Changed),
            Err(error) => Err(error),
        }
    }
}
