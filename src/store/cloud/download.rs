//! Reading an object: one request, and parallel ranges once that request proves to be the bottleneck.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use http::{Method, Response};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use super::pace::Pace;
use super::request::encode_key;
use super::transport::Chunks;
use super::{Cloud, header};
use crate::config::mount::Scheme;
use crate::store::buffers::{Cutter, Permit};
use crate::store::{ByteRange, Download, Entry, Result, Store, StoreError};

const RANGE_BYTES: u64 = 4 << 20;
/// How often a reply may break off before another `RANGE_BYTES` have come.
const MAX_BREAKS: u32 = 4;

pub(super) async fn open(cloud: Arc<Cloud>, key: &str, range: Option<ByteRange>) -> Result<Option<Download>> {
    if encode_key(key).is_err() {
        return Ok(None);
    }
    let (entry, range, first) = match first_request(&cloud, key, range).await {
        Err(StoreError::Missing) => return Ok(None),
        other => other?,
    };
    let version = Version { cloud, key: key.into(), etag: entry.etag.clone() };
    let reader = Reader {
        current: Stretch { chunks: version.range(range.clone(), Some(first)), end: range.end, _ahead: None },
        version,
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

type Opened = (Entry, Range<u64>, Chunks);

async fn first_request(cloud: &Cloud, key: &str, range: Option<ByteRange>) -> Result<Opened> {
    let within_file = async |range: ByteRange| {
        let file = cloud.stat(key).await?.filter(|entry| !entry.is_folder);
        range.within(file.ok_or(StoreError::Missing)?.size)
    };
    let asked = match range {
        // Azure knows no ranges that count from the end.
        Some(last @ ByteRange::Last(count)) if count == 0 || cloud.is(Scheme::Azure) => {
            Some(ByteRange::From(within_file(last).await?.start))
        }
        Some(ByteRange::Last(count)) => Some(ByteRange::Last(count.min(i64::MAX as u64))),
        Some(ByteRange::Between(first, last)) if last >= i64::MAX as u64 => Some(ByteRange::From(first)),
        other => other,
    };
    let opened = cloud.unless_absent(key, get(cloud, key, asked).await).await;
    // Stores differ in how they answer a range that the file lacks.
    if let (Some(range), Err(StoreError::Rejected(_) | StoreError::NotUnderstood(_))) = (range, &opened) {
        within_file(range).await?;
    }
    opened
}

async fn get(cloud: &Cloud, key: &str, range: Option<ByteRange>) -> Result<Opened> {
    let request = cloud.content_request(Method::GET, key);
    let reply = range
        .iter()
        .fold(request, |request, range| request.header("range", &range.to_string()))
        .open()
        .await?;
    let entry =
        Some(cloud.entry_of(key, &reply)?).filter(|entry| !entry.is_folder).ok_or(StoreError::Missing)?;
    let range = range.map_or(Ok(0..entry.size), |range| range.within(entry.size))?;
    if first_byte(&reply) != Some(range.start) {
        return Err(StoreError::Rejected("it sent another range than was asked for".into()));
    }
    Ok((entry, range, reply.into_body()))
}

fn first_byte(reply: &Response<Chunks>) -> Option<u64> {
    let Some(range) = header(reply, "content-range") else { return Some(0) };
    range.strip_prefix("bytes ")?.split('-').next()?.parse().ok()
}

#[derive(Clone)]
struct Version {
    cloud: Arc<Cloud>,
    key: String,
    etag: Option<String>,
}

impl Version {
    /// Asks for the rest when a reply breaks off. `first` is a reply that is open already.
    fn range(&self, range: Range<u64>, first: Option<Chunks>) -> Chunks {
        let start = (self.clone(), range, first, 0, 0);
        stream::try_unfold(start, |(version, mut left, mut open, mut breaks, mut unbroken)| async move {
            while !left.is_empty() {
                let mut chunks = match open.take() {
                    Some(chunks) => chunks,
                    None => version.request(&left).await?,
                };
                match chunks.try_next().await {
                    Ok(Some(chunk)) => {
                        left.start += chunk.len() as u64;
                        unbroken += chunk.len() as u64;
                        return Ok(Some((chunk, (version, left, Some(chunks), breaks, unbroken))));
                    }
                    Ok(None) => break,
                    Err(error) => {
                        breaks = if std::mem::take(&mut unbroken) >= RANGE_BYTES { 1 } else { breaks + 1 };
                        if breaks > MAX_BREAKS {
                            return Err(error);
                        }
                    }
                }
            }
            Ok(None)
        })
        .boxed()
    }

    async fn request(&self, range: &Range<u64>) -> Result<Chunks> {
        let range = ByteRange::Between(range.start, range.end - 1);
        let (entry, _, chunks) = get(&self.cloud, &self.key, Some(range)).await?;
        if entry.etag == self.etag { Ok(chunks) } else { Err(StoreError::Changed) }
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
        let (end, body) = (range.end, version.range(range, None).err_into().boxed());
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
                let chunks = self.version.range(self.position..self.wanted.end, None);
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
        is_slow && self.wanted.end - self.position >= 3 * RANGE_BYTES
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
