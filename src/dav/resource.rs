//! What a path stands for: a place in a store, or litter that is kept out of it.

use std::sync::Arc;

use http::StatusCode;

use super::litter::Litter;
use crate::base::path::TreePath;
use crate::namespace::{
    ByteRange, Download, Entry, Location, Mover, Precondition, Transfer, TreeOutcome, Upload, Written,
};
use crate::web::{Refusal, Result};

#[derive(Clone)]
pub(super) struct Resource {
    /// As the request names it.
    pub(super) path: TreePath,
    pub(super) location: Location,
    pub(super) litter: Option<Litter>,
}

impl Resource {
    pub(super) fn id(&self) -> &str {
        self.location.id()
    }

    pub(super) fn is_litter(&self) -> bool {
        self.litter.is_some()
    }

    pub(super) async fn stat(&self) -> Result<Option<Entry>> {
        match &self.litter {
            Some(litter) => litter.stat().await,
            None => Ok(self.location.stat().await?),
        }
    }

    pub(super) async fn existing(&self) -> Result<Entry> {
        self.stat().await?.ok_or_else(Refusal::not_found)
    }

    pub(super) async fn read(&self, range: Option<ByteRange>) -> Result<Option<Download>> {
        match &self.litter {
            Some(litter) => litter.read().await,
            None => Ok(self.location.read(range).await?),
        }
    }

    pub(super) async fn write(&self, upload: Upload) -> Result<Written> {
        match &self.litter {
            Some(litter) => litter.write(upload).await,
            None => Ok(self.location.write(upload).await?),
        }
    }

    pub(super) async fn delete(&self, precondition: Precondition) -> Result<TreeOutcome> {
        match &self.litter {
            Some(litter) => litter.delete(precondition).await,
            None => Ok(self.location.delete(precondition).await?),
        }
    }

    /// A stored file stays in a store whatever its new name, so renaming never discards one.
    pub(super) async fn copy_to(
        &self,
        target: &Self,
        how: Transfer,
        precondition: Precondition,
    ) -> Result<TreeOutcome> {
        let Some(litter) = &self.litter else {
            return Ok(self.location.copy_to(&target.location, how, precondition).await?);
        };
        let Download { entry, body, .. } = litter.read().await?.ok_or_else(Refusal::not_found)?;
        let length = Some(entry.size);
        precondition(Some(entry)).await?;
        let upload = Upload {
            body,
            length,
            modified: None,
            precondition: overwriting(how.overwrite),
            conditional: !how.overwrite,
        };
        Ok(TreeOutcome { created: target.write(upload).await?.replaced.is_none(), ..TreeOutcome::default() })
    }

    pub(super) async fn move_to(
        &self,
        target: &Self,
        how: Transfer,
        precondition: Precondition,
        mover: Mover,
    ) -> Result<TreeOutcome> {
        match &self.litter {
            Some(litter) => {
                let outcome = self.copy_to(target, how, precondition).await?;
                litter.forget().await?;
                Ok(outcome)
            }
            None => Ok(self.location.move_to(&target.location, how, precondition, mover).await?),
        }
    }
}

/// The precondition of a write that fedav makes for a request, after that has passed its guard.
pub(super) fn overwriting(allowed: bool) -> Precondition {
    Arc::new(move |entry| {
        let taken = Refusal::new(StatusCode::PRECONDITION_FAILED, "something has this name already");
        Box::pin(std::future::ready(if allowed || entry.is_none() { Ok(()) } else { Err(taken.into()) }))
    })
}
