//! An upload that can be resumed, as the store's own multipart upload.

use std::ops::RangeInclusive;
use std::sync::Arc;

use async_trait::async_trait;

use super::Cloud;
use super::multipart::Multipart;
use super::request::encode_key;
use super::upload::InParts;
use crate::config::mount::Scheme;
use crate::store::{Attributes, Part, PartStore, PartedFile, Result, Staged, Store, UploadJournal};

const LEAST_PART: u64 = 5 << 20;

/// The caller keeps the token for longer than a journal's row lasts.
struct NoJournal;

#[async_trait]
impl UploadJournal for NoJournal {
    async fn note(&self, _token: &str) -> Result<()> {
        Ok(())
    }
}

#[async_trait]
impl PartStore for Cloud {
    fn part_sizes(&self, length: u64) -> RangeInclusive<u64> {
        let least = LEAST_PART.max(length.div_ceil(self.settings.cloud.max_parts as u64));
        let best = least.max(self.settings.transfers.part_size.0);
        (if self.settings.cloud.equal_parts { best } else { least })..=best
    }

    async fn begin(&self, file: &PartedFile) -> Result<String> {
        encode_key(&file.key)?;
        Ok(Multipart::begin(self, &file.key, &Attributes::default(), &NoJournal).await?.token())
    }

    async fn put(&self, file: &PartedFile, index: usize, _offset: u64, part: &Part) -> Result<String> {
        Ok(Multipart::resume(self, &file.key, &file.token).send(self, index, part).await?.join("\n"))
    }

    async fn join(
        self: Arc<Self>,
        file: &PartedFile,
        receipts: &[String],
        size: u64,
    ) -> Result<Box<dyn Staged>> {
        let read = |receipt: &String| {
            let mut fields = receipt.split('\n');
            std::array::from_fn(|_| fields.next().unwrap_or_default().to_owned())
        };
        let upload = Arc::new(Multipart::resume(&self, &file.key, &file.token));
        Ok(Box::new(InParts { cloud: self, upload, receipts: receipts.iter().map(read).collect(), size }))
    }

    /// Azure has no such request, and drops the blocks after a week.
    async fn discard(&self, file: &PartedFile) -> Result<()> {
        if self.is(Scheme::Azure) || file.token.is_empty() {
            return Ok(());
        }
        self.abandon(&file.key, &file.token).await
    }
}
