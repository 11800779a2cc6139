//! Reading an object: one request, and parallel ranges once that request proves to be the bottleneck.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{Attribute, GetOptions, GetRange, GetResult};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use super::pace::Pace;
use super::{AZURE_FOLDER, Cloud, file_entry, sdk_path};
use crate::config::mount::Scheme;
use crate::store::buffers::{Cutter, Permit};
use crate::store::{ByteRange, Download, Result, Store, StoreError};

const RANGE_BYTES: u64 = 4 << 20;

type Chunks = BoxStream<'static, Result<Bytes>>;

pub(super) async fn open(cloud: Arc<Cloud>, key: &str, range: Option<ByteRange>) -> Result<Option<Download>> {
    let Ok(path) = sdk_path(key) else { return Ok(None) };
    let result = match first_request(&cloud, &path, range).await {
        Err(StoreError::Missing) => return Ok(None),
        other => other?,
    };
    if result.meta.size == 0 && result.attributes.get(&Attribute::Metadata(AZURE_FOLDER.into())).is_some() {
        return Ok(None);
    }
    let (meta, range) = (result.meta.clone(), result.range.clone());
    let entry = file_entry(key, meta.size, meta.last_modified.into(), meta.e_tag.as_deref());
    let reader = Reader {
        version: Version { cloud, path, etag: meta.e_tag },
        current: Stretch { chunks: chunks(result), end: range.end, _ahead: None },
        ahead: VecDeque::new(),
        position: range.start,
        wanted: range.clone(),
        pace: Some(Pace::default()),
        handed_over: Instant::now(),
    };
    let body = stream::try_unfold(reader, |mut reader| async move {
        Ok::<_, std::io::Error>(reader.next().await?.map(|chunk| (chunk, reader)))
    });
    Ok(Some(Download { entry, range, body: body.boxed() }))
}

async fn first_request(cloud: &Cloud, path: &Path, range: Option<ByteRange>) -> Result<GetResult> {
    let within_file = async |range: ByteRange| {
        let file = cloud.stat(path.as_ref()).await?.filter(|entry| !entry.is_folder);
        range.within(file.ok_or(StoreError::Missing)?.size)
    };
    let wire_range = match range {
        None => None,
        Some(ByteRange::Last(0)) => Some(within_file(ByteRange::Last(0)).await?.into()),
        // Azure knows no ranges that count from the end.
        Some(last @ ByteRange::Last(_)) if cloud.is(Scheme::Azure) => Some(within_file(last).await?.into()),
        Some(ByteRange::Last(count)) => Some(GetRange::Suffix(count.min(i64::MAX as u64))),
        Some(ByteRange::Between(first, last)) if last < i64::MAX as u64 => {
            Some(GetRange::Bounded(first..last + 1))
        }
        Some(ByteRange::From(first) | ByteRange::Between(first, _)) => Some(GetRange::Offset(first)),
    };
    let result = cloud.sdk.get_opts(path, GetOptions { range: wire_range, ..GetOptions::default() }).await;
    let result = result.map_err(StoreError::from);
    // Stores differ in how they answer a range that the file lacks.
    if let (
        Some(range),
        Err(StoreError::Unavailable(_) | StoreError::Rejected(_) | StoreError::NotUnderstood(_)),
    ) = (range, &result)
        && !cloud.settings.transport.is_down()
    {
        within_file(range).await?;
    }
    result
}

fn chunks(result: GetResult) -> Chunks {
    result.into_stream().map_err(StoreError::from).boxed()
}

#[derive(Clone)]
struct Version {
    cloud: Arc<Cloud>,
    path: Path,
    etag: Option<String>,
}

impl Version {
    fn range(&self, range: Range<u64>) -> Chunks {
        let Self { cloud, path, etag } = self.clone();
        let open = async move {
            let options = GetOptions { range: Some(range.into()), ..GetOptions::default() };
            let result = cloud.sdk.get_opts(&path, options).await?;
            if result.meta.e_tag == etag { Ok(chunks(result)) } else { Err(StoreError::Changed) }
        };
        stream::once(open).try_flatten().boxed()
    }
}

/// The bytes from where the one before it ended, up to `end`.
struct Stretch {
    chunks: Chunks,
    end: u64,
    _ahead: Option<(AbortOnDropHandle<()>, Permit)>,
}

impl Stretch {
    fn ahead(version: &Version, range: Range<u64>, share: Permit) -> Self {
        let (end, body) = (range.end, version.range(range).err_into().boxed());
        let mut source = Cutter::new(&version.cloud.settings.buffers, body);
        let (sender, mut receiver) = mpsc::unbounded_channel();
        let task = tokio::spawn(async move {
            while let Some(chunk) = source.block(u64::MAX).await.transpose() {
                let failed = chunk.is_err();
                if sender.send(chunk).is_err() || failed {
                    break;
                }
            }
        });
        let chunks = stream::poll_fn(move |context| receiver.poll_recv(context)).boxed();
        Self { chunks, end, _ahead: Some((AbortOnDropHandle::new(task), share)) }
    }
}

struct Reader {
    version: Version,
    wanted: Range<u64>,
    position: u64,
    current: Stretch,
    ahead: VecDeque<Stretch>,
    /// Until the first request has been judged.
    pace: Option<Pace>,
    /// When the client got its latest chunk.
    handed_over: Instant,
}

impl Reader {
    async fn next(&mut self) -> Result<Option<Bytes>> {
        if self.position == self.wanted.end {
            return Ok(None);
        }
        if self.position == self.current.end {
            self.current = self.ahead.pop_front().unwrap_or_else(|| {
                let chunks = self.version.range(self.position..self.wanted.end);
                Stretch { chunks, end: self.wanted.end, _ahead: None }
            });
            self.read_ahead();
        }
        let asked = Instant::now();
        let chunk = self.current.chunks.try_next().await?;
        let mut chunk =
            chunk.ok_or_else(|| StoreError::Unavailable("it sent less than the file holds".into()))?;
        chunk.truncate((self.current.end - self.position).try_into().unwrap_or(usize::MAX));
        self.position += chunk.len() as u64;
        if self.store_is_the_bottleneck(chunk.len() as u64, asked) {
            self.current.end = self.position + RANGE_BYTES;
            self.read_ahead();
            if self.ahead.is_empty() {
                self.current.end = self.wanted.end;
            }
        }
        Ok(Some(chunk))
    }

    fn store_is_the_bottleneck(&mut self, bytes: u64, asked: Instant) -> bool {
        let Some(pace) = &mut self.pace else { return false };
        let for_client = asked - std::mem::replace(&mut self.handed_over, Instant::now());
        let Some(is_slow) = pace.judge(bytes, asked.elapsed(), for_client) else { return false };
        self.pace = None;
        is_slow && self.wanted.end - self.position >= 3 * RANGE_BYTES && self.version.etag.is_some()
    }

    fn read_ahead(&mut self) {
        let settings = &self.version.cloud.settings;
        let mut start = self.ahead.back().unwrap_or(&self.current).end;
        while start < self.wanted.end && self.ahead.len() + 1 < settings.transfers.parallel_ranges {
            let (end, mut share) = (self.wanted.end.min(start + RANGE_BYTES), settings.buffers.share());
            if !share.try_grow_to(end - start) {
                break;
            }
            self.ahead.push_back(Stretch::ahead(&self.version, start..end, share));
            start = end;
        }
    }
}
