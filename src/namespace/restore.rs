//! Writing a kept file to a name, as a PUT would write a body.

use async_trait::async_trait;

use super::carry::duplicate;
use super::kept::Kept;
use super::object::Object;
use super::{Entry, Location, Result, Upload, Written};
use crate::store::{Expect, Staged, StoreError};

/// Its commit is the store's copy.
struct Revival {
    source: Object,

    target: Object,
}

#[async_trait]
impl Staged for Revival {
    async fn commit(&mut self, expect: &Expect) -> Result<Entry, StoreError> {
        // On a disk it may be a link of the file that has just been kept, which counts as a change.
        let member = self.source.store.member(&self.source.key).await?.ok_or(StoreError::Missing)?;
        Ok(duplicate(&self.source, &member, &self.target, expect).await?.0)
    }
}

impl Location {
    /// The body of `upload` is empty.
    pub(crate) async fn restore(&self, kept: &Kept, upload: Upload) -> Result<Written> {
        if kept.file.key.is_empty() {
            return self.write(Upload { length: Some(0), ..upload }).await;
        }
        let (target, _) = self.check_write(&upload.precondition, upload.conditional).await?;
        let (source, size) = (kept.object().await?, kept.entry().size);
        target.commit_staged("", size, Box::new(Revival { source, target: target.clone() }), upload).await
    }
}
