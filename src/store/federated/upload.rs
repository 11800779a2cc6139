//! PUT to a provider, in a way that can start again when the provider loses its session or restarts.
//!
//! A large body flows through a spool file: it is passed on as it arrives, and is still there for another attempt.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures::{StreamExt, TryStreamExt, stream};
use http::header::CONTENT_LENGTH;
use reqwest::Body;
use tokio::sync::watch;

use super::remote::{Remote, succeeded};
use crate::base::blocking::blocking;
use crate::store::files::{file_error, read_range};
use crate::store::{ByteStream, Result, Store, StoreError};

/// Smaller bodies stay in memory; larger ones are spooled in steps of this size.
const STEP_BYTES: usize = 256 << 10;
/// How far the sender may be ahead of the provider.
const LEAD_BYTES: u64 = 4 << 20;
const STALL_TIMEOUT: Duration = Duration::from_secs(60);
/// The pauses before further attempts, which together outlast a web server's restart.
const PAUSES: [Duration; 4] =
    [Duration::from_millis(200), Duration::from_secs(1), Duration::from_secs(3), Duration::from_secs(6)];

#[derive(Clone, Copy, Default)]
struct Progress {
    spooled: u64,
    is_whole: bool,
    /// How much the current attempt has taken.
    sent: u64,
    /// Tells the current attempt from an earlier one whose body is still being read.
    attempt: u32,
}

/// When dropped, ends the attempt under way and stops holding the sender back.
struct Ending<'a>(&'a watch::Sender<Progress>);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.send_modify(|progress| (progress.sent, progress.attempt) = (u64::MAX, u32::MAX));
    }
}

/// Stores `body` at `key`, and returns its length.
pub(super) async fn put(remote: &Remote, key: &str, body: ByteStream, length: Option<u64>) -> Result<u64> {
    let mut body = body.fuse().boxed();
    let start = next_step(&mut body).await?;
    if start.len() < STEP_BYTES {
        let (_sender, idle) = watch::channel(Progress { is_whole: true, ..Progress::default() });
        let length = start.len() as u64;
        return send(remote, key, Some(length), || start.clone().into(), idle).await.map(|()| length);
    }
    let spool = remote.endpoint.buffers.spool().await?.finish().await?;
    let progress = watch::Sender::new(Progress::default());
    let _ending = Ending(&progress);
    let forward = async {
        send(remote, key, length, || replay(&spool, &progress), progress.subscribe()).await?;
        // A provider may answer before it has all. The caller compares sizes.
        drop(Ending(&progress));
        Ok(())
    };
    Ok(futures::try_join!(record(start, body, &spool, &progress), forward)?.0)
}

/// At least `STEP_BYTES`, unless the body ends.
async fn next_step(body: &mut ByteStream) -> Result<Bytes> {
    let mut step = BytesMut::new();
    while step.len() < STEP_BYTES
        && let Some(chunk) = body.try_next().await.map_err(StoreError::of_body)?
    {
        step.extend_from_slice(&chunk);
    }
    Ok(step.freeze())
}

async fn record(
    mut step: Bytes,
    mut body: ByteStream,
    spool: &Arc<File>,
    progress: &watch::Sender<Progress>,
) -> Result<u64> {
    let (mut watcher, mut length) = (progress.subscribe(), 0);
    while !step.is_empty() {
        let (spool, offset) = (spool.clone(), length);
        length += step.len() as u64;
        blocking(move || spool.write_all_at(&step, offset).map_err(file_error)).await?;
        progress.send_modify(|progress| progress.spooled = length);
        drop(watcher.wait_for(|progress| progress.sent.saturating_add(LEAD_BYTES) >= length).await);
        step = next_step(&mut body).await?;
    }
    progress.send_modify(|progress| progress.is_whole = true);
    Ok(length)
}

/// The body from its start, following the spool as it grows. It fails if the upload is given up.
fn replay(spool: &Arc<File>, progress: &watch::Sender<Progress>) -> Body {
    progress.send_modify(|progress| (progress.sent, progress.attempt) = (0, progress.attempt + 1));
    let (spool, attempt) = (spool.clone(), progress.borrow().attempt);
    let (reporter, watcher) = (progress.clone(), progress.subscribe());
    let stretches = stream::try_unfold((watcher, 0), move |(mut watcher, sent)| {
        let (spool, reporter) = (spool.clone(), reporter.clone());
        async move {
            reporter.send_if_modified(|now| {
                now.attempt == attempt && std::mem::replace(&mut now.sent, sent) != sent
            });
            let more =
                watcher.wait_for(|now| now.spooled > sent || now.is_whole || now.attempt != attempt).await;
            let now = more.map(|now| *now).ok().filter(|now| now.attempt == attempt);
            let now = now.ok_or_else(|| std::io::Error::other("the upload was given up"))?;
            let end = now.spooled.min(sent + STEP_BYTES as u64);
            Ok::<_, std::io::Error>((end > sent).then(|| (read_range(spool, sent..end), (watcher, end))))
        }
    });
    Body::wrap_stream(stretches.try_flatten())
}

async fn send(
    remote: &Remote,
    key: &str,
    length: Option<u64>,
    body: impl Fn() -> Body,
    mut progress: watch::Receiver<Progress>,
) -> Result<()> {
    let mut pauses = PAUSES.iter();
    loop {
        let attempt = async {
            // A provider without a session may hang up on a large body instead of answering.
            if length.is_none_or(|length| length >= STEP_BYTES as u64) {
                remote.stat(key).await?;
            }
            let headers = || length.iter().map(|length| (CONTENT_LENGTH, (*length).into())).collect();
            let put =
                |_: &_| remote.endpoint.patient.put(remote.endpoint.url(key)).headers(headers()).body(body());
            succeeded(&remote.session.send(put).await?)
        };
        let outcome = tokio::select! {
            outcome = attempt => outcome,
            () = stalled(&mut progress) => return Err(StoreError::Unavailable("the provider stopped taking the file".into())),
        };
        match pauses.next() {
            Some(pause) if matches!(outcome, Err(StoreError::Unavailable(_))) => {
                tokio::time::sleep(*pause).await
            }
            _ => return outcome,
        }
    }
}

/// Ends once the provider has been the one to wait for, for too long. A slow sender has its own limit.
async fn stalled(progress: &mut watch::Receiver<Progress>) {
    loop {
        let now = *progress.borrow_and_update();
        let is_quiet = !matches!(tokio::time::timeout(STALL_TIMEOUT, progress.changed()).await, Ok(Ok(())));
        if is_quiet && (now.is_whole || now.sent < now.spooled) {
            return;
        }
    }
}
