//! Writing an object: in one request if it fits in one part, else as a multipart upload.

use std::sync::Arc;
use std::time::SystemTime;

use async_trait::async_trait;
use object_store::{Attribute, Attributes, PutMode, PutOptions, UpdateVersion};
use tokio::task::JoinSet;

use super::conditions::Change;
use super::multipart::{MAX_PARTS, Multipart, Receipt};
use super::{Cloud, content_type, file_entry, sdk_path};
use crate::store::buffers::{Cutter, Part};
use crate::store::{ByteStream, Entry, Expect, Result, Staged, StoreError, UploadJournal};

/// Azure's limit; the others take 5 GiB.
const LARGEST_PART: u64 = 4000 << 20;
/// Of a body of unknown length, the part size doubles after this many parts.
const PARTS_PER_SIZE: usize = 900;

fn part_size(smallest: u64, length: Option<u64>, index: usize) -> u64 {
    match length {
        Some(length) => smallest.max(length.div_ceil(MAX_PARTS as u64)),
        None => (smallest << (index / PARTS_PER_SIZE)).min(LARGEST_PART),
    }
}

pub(super) async fn stage(
    cloud: Arc<Cloud>,
    key: &str,
    body: ByteStream,
    length: Option<u64>,
    journal: &dyn UploadJournal,
) -> Result<Box<dyn Staged>> {
    sdk_path(key)?;
    let transfers = &cloud.settings.transfers;
    let smallest = transfers.part_size.0;
    let mut cutter = Cutter::new(&cloud.settings.buffers, body);
    let mut part = cutter.next(part_size(smallest, length, 0), smallest).await?;
    if !part.is_spooled() && cutter.is_finished().await? {
        return Ok(Box::new(OnePart { cloud, key: key.into(), part }));
    }
    let attributes = Attributes::from_iter([(Attribute::ContentType, content_type(key))]);
    let upload = Arc::new(Multipart::begin(&cloud, key, attributes, journal).await?);
    let (mut sending, mut receipts, mut size) = (JoinSet::new(), Vec::new(), 0);
    for index in 0..MAX_PARTS {
        // Memory is short or the parts are huge; either way, few should wait on disk.
        let at_once = transfers.parallel_parts.min(if part.is_spooled() { 2 } else { usize::MAX });
        size += part.length;
        let (store, target) = (cloud.clone(), upload.clone());
        sending.spawn(async move { target.send(&store, index, part).await.map(|receipt| (index, receipt)) });
        let is_finished = cutter.is_finished().await?;
        while let Some(sent) = sending.try_join_next() {
            receipts.push(sent??);
        }
        while (is_finished || sending.len() >= at_once)
            && let Some(sent) = sending.join_next().await
        {
            receipts.push(sent??);
        }
        if is_finished {
            receipts.sort_unstable();
            let receipts = receipts.into_iter().map(|(_, receipt)| receipt).collect();
            return Ok(Box::new(InParts { cloud, upload, receipts, size }));
        }
        part = cutter.next(part_size(smallest, length, index + 1), smallest).await?;
    }
    Err(StoreError::Full(format!("the file needs more than {MAX_PARTS} parts")))
}

struct OnePart {
    cloud: Arc<Cloud>,
    key: String,
    part: Part,
}

#[async_trait]
impl Staged for OnePart {
    async fn commit(&mut self, expect: &Expect) -> Result<Entry> {
        let Self { cloud, key, part } = &*self;
        let put = |with_condition: bool| async move {
            let mode = match expect {
                _ if !with_condition => PutMode::Overwrite,
                Expect::Anything => PutMode::Overwrite,
                Expect::Nothing => PutMode::Create,
                Expect::Etag(etag) => PutMode::Update(UpdateVersion {
                    e_tag: Some(cloud.if_match(etag)),
                    version: cloud.generation(key, etag).await?,
                }),
            };
            let attributes = Attributes::from_iter([(Attribute::ContentType, content_type(key))]);
            let options = PutOptions { mode, attributes, ..PutOptions::default() };
            Ok(cloud.sdk.put_opts(&sdk_path(key)?, part.payload().await?, options).await?)
        };
        let put = cloud.conditionally(Change::Write, &[(key, expect)], put).await;
        let put = put.map_err(|error| match (error, expect) {
            (StoreError::Missing, Expect::Etag(_)) => StoreError::Changed,
            (StoreError::Missing, _) => StoreError::Unavailable("the bucket was not found".into()),
            (other, _) => other,
        })?;
        let entry = file_entry(key, part.length, SystemTime::now(), put.e_tag.as_deref());
        cloud.note_generation(key, &entry, put.version);
        Ok(entry)
    }
}

struct InParts {
    cloud: Arc<Cloud>,
    upload: Arc<Multipart>,
    receipts: Vec<Receipt>,
    size: u64,
}

#[async_trait]
impl Staged for InParts {
    async fn commit(&mut self, expect: &Expect) -> Result<Entry> {
        self.upload.complete(&self.cloud, &self.receipts, self.size, expect).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SMALLEST: u64 = 5 << 20;
    const LARGEST_OBJECT: u64 = 5 << 40;

    #[test]
    fn the_largest_object_fits_whether_or_not_its_length_is_known() {
        for length in [None, Some(LARGEST_OBJECT)] {
            let sizes: Vec<_> = (0..MAX_PARTS).map(|index| part_size(SMALLEST, length, index)).collect();
            assert!(sizes.iter().sum::<u64>() >= LARGEST_OBJECT);
            assert!(sizes.iter().all(|size| (SMALLEST..=LARGEST_PART).contains(size)));
        }
    }
}
