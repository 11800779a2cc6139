//! An upload to fedav by tus, which goes on after a break, in this command or the next.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::header::{CONTENT_LENGTH, LOCATION};
use http::{Method, StatusCode};
use reqwest::RequestBuilder;
use url::Url;

use super::address::RemotePath;
use super::failure::{Failure, Kind, Result, require_status};
use super::server::{PATIENCE, Server};
use super::source::{Source, with_headers};
use super::state;
use crate::base::secret::fingerprint;

const VERSION: (&str, &str) = ("tus-resumable", "1.0.0");
/// Below the usual cap of 100 MB on a request. A piece is halved for a proxy that wants less.
const LARGEST_PIECE: u64 = 64 << 20;
const SMALLEST_PIECE: u64 = 256 << 10;
/// Before each try that follows one without headway.
const PAUSES_IN_SECONDS: [u64; 6] = [0, 1, 2, 4, 8, 16];

/// False if the server will not begin one.
pub(super) async fn upload(
    server: &Server<'_>,
    source: &Source,
    to: &RemotePath,
    no_clobber: bool,
) -> Result<bool> {
    let note = Note::open(source, to).map_err(|error| Failure::local(&source.path, error))?;
    let terms = format!("{} {no_clobber}", source.version());
    let mut earlier = None;
    if let Some((path, noted_terms)) = note.as_ref().and_then(Note::read) {
        let upload = Resumable { server, source, to, url: to.beside(&path) };
        if noted_terms != terms {
            upload.end().await;
        } else if upload.offset().await?.is_some_and(|offset| offset < source.length()) {
            earlier = Some(upload);
        }
    }
    let upload = match earlier {
        Some(upload) => upload,
        None if let Some(url) = begin(server, source, to, no_clobber).await? => {
            Resumable { server, source, to, url }
        }
        None => return Ok(false),
    };
    note.iter().for_each(|note| state::warn(note.write(upload.url.path(), &terms).map_err(Failure::from)));
    let outcome = upload.send_with_retries().await;
    if let Err(failure) = &outcome {
        let may_go_on = failure.kind == Kind::Unavailable || matches!(upload.offset().await, Ok(Some(_)));
        if may_go_on && note.is_some() && source.require_unchanged().is_ok() {
            return outcome
                .map(|()| true)
                .map_err(|failure| failure.adding("the same command goes on from there"));
        }
        upload.end().await;
    }
    note.into_iter().for_each(Note::remove);
    outcome.map(|()| true)
}

async fn begin(
    server: &Server<'_>,
    source: &Source,
    to: &RemotePath,
    no_clobber: bool,
) -> Result<Option<Url>> {
    let Some((folder, name)) = to.parent().zip(to.path.name()) else { return Ok(None) };
    let mut headers = source.describe(no_clobber).await?;
    headers.push(("upload-length", source.length().to_string()));
    headers.push(("upload-metadata", format!("filename {}", BASE64_STANDARD.encode(name))));
    let finish = |request| with_headers(tus(request), &headers).header(CONTENT_LENGTH, 0);
    let reply = server.send(Method::POST, &folder.url(true), finish).await?;
    let reply = match reply.status() {
        // A PUT that replaces a file may fit where an upload does not.
        StatusCode::FORBIDDEN | StatusCode::METHOD_NOT_ALLOWED | StatusCode::INSUFFICIENT_STORAGE => {
            return Ok(None);
        }
        StatusCode::PRECONDITION_FAILED => return Err(Failure::exists(to)),
        _ => require_status(reply, StatusCode::CREATED).await?,
    };
    let location =
        reply.headers().get(LOCATION).and_then(|location| reply.url().join(location.to_str().ok()?).ok());
    // Only its path, so that no server can send the credentials elsewhere.
    Ok(location.map(|location| to.beside(location.path())))
}

fn tus(request: RequestBuilder) -> RequestBuilder {
    request.header(VERSION.0, VERSION.1)
}

struct Resumable<'a> {
    server: &'a Server<'a>,
    source: &'a Source,
    to: &'a RemotePath,
    url: Url,
}

