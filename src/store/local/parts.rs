//! An upload that can be resumed, as one hidden file that each part is written into.

use std::io::{Seek, SeekFrom};
use std::ops::RangeInclusive;
use std::sync::Arc;

use async_trait::async_trait;
use futures::TryStreamExt;

use super::Local;
use super::draft::Draft;
use super::folder::Folder;
use crate::base::blocking::blocking;
use crate::store::files::{FileWriter, file_error};
use crate::store::{
    Attributes, Fence, Part, PartStore, PartedFile, Result, Staged, Store, StoreError, split_key,
};

/// How much is written between two syncs.
const PART_BYTES: u64 = 8 << 20;

fn lost(error: StoreError) -> StoreError {
    error.unless_missing().err().unwrap_or(StoreError::UploadLost)
}

#[async_trait]
impl PartStore for Local {
    fn part_sizes(&self, _length: u64) -> RangeInclusive<u64> {
        1..=PART_BYTES
    }

    async fn begin(&self, file: &PartedFile) -> Result<String> {
        // What would keep the file out of its folder should show before the bytes are sent.
        drop(Draft::create(self, &file.key, &Attributes::default()).await?);
        let create = |folder: Folder, name: &str| folder.create_file(name, true).and_then(|_| folder.sync());
        self.in_parent(&file.draft, create).await.map(|()| String::new())
    }

    async fn put(&self, file: &PartedFile, _index: usize, offset: u64, part: &Part) -> Result<String> {
        let open = self.in_parent(&file.draft, move |folder, name| {
            let mut draft = folder.open_for_writing(name)?;
            draft.seek(SeekFrom::Start(offset)).map(|_| draft).map_err(file_error)
        });
        let (mut writer, mut chunks) = (FileWriter::new(open.await.map_err(lost)?), part.stream());
        while let Some(chunk) = chunks.try_next().await.map_err(StoreError::of_body)? {
            Fence::current().check()?;
            writer.write(chunk).await?;
        }
        let draft = writer.finish().await?;
        blocking(move || draft.sync_data().map_err(file_error)).await.map(|()| String::new())
    }

    async fn join(
        self: Arc<Self>,
        file: &PartedFile,
        _receipts: &[String],
        size: u64,
    ) -> Result<Box<dyn Staged>> {
        // Only for reading, since an earlier attempt may have given it the mode of a read-only file.
        let open = self.in_parent(&file.draft, |folder, name| Ok((folder.open_file(name)?, folder)));
        let (found, holder) = open.await.map_err(lost)?;
        let (whole, _) = found.filter(|(_, entry)| entry.size == size).ok_or(StoreError::UploadLost)?;
        let (draft, empty) = Draft::create(&self, &file.key, &Attributes::default()).await?;
        let name = split_key(&file.draft).1.to_owned();
        let (draft, whole) = blocking(move || draft.take_over(empty, holder, name, whole)).await?;
        Ok(Box::new(draft.seal(Arc::new(whole)).await?))
    }

    async fn discard(&self, file: &PartedFile) -> Result<()> {
        self.abandon(&file.draft, split_key(&file.draft).1).await
    }
}
