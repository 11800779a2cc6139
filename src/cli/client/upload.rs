//! `fedav put`

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use futures::{Stream, StreamExt, stream};
use http::header::{CONTENT_LENGTH, IF_NONE_MATCH};
use http::{Method, StatusCode};
use indicatif::ProgressBar;
use reqwest::{Body, RequestBuilder};

use super::address::RemotePath;
use super::failure::{Failure, Kind, Result, Tally, require_done};
use super::home::Home;
use super::server::{LONG_PATIENCE, PATIENCE, Server, silent};
use super::{Copying, Put, listing, progress};
use crate::base::blocking::blocking;

const CHUNK_BYTES: usize = 256 << 10;
const STANDARD_INPUT: &str = "-";

pub(super) async fn run(arguments: Put, tally: &Tally) -> Result<()> {
    let Put { files, url, copying, identity } = arguments;
    let home = Home::find(identity).await?;
    Server::visit(&home, &url, async |server| {
        let upload = Upload { server, copying, tally };
        let is_folder = listing::look_up(server, &url).await?.is_some_and(|entry| entry.is_folder);
        let goes_inside = is_folder || url.names_folder || files.len() > 1;
        for file in &files {
            let copy = async {
                let to = if goes_inside { url.child(&name_of(file)?)? } else { url.clone() };
                upload.any(file, &to).await
            };
            tally.go_on(copy.await)?;
        }
        Ok(())
    })
    .await
}

struct Upload<'a> {
    server: &'a Server<'a>,
    copying: Copying,
    tally: &'a Tally,
}

impl Upload<'_> {
    async fn any(&self, from: &Path, to: &RemotePath) -> Result<()> {
        match from.is_dir() && from != Path::new(STANDARD_INPUT) {
            true if self.copying.recursive => Box::pin(self.folder(from, to)).await,
            true => Err(Failure::folder(from.display())),
            false => self.file(from, to).await,
        }
    }

    async fn folder(&self, from: &Path, to: &RemotePath) -> Result<()> {
        let local = |error| Failure::local(from, error);
        let mut members =
            fs::read_dir(from).and_then(Iterator::collect::<io::Result<Vec<_>>>).map_err(local)?;
        members.sort_by_key(fs::DirEntry::file_name);
        self.make_folder(to).await?;
        for member in members {
            let path = member.path();
            let copy = async {
                // A link to a folder may lead in a circle, and reading a pipe or a device may never end.
                if !path.is_file() && !member.file_type().is_ok_and(|kind| kind.is_dir()) {
                    return Err(Kind::Other.because(format!("{} is no plain file or folder", path.display())));
                }
                self.any(&path, &to.child(&name_of(&path)?)?).await
            };
            self.tally.go_on(copy.await)?;
        }
        Ok(())
    }

    async fn make_folder(&self, at: &RemotePath) -> Result<()> {
        match listing::look_up(self.server, at).await? {
            Some(entry) if entry.is_folder => return Ok(()),
            Some(_) => return Err(Failure::exists(at)),
            // Such a store has no folders to make.
            None if self.server.is_s3_style.get() => return Ok(()),
            None => {}
        }
        let reply = self.server.send(listing::method("MKCOL")?, &at.url(true), |request| request).await?;
        require_done(reply).await
    }

    async fn file(&self, from: &Path, to: &RemotePath) -> Result<()> {
        let local = |error| Failure::local(from, error);
        let file = Arc::new(open(from).map_err(local)?);
        let before = file.metadata().map_err(local)?;
        let (url, length, bar) = (to.url(false), before.len(), progress::bar(&to.path));
        // Asking first spares the transfer; the condition on the PUT covers a race.
        if self.copying.no_clobber && listing::look_up(self.server, to).await?.is_some() {
            return Err(Failure::exists(to));
        }
        bar.set_length(length);
        let finish = |request: RequestBuilder| {
            let chunks = read(file.clone(), before.clone(), bar.clone());
            let request = if self.copying.no_clobber { request.header(IF_NONE_MATCH, "*") } else { request };
            request.header(CONTENT_LENGTH, length).body(Body::wrap_stream(chunks))
        };
        let reply = tokio::select! {
            reply = self.server.send_untimed(Method::PUT, &url, finish) => reply?,
            () = stalled(&bar, length) => return Err(silent(&url)),
        };
        if reply.status() == StatusCode::PRECONDITION_FAILED {
            Err(Failure::exists(to))
        } else {
            require_done(reply).await
        }
    }
}

/// Fails if the file changes, so that the server never gets a mix of two versions.
fn read(file: Arc<File>, before: Metadata, bar: ProgressBar) -> impl Stream<Item = io::Result<Vec<u8>>> {
    let length = before.len();
    stream::iter((0..length).step_by(CHUNK_BYTES)).then(move |start| {
        let (file, before, bar) = (file.clone(), before.clone(), bar.clone());
        let read_chunk = move || {
            let mut chunk = vec![0; (length - start).min(CHUNK_BYTES as u64) as usize];
            file.read_exact_at(&mut chunk, start)?;
            let now = file.metadata()?;
            if (now.len(), now.modified()?) != (length, before.modified()?) {
                return Err(io::Error::other("the file changed while it was being read"));
            }
            bar.set_position(start + chunk.len() as u64);
            Ok(chunk)
        };
        blocking(read_chunk)
    })
}

/// Ends once the server has taken nothing for too long.
async fn stalled(bar: &ProgressBar, length: u64) {
    let (mut position, mut since) = (0, Instant::now());
    while since.elapsed() < if position == length { LONG_PATIENCE } else { PATIENCE } {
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

fn name_of(path: &Path) -> Result<String> {
    if path == Path::new(STANDARD_INPUT) {
        return Err(Kind::Usage.because("standard input needs a URL with the new file's name"));
    }
    let whole = if path.file_name().is_some() { path.to_owned() } else { fs::canonicalize(path)? };
    let name = whole.file_name().and_then(|name| name.to_str()).map(str::to_owned);
    name.ok_or_else(|| Kind::Other.because(format!("{} has no name in UTF-8", path.display())))
}
