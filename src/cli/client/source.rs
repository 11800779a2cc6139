//! A local file on its way to a server.

use std::fs::{File, Metadata};
use std::io;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use futures::{StreamExt, stream};
use http::Method;
use http::header::CONTENT_LENGTH;
use indicatif::ProgressBar;
use reqwest::{Body, RequestBuilder, Response};
use url::Url;

use super::failure::{Failure, Result};
use super::server::{LONG_PATIENCE, PATIENCE, Server, silent};
use crate::base::blocking::blocking;
use crate::base::checksum::{Algorithm, Hasher};
use crate::store::ByteStream;

const CHUNK_BYTES: usize = 256 << 10;
pub(super) const STANDARD_INPUT: &str = "-";

pub(super) struct Source {
    pub(super) path: PathBuf,
    file: Arc<File>,
    before: Metadata,
    bar: ProgressBar,
}

impl Source {
    pub(super) fn open(path: &Path, bar: ProgressBar) -> Result<Self> {
        let local = |error| Failure::local(path, error);
        let file = open(path).map_err(local)?;
        let before = file.metadata().map_err(local)?;
        bar.set_length(before.len());
        Ok(Self { path: path.into(), file: file.into(), before, bar })
    }

    pub(super) fn length(&self) -> u64 {
        self.before.len()
    }

    /// Differs after any change, even one that sets the modification time back.
    pub(super) fn version(&self) -> String {
        let it = &self.before;
        format!("{:?}", (it.ino(), it.len(), it.mtime(), it.mtime_nsec(), it.ctime(), it.ctime_nsec()))
    }

    pub(super) fn require_unchanged(&self) -> Result<()> {
        require_unchanged(&self.file, &self.before).map_err(|error| Failure::local(&self.path, error))
    }

    /// The headers that say what the whole file is, and on which condition it is stored. This reads all of it.
    pub(super) async fn describe(&self, no_clobber: bool) -> Result<Vec<(&'static str, String)>> {
        let checksums = Hasher::new([Algorithm::Md5]).read(self.read(0..self.length())).await;
        let checksums = checksums.map_err(|error| Failure::local(&self.path, error))?;
        self.bar.reset();
        let mut headers = vec![("x-oc-mtime", self.before.mtime().max(0).to_string())];
        headers.extend(checksums.get(Algorithm::Md5).map(|md5| ("content-md5", BASE64_STANDARD.encode(md5))));
        headers.extend(no_clobber.then(|| ("if-none-match", "*".into())));
        Ok(headers)
    }

    /// Sends these bytes as a request's body.
    pub(super) async fn send(
        &self,
        server: &Server<'_>,
        method: Method,
        url: &Url,
        headers: &[(&str, String)],
        bytes: Range<u64>,
    ) -> Result<Response> {
        let finish = |request: RequestBuilder| {
            let body = Body::wrap_stream(self.read(bytes.clone()));
            with_headers(request, headers).header(CONTENT_LENGTH, bytes.end - bytes.start).body(body)
        };
        self.bar.set_position(bytes.start);
        let reply = tokio::select! {
            reply = server.send_untimed(method, url, finish) => reply,
            () = stalled(&self.bar, bytes.end) => Err(silent(url)),
        };
        reply.or_else(|failure| self.require_unchanged().and(Err(failure)))
    }

    /// Fails if the file changes, so that the server never gets a mix of two versions.
    fn read(&self, bytes: Range<u64>) -> ByteStream {
        let (file, before, bar, end) = (self.file.clone(), self.before.clone(), self.bar.clone(), bytes.end);
        let read_chunk = move |start: u64| {
            let (file, before, bar) = (file.clone(), before.clone(), bar.clone());
            blocking(move || {
                let mut chunk = vec![0; (end - start).min(CHUNK_BYTES as u64) as usize];
                let outcome = file.read_exact_at(&mut chunk, start);
                require_unchanged(&file, &before).and(outcome)?;
                bar.set_position(start + chunk.len() as u64);
                Ok(chunk.into())
            })
        };
        stream::iter(bytes.step_by(CHUNK_BYTES)).then(read_chunk).boxed()
    }
}

pub(super) fn with_headers(request: RequestBuilder, headers: &[(&str, String)]) -> RequestBuilder {
    headers.iter().fold(request, |request, (name, value)| request.header(*name, value))
}

fn require_unchanged(file: &File, before: &Metadata) -> io::Result<()> {
    let now = file.metadata()?;
    if (now.len(), now.modified()?) != (before.len(), before.modified()?) {
        return Err(io::Error::other("the file changed while it was being read"));
    }
    Ok(())
}

/// Ends once the server has taken nothing for too long.
async fn stalled(bar: &ProgressBar, end: u64) {
    let (mut position, mut since) = (bar.position(), Instant::now());
    while since.elapsed() < if position == end { LONG_PATIENCE } else { PATIENCE } {
        tokio::time::sleep(PATIENCE / 10).await;
        if bar.position() != position {
            (position, since) = (bar.position(), Instant::now());
        }
    }
}

/// A pipe is read into a temporary file, since a PUT needs its length and may have to start again.
fn open(path: &Path) -> io::Result<File> {
    let mut source: Box<dyn io::Read> = match path.to_str() {
        Some(STANDARD_INPUT) => Box::new(io::stdin()),
        _ if path.is_file() => return File::open(path),
        _ => Box::new(File::open(path)?),
    };
    let mut spool = tempfile::tempfile()?;
    io::copy(&mut source, &mut spool)?;
    Ok(spool)
}
