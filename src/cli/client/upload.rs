//! `fedav put`

use std::cell::RefCell;
use std::collections::HashSet;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::{fs, io};

use http::{Method, StatusCode};

use super::address::RemotePath;
use super::failure::{Failure, Kind, Result, Tally, require_done};
use super::server::Server;
use super::source::{STANDARD_INPUT, Source};
use super::user::User;
use super::{Copying, Put, arrange, listing, progress, resume};
use crate::base::path::TreePath;

/// A smaller file is sent again in less time than it takes to prepare for that.
const RESUMABLE_BYTES: u64 = 16 << 20;

pub(super) async fn run(arguments: Put, tally: &Tally) -> Result<()> {
    let Put { files, url, copying, identity } = arguments;
    let user = User::new(identity)?;
    Server::visit(&user, &url, async |server| {
        let upload = Upload { server, copying, tally, sent: RefCell::default() };
        let is_folder = listing::is_folder(server, &url).await?;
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
    sent: RefCell<HashSet<TreePath>>,
}

impl Upload<'_> {
    async fn any(&self, from: &Path, to: &RemotePath) -> Result<()> {
        match from.is_dir() && from != Path::new(STANDARD_INPUT) {
            true if self.copying.recursive => Box::pin(self.folder(from, to)).await,
            true => Err(Failure::folder(from.display())),
            false => self.file_once(from, to).await,
        }
    }

    async fn folder(&self, from: &Path, to: &RemotePath) -> Result<()> {
        let local = |error| Failure::local(from, error);
        let mut members =
            fs::read_dir(from).and_then(Iterator::collect::<io::Result<Vec<_>>>).map_err(local)?;
        members.sort_by_key(fs::DirEntry::file_name);
        let modified = from.metadata().map_err(local)?.mtime();
        arrange::make_folder(self.server, to, false).await?;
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
        self.keep_folder_time(to, modified).await
    }

    /// Last, since each new member moves it. Other servers would keep the property and not apply it.
    async fn keep_folder_time(&self, at: &RemotePath, seconds: i64) -> Result<()> {
        if !self.server.is_fedav() {
            return Ok(());
        }
        let update = format!(
            "<propertyupdate xmlns='DAV:'><set><prop><lastmodified>{seconds}</lastmodified></prop></set></propertyupdate>"
        );
        self.server
            .send(listing::method("PROPPATCH")?, &at.url(true), |request| request.body(update.clone()))
            .await
            .map(drop)
    }

    /// Two local files may lead to one name, which at fedav also covers its other Unicode spellings.
    async fn file_once(&self, from: &Path, to: &RemotePath) -> Result<()> {
        let name = if self.server.is_fedav() { to.path.nfc() } else { to.path.clone() };
        if self.sent.borrow().contains(&name) {
            return Err(Kind::Conflict.because(format!("{} would replace {to}, just sent", from.display())));
        }
        self.file(from, to).await?;
        self.sent.borrow_mut().insert(name);
        Ok(())
    }

    async fn file(&self, from: &Path, to: &RemotePath) -> Result<()> {
        let (server, no_clobber) = (self.server, self.copying.no_clobber);
        let source = Source::open(from, progress::bar(&to.path))?;
        // Asking first spares the transfer; the condition on the PUT covers a race.
        if no_clobber && listing::look_up(server, to).await?.is_some() {
            return Err(Failure::exists(to));
        }
        let is_large = source.length() >= RESUMABLE_BYTES;
        if server.is_fedav() && is_large && resume::upload(server, &source, to, no_clobber).await? {
            return Ok(());
        }
        let headers = source.describe(no_clobber).await?;
        let reply = source.send(server, Method::PUT, &to.url(false), &headers, 0..source.length()).await?;
        match reply.status() {
            StatusCode::PRECONDITION_FAILED => Err(Failure::exists(to)),
            // A proxy caps the size of a request.
            StatusCode::PAYLOAD_TOO_LARGE
                if server.is_fedav() && resume::upload(server, &source, to, no_clobber).await? =>
            {
                Ok(())
            }
            _ => require_done(reply).await,
        }
    }
}

fn name_of(path: &Path) -> Result<String> {
    if path == Path::new(STANDARD_INPUT) {
        return Err(Kind::Usage.because("standard input needs a URL with the new file's name"));
    }
    let whole = if path.file_name().is_some() { path.to_owned() } else { fs::canonicalize(path)? };
    let name = whole.file_name().and_then(|name| name.to_str()).map(str::to_owned);
    name.ok_or_else(|| Kind::Other.because(format!("{} has no name in UTF-8", path.display())))
}
