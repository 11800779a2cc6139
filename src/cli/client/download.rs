//! `fedav get`

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use headers::{ContentRange, HeaderMapExt};
use http::header::{ETAG, IF_RANGE, RANGE};
use http::{Method, StatusCode};
use indicatif::ProgressBar;
use reqwest::{RequestBuilder, Response};

use super::address::RemotePath;
use super::failure::{Failure, Kind, Result, Tally, require_status};
use super::home::Home;
use super::part::Part;
use super::server::{PATIENCE, Server, silent};
use super::{Copying, Get, listing, progress};
use crate::base::outbound::describe;

const STANDARD_OUTPUT: &str = "-";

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
    let home = Home::find(identity).await?;
    let mut taken = Vec::new();
    for url in &urls {
        let to =
            if !is_output && to.is_dir() { to.join(url.path.name().unwrap_or_default()) } else { to.clone() };
        let copy = Server::visit(&home, url, async |server| {
            if !is_output && taken.contains(&to) {
                return Err(
                    Kind::Conflict.because(format!("{url} would replace {}, just fetched", to.display()))
                );
            }
            taken.push(to.clone());
            let is_folder = listing::require(server, url).await?.is_folder;
            Download { server, copying, tally }.any(url, is_folder, &to).await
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
    async fn any(&self, from: &RemotePath, is_folder: bool, to: &Path) -> Result<()> {
        let local = |error| Failure::local(to, error);
        match (is_folder, to == Path::new(STANDARD_OUTPUT)) {
            (true, false) if self.copying.recursive => Box::pin(self.folder(from, to)).await,
            (true, _) => Err(Failure::folder(from)),
            (false, true) => self.stream(from, &mut io::stdout()).await,
            _ if to.exists() && (self.copying.no_clobber || to.is_dir()) => {
                Err(Failure::exists(to.display()))
            }
            // A device or a pipe is written to, never replaced.
            _ if to.exists() && !to.is_file() => {
                self.stream(from, &mut File::create(to).map_err(local)?).await
            }
            _ => self.file(from, to).await,
        }
    }

    async fn folder(&self, from: &RemotePath, to: &Path) -> Result<()> {
        let mut members = listing::members(self.server, from).await?;
        // In this order, a member called `x.fedav-part` is fetched after `x` has needed that name.
        members.sort_by(|a, b| a.name.cmp(&b.name));
        if !to.is_dir() {
            fs::create_dir(to).map_err(|error| Failure::local(to, error))?;
        }
        for member in members {
            let copy = async {
                self.any(&from.child(&member.name)?, member.is_folder, &to.join(&member.name)).await
            };
            self.tally.go_on(copy.await)?;
        }
        Ok(())
    }

    async fn stream(&self, from: &RemotePath, to: &mut impl Write) -> Result<()> {
        let reply = self.server.send(Method::GET, &from.url(false), |request| request).await?;
        receive(require_status(reply, StatusCode::OK).await?, to, &ProgressBar::hidden()).await?;
        Ok(to.flush()?)
    }

    /// Tries again for as long as each attempt gets further than any before.
    async fn file(&self, from: &RemotePath, to: &Path) -> Result<()> {
        let local = |error| Failure::local(to, error);
        let mut part = Part::open(to, from.to_string()).map_err(local)?;
        let (bar, mut furthest) = (progress::bar(&from.path), part.length());
        loop {
            match self.attempt(from, &mut part, &bar).await {
                Ok(()) => return part.finish(!self.copying.no_clobber).map_err(local),
                Err(failure) if failure.kind == Kind::Unavailable && part.length() > furthest => {
                    furthest = part.length()
                }
                Err(failure) => return Err(failure),
            }
        }
    }

    async fn attempt(&self, from: &RemotePath, part: &mut Part, bar: &ProgressBar) -> Result<()> {
        let (url, have) = (from.url(false), part.length());
        let resume = |request: RequestBuilder| match part.tag().filter(|_| have > 0) {
            Some(tag) => request.header(RANGE, format!("bytes={have}-")).header(IF_RANGE, tag),
            None => request,
        };
        let mut reply = self.server.send(Method::GET, &url, resume).await?;
        let size = continues(&reply, part);
        if size.is_none() {
            if matches!(reply.status(), StatusCode::PARTIAL_CONTENT | StatusCode::RANGE_NOT_SATISFIABLE) {
                reply = self.server.send(Method::GET, &url, |request| request).await?;
            }
            reply = require_status(reply, StatusCode::OK).await?;
            part.restart(strong_tag(&reply))?;
        }
        let size = size.or(reply.content_length());
        size.into_iter().for_each(|size| bar.set_length(size));
        bar.set_position(part.length());
        bar.reset_eta();
        receive(reply, part, bar).await?;
        match size.filter(|size| *size != part.length()) {
            Some(size) => {
                Err(Kind::Unavailable.because(format!("{url}: got {} of {size} bytes", part.length())))
            }
            None => Ok(()),
        }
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

async fn receive(mut reply: Response, to: &mut impl Write, bar: &ProgressBar) -> Result<()> {
    let url = reply.url().clone();
    let broken = |error: reqwest::Error| {
        Kind::Unavailable.because(format!("{url}: {}", describe(&error.without_url())))
    };
    while let Some(chunk) =
        tokio::time::timeout(PATIENCE, reply.chunk()).await.map_err(|_| silent(&url))?.map_err(broken)?
    {
        to.write_all(&chunk)?;
        bar.inc(chunk.len() as u64);
    }
    Ok(())
}
