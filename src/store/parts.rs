//! A file that a store takes part by part, from any node and over any time.

use std::ops::RangeInclusive;
use std::sync::Arc;

use async_trait::async_trait;

use super::{Part, Result, Staged};

#[derive(Clone)]
pub(crate) struct PartedFile {
    pub(crate) key: String,
    /// A hidden key that the store may use meanwhile.
    pub(crate) draft: String,
    /// From `PartStore::begin`.
    pub(crate) token: String,
}

/// Each call fails with `UploadLost` if the store no longer has the earlier parts.
#[async_trait]
pub(crate) trait PartStore: Send + Sync {
    /// For a file of `length`: from the least size of any part but the last, to the best size.
    fn part_sizes(&self, length: u64) -> RangeInclusive<u64>;

    /// Returns the token.
    async fn begin(&self, file: &PartedFile) -> Result<String>;

    /// Stores a part for good, in place of any earlier one with this index. Returns its receipt.
    async fn put(&self, file: &PartedFile, index: usize, offset: u64, part: &Part) -> Result<String>;

    /// The parts stay if the result is dropped.
    async fn join(
        self: Arc<Self>,
        file: &PartedFile,
        receipts: &[String],
        size: u64,
    ) -> Result<Box<dyn Staged>>;

    /// Removes the parts, if they are still there.
    async fn discard(&self, file: &PartedFile) -> Result<()>;
}
