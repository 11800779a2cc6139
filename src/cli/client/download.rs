//! `fedav get`

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use headers::{ContentRange, HeaderMapExt, LastModified};
use http::header::{ETAG, IF_RANGE, RANGE};
use http::{Method, StatusCode};
use indicatif::ProgressBar;
use reqwest::{RequestBuilder, Response};

use super::address::RemotePath;
use super::failure::{Failure, Kind, Result, Tally, require_status};
use super::part::Part;
use super::server::{PATIENCE, Server, silent};
use super::user::User;
use super::{Copying, Get, listing, progress};
use crate::base::checksum::{Checksum, Hasher};
use crate::base::outbound::describe;
use crate::dav::declared_checksums;
use crate::store::Entry;

const STANDARD_OUTPUT: &str = "-";
/// Of a larger file fedav may know only the Adler-32, and would have to read it for another checksum.
const LARGEST_FOR_MD5: u64 = 256 << 20;

pub(super) async fn run(arguments: Get, tally: &Tally) -> Result<()> {
    let Get { mut places, copying, identity } = arguments;
    let has_several = places.len() > 1;
    let to =
        places.pop_if(|last| has_several && !last.to_string_lossy().contains("://")).unwrap_or(".".into());
    let parse = |place: &PathBuf| {
        let url = place.to_str().ok_or_else(|| "is not UTF-8".to_owned()).and_then(RemotePath::parse);
        url.map_err(|cause| Kind::Usage.because(format!("{}: {cause}", place.display())))
    };
    let urls = places.iter().map(parse).collect::<Result<Vec<_>, _>>()?;
    let is_output = to == Path::new(STANDARD_OUTPUT);
    if !is_output && !to.is_dir() && (urls.len() > 1 || to.as_os_str().as_encoded_bytes().ends_with(b"/")) {
        return Err(Kind::Usage.because(format!("{} is no folder", to.display())));
    }
    let user = User::new(identity)?;
    let mut taken = Vec::new();
    for url in &urls {
        let to =
            if !is_output && to.is_dir() { to.join(url.path.name().unwrap_or_default()) } else { to.clone() };
        let copy = Server::visit(&user, url, async |server| {
            if !is_output && taken.contains(&to) {
                return Err(
                    Kind::Conflict.because(format!("{url} would replace {}, just fetched", to.display()))
                );
            }
            taken.push(to.clone());
            let entry = listing::require(server, url).await?;
            Download { server, copying, tally }.any(url, &entry, &to).await
        });
        tally.go_on(copy.await)?;
    }
    Ok(())
}

struct Download<'a> {
    server: &'a Server<'a>,
    copying: Copying,
    tally: &'a Tally,
}

