//! Writing an object: in one request if it fits in one part, else as a multipart upload.

use std::sync::Arc;
use std::time::SystemTime;

use async_trait::async_trait;
use http::Method;
use tokio::task::JoinSet;

use super::attributes::Making;
use super::conditions::Change;
use super::multipart::{Multipart, Receipt, lost};
use super::request::encode_key;
use super::{Cloud, file_entry, header};
use crate::config;
use crate::store::buffers::{Cutter, Part};
use crate::store::{Attributes, ByteStream, Entry, Expect, Result, Staged, StoreError, UploadJournal};

/// Azure's limit; the others take 5 GiB.
const LARGEST_PART: u64 = 4000 << 20;

fn part_size(smallest: u64, limits: &config::cloud::Cloud, length: Option<u64>, index: usize) -> u64 {
    match length {
        Some(length) => smallest.max(length.div_ceil(limits.max_parts as u64)),
        None if limits.equal_parts => smallest,
        // It doubles eleven times on the way to the last part.
        None => (smallest << (index / (limits.max_parts * 9 / 100))).min(LARGEST_PART),
    }
}

pub(super) async fn stage(
    cloud: Arc<Cloud>,
    key: &str,
    body: ByteStream,
    length: Option<u64>,
    attributes: &Attributes,
    journal: &dyn UploadJournal,
) -> Result<Box<dyn Staged>> {
    encode_key(key)?;
    let (transfers, limits) = (&cloud.settings.transfers, &cloud.settings.cloud);
    let smallest = transfers.part_size.0;
    let mut cutter = Cutter::new(&cloud.settings.buffers, body);
    let mut part = cutter.next(part_size(smallest, limits, length, 0), smallest).await?;
    if !part.is_spooled() && cutter.is_finished().await? {
        return Ok(Box::new(OnePart { cloud, key: key.into(), part, attributes: attributes.clone() }));
    }
    let upload = Arc::new(Multipart::begin(&cloud, key, attributes, journal).await?);
    let (mut sending, mut receipts, mut size) = (JoinSet::new(), Vec::new(), 0);
    for index in 0..limits.max_parts {
        // Memory is short or the parts are huge; either way, few should wait on disk.
        let at_once = transfers.parallel_parts.min(if part.is_spooled() { 2 } else { usize::MAX });
        size += part.length;
        let (store, target) = (cloud.clone(), upload.clone());
        sending.spawn(async move { target.send(&store, index, &part).await.map(|receipt| (index, receipt)) });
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
        part = cutter.next(part_size(smallest, limits, length, index + 1), smallest).await?;
    }
    Err(StoreError::Full(format!("the file needs more than {} parts", limits.max_parts)))
}

struct OnePart {
    cloud: Arc<Cloud>,
    key: String,
    part: Part,
    attributes: Attributes,
}

#[async_trait]
impl Staged for OnePart {
    async fn commit(&mut self, expect: &Expect) -> Result<Entry> {
        let Self { cloud, key, part, attributes } = &*self;
        let expected = &[(key.as_str(), expect)];
        let put = async |headers: Vec<_>, form| {
            let request = cloud.as_blob(cloud.content_request(Method::PUT, key)).headers(&headers);
            request.expecting(expect, cloud.condition(key, expect, form).await?).send_content(part).await
        };
        let reply = cloud.with_attributes(key, attributes, Making::Upload, |headers| {
            cloud.conditionally(Change::Write, expected, move |form| put(headers.clone(), form))
        });
        let reply = reply.await.map_err(|error| match (error, expect) {
            (StoreError::Missing, Expect::Etag(_)) => StoreError::Changed,
            (other, _) => lost(other),
        })?;
        let entry = file_entry(key, part.length, SystemTime::now(), header(&reply, "etag"));
        cloud.note_generation(key, &entry, header(&reply, "x-goog-generation"));
        Ok(entry)
    }
}

pub(super) struct InParts {
    pub(super) cloud: Arc<Cloud>,
    pub(super) upload: Arc<Multipart>,
    pub(super) receipts: Vec<Receipt>,
    pub(super) size: u64,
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
        for (max_parts, largest) in [(10_000, LARGEST_OBJECT), (1000, 500 << 30)] {
            let limits = config::cloud::Cloud { max_parts, ..Default::default() };
            for length in [None, Some(largest)] {
                let sizes: Vec<_> =
                    (0..max_parts).map(|index| part_size(SMALLEST, &limits, length, index)).collect();
                assert!(sizes.iter().sum::<u64>() >= largest);
                assert!(sizes.iter().all(|size| (SMALLEST..=LARGEST_PART).contains(size)));
            }
        }
    }

    #[test]
    fn parts_can_be_kept_equal() {
        let limits = config::cloud::Cloud { equal_parts: true, ..Default::default() };
        assert_eq!(part_size(SMALLEST, &limits, None, limits.max_parts - 1), SMALLEST);
    }
}