impl Resumable<'_> {
    async fn send_with_retries(&self) -> Result<()> {
        let (mut piece, mut furthest, mut pauses) = (LARGEST_PIECE, 0, PAUSES_IN_SECONDS.iter());
        loop {
            let before = furthest;
            let Err(failure) = self.send(&mut piece, &mut furthest).await else { return Ok(()) };
            if furthest > before {
                pauses = PAUSES_IN_SECONDS.iter();
            } else {
                // A proxy may also hang up on a request that is too large for it.
                piece = (piece / 2).max(SMALLEST_PIECE);
            }
            match pauses.next().filter(|_| failure.kind == Kind::Unavailable) {
                Some(pause) => tokio::time::sleep(Duration::from_secs(*pause)).await,
                None => return Err(failure),
            }
        }
    }

    async fn send(&self, piece: &mut u64, furthest: &mut u64) -> Result<()> {
        let gone = || {
            Kind::Missing.because(format!("{}: the server no longer has the upload; send it again", self.to))
        };
        let (mut offset, length) = (self.offset().await?.ok_or_else(gone)?, self.source.length());
        while offset < length {
            *furthest = offset.max(*furthest);
            let headers = [
                (VERSION.0, VERSION.1.into()),
                ("upload-offset", offset.to_string()),
                ("content-type", "application/offset+octet-stream".into()),
            ];
            let end = length.min(offset + *piece);
            let reply =
                self.source.send(self.server, Method::PATCH, &self.url, &headers, offset..end).await?;
            match reply.status() {
                StatusCode::NO_CONTENT => offset = end,
                StatusCode::PAYLOAD_TOO_LARGE if *piece > SMALLEST_PIECE => *piece /= 2,
                StatusCode::PRECONDITION_FAILED => {
                    self.end().await;
                    return Err(Failure::exists(self.to));
                }
                // The server was still saving what came before the break.
                StatusCode::CONFLICT
                    if self.offset().await?.is_some_and(|now| now != offset && now + 1 != length) =>
                {
                    return Err(Kind::Unavailable.because(Failure::of(reply).await));
                }
                _ => return Err(Failure::of(reply).await),
            }
        }
        Ok(())
    }

    /// None if the server does not have the upload.
    async fn offset(&self) -> Result<Option<u64>> {
        let reply =
            self.server.send(Method::HEAD, &self.url, |request| tus(request).timeout(PATIENCE)).await?;
        if matches!(reply.status(), StatusCode::NOT_FOUND | StatusCode::GONE) {
            return Ok(None);
        }
        let reply = require_status(reply, StatusCode::OK).await?;
        Ok(reply.headers().get("upload-offset").and_then(|offset| offset.to_str().ok()?.parse().ok()))
    }

    /// If this fails, it expires.
    async fn end(&self) {
        self.server.send(Method::DELETE, &self.url, |request| tus(request).timeout(PATIENCE)).await.ok();
    }
}

/// Says where an unfinished upload of this file to this place is, and of which version.
struct Note {
    file: File,
    path: PathBuf,
}

impl Note {
    /// None for a pipe, and where nothing can be kept.
    fn open(source: &Source, to: &RemotePath) -> io::Result<Option<Self>> {
        let open = || {
            let from = fs::canonicalize(&source.path).ok().filter(|from| from.is_file())?;
            let path = state::folder()?.join(format!("{}.upload", fingerprint(format!("{from:?} {to}"))));
            state::make_folder_for(&path).ok()?;
            let file =
                File::options().read(true).write(true).create(true).truncate(false).open(&path).ok()?;
            Some(Self { file, path })
        };
        match open() {
            Some(note) if matches!(note.file.try_lock(), Err(fs::TryLockError::WouldBlock)) => {
                Err(io::Error::other("another command is sending this file there"))
            }
            other => Ok(other),
        }
    }

    fn read(&self) -> Option<(String, String)> {
        let mut text = String::new();
        (&self.file).read_to_string(&mut text).ok()?;
        text.split_once('\n').map(|(path, terms)| (path.into(), terms.into()))
    }

    fn write(&self, path: &str, terms: &str) -> io::Result<()> {
        self.file.set_len(0)?;
        self.file.write_all_at(format!("{path}\n{terms}").as_bytes(), 0)
    }

    fn remove(self) {
        self.file.set_len(0).ok();
    }
}

impl Drop for Note {
    fn drop(&mut self) {
        if self.file.metadata().is_ok_and(|metadata| metadata.len() == 0) {
            fs::remove_file(&self.path).ok();
        }
    }
}