impl Download<'_> {
    async fn any(&self, from: &RemotePath, entry: &Entry, to: &Path) -> Result<()> {
        let local = |error| Failure::local(to, error);
        match (entry.is_folder, to == Path::new(STANDARD_OUTPUT)) {
            (true, false) if self.copying.recursive => Box::pin(self.folder(from, entry, to)).await,
            (true, _) => Err(Failure::folder(from)),
            (false, true) => self.stream(from, entry, &mut io::stdout()).await,
            _ if to.exists() && (self.copying.no_clobber || to.is_dir()) => {
                Err(Failure::exists(to.display()))
            }
            // A device or a pipe is written to, never replaced.
            _ if to.exists() && !to.is_file() => {
                self.stream(from, entry, &mut File::create(to).map_err(local)?).await
            }
            _ => self.file(from, entry, to).await,
        }
    }

    async fn folder(&self, from: &RemotePath, entry: &Entry, to: &Path) -> Result<()> {
        let mut members = listing::members(self.server, from).await?;
        // In this order, a member called `x.fedav-part` is fetched after `x` has needed that name.
        members.sort_by(|a, b| a.name.cmp(&b.name));
        let is_new = !to.is_dir();
        if is_new {
            fs::create_dir(to).map_err(|error| Failure::local(to, error))?;
        }
        for member in members {
            let copy = async { self.any(&from.child(&member.name)?, &member, &to.join(&member.name)).await };
            self.tally.go_on(copy.await)?;
        }
        if let Some(modified) = entry.modified.filter(|_| is_new) {
            // Some file systems keep no times.
            File::open(to).and_then(|folder| folder.set_modified(modified)).ok();
        }
        Ok(())
    }

    async fn stream(&self, from: &RemotePath, entry: &Entry, to: &mut impl Write) -> Result<()> {
        let reply = self
            .server
            .send(Method::GET, &from.url(false), |request| wanting_checksum(request, entry))
            .await?;
        let reply = require_status(reply, StatusCode::OK).await?;
        let stated = Stated::by(&reply);
        let hasher = receive(reply, to, &ProgressBar::hidden(), stated.hasher()).await?;
        to.flush()?;
        stated.verify(hasher, from)
    }

    /// Tries again for as long as each attempt gets further than any before.
    async fn file(&self, from: &RemotePath, entry: &Entry, to: &Path) -> Result<()> {
        let local = |error| Failure::local(to, error);
        let mut part = Part::open(to, from.to_string()).map_err(local)?;
        let (bar, mut furthest) = (progress::bar(&from.path), part.length());
        loop {
            match self.attempt(from, entry, &mut part, &bar).await {
                Ok(modified) => return part.finish(!self.copying.no_clobber, modified).map_err(local),
                Err(failure) if failure.kind == Kind::Unavailable && part.length() > furthest => {
                    furthest = part.length()
                }
                Err(failure) => return Err(failure),
            }
        }
    }

    /// Returns the file's modification time.
    async fn attempt(
        &self,
        from: &RemotePath,
        entry: &Entry,
        part: &mut Part,
        bar: &ProgressBar,
    ) -> Result<Option<SystemTime>> {
        let (url, have) = (from.url(false), part.length());
        let whole = |request| wanting_checksum(request, entry);
        let resume = |request| match part.tag().filter(|_| have > 0) {
            Some(tag) => whole(request).header(RANGE, format!("bytes={have}-")).header(IF_RANGE, tag),
            None => whole(request),
        };
        let mut reply = self.server.send(Method::GET, &url, resume).await?;
        let size = continues(&reply, part);
        if size.is_none() {
            if matches!(reply.status(), StatusCode::PARTIAL_CONTENT | StatusCode::RANGE_NOT_SATISFIABLE) {
                reply = self.server.send(Method::GET, &url, whole).await?;
            }
            reply = require_status(reply, StatusCode::OK).await?;
            part.restart(strong_tag(&reply))?;
        }
        let size = size.or(reply.content_length());
        size.into_iter().for_each(|size| bar.set_length(size));
        bar.set_position(part.length());
        bar.reset_eta();
        let (stated, modified) = (Stated::by(&reply), reply.headers().typed_get::<LastModified>());
        let start = part.hash(stated.hasher())?;
        let hasher = receive(reply, part, bar, start).await?;
        if let Some(size) = size.filter(|size| *size != part.length()) {
            return Err(Kind::Unavailable.because(format!("{url}: got {} of {size} bytes", part.length())));
        }
        if let Err(failure) = stated.verify(hasher, from) {
            part.restart(None)?;
            return Err(failure);
        }
        Ok(modified.map(Into::into).or(entry.modified))
    }
}

fn wanting_checksum(request: RequestBuilder, entry: &Entry) -> RequestBuilder {
    request.header("Want-Digest", if entry.size <= LARGEST_FOR_MD5 { "md5" } else { "adler32" })
}

/// The whole file's checksum, if the server has sent one.
struct Stated(Option<Checksum>);

impl Stated {
    fn by(reply: &Response) -> Self {
        let declared = declared_checksums(reply.headers()).unwrap_or_default();
        Self(declared.into_iter().find(|(field, _)| *field == "Digest").map(|(_, checksum)| checksum))
    }

    fn hasher(&self) -> Hasher {
        Hasher::new(self.0.as_ref().map(|(algorithm, _)| *algorithm))
    }

    fn verify(self, hasher: Hasher, from: &RemotePath) -> Result<()> {
        if hasher.finish().contradicts(&self.0.into_iter().collect()) {
            return Err(
                Kind::Other.because(format!("{from}: what arrived does not have the server's checksum"))
            );
        }
        Ok(())
    }
}

/// The file's size, if this reply goes on exactly where `part` ends, in the same version.
/// A server may honour Range and ignore If-Range, so the tag is compared here too.
fn continues(reply: &Response, part: &Part) -> Option<u64> {
    let range = reply.headers().typed_get::<ContentRange>()?;
    let fits = reply.status() == StatusCode::PARTIAL_CONTENT
        && range.bytes_range()?.0 == part.length()
        && strong_tag(reply)? == part.tag()?;
    range.bytes_len().filter(|_| fits)
}

fn strong_tag(reply: &Response) -> Option<&str> {
    reply.headers().get(ETAG)?.to_str().ok().filter(|tag| tag.starts_with('"'))
}

async fn receive(
    mut reply: Response,
    to: &mut impl Write,
    bar: &ProgressBar,
    mut hasher: Hasher,
) -> Result<Hasher> {
    let url = reply.url().clone();
    let broken = |error: reqwest::Error| {
        Kind::Unavailable.because(format!("{url}: {}", describe(&error.without_url())))
    };
    while let Some(chunk) =
        tokio::time::timeout(PATIENCE, reply.chunk()).await.map_err(|_| silent(&url))?.map_err(broken)?
    {
        to.write_all(&chunk)?;
        bar.inc(chunk.len() as u64);
        hasher = hasher.update(&[chunk]);
    }
    Ok(hasher)
}
