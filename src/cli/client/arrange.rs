//! `fedav mkdir`, `mv`, `cp` and `rm`, which move no bytes through this machine.

use http::{Method, StatusCode};

use super::address::RemotePath;
use super::failure::{Failure, Kind, Result, Tally, require_done};
use super::server::Server;
use super::user::User;
use super::{Copying, MakeFolder, Remove, Transfer, listing};

pub(super) async fn make_folders(arguments: MakeFolder, tally: &Tally) -> Result<()> {
    let user = User::new(arguments.identity)?;
    for url in &arguments.urls {
        let making = Server::visit(&user, url, async |server| {
            match make_folder(server, url, arguments.parents).await? {
                false if !arguments.parents => Err(Failure::exists(url)),
                _ => Ok(()),
            }
        });
        tally.go_on(making.await)?;
    }
    Ok(())
}

/// False if the folder is there already.
pub(super) async fn make_folder(server: &Server<'_>, at: &RemotePath, with_parents: bool) -> Result<bool> {
    match listing::look_up(server, at).await? {
        Some(entry) if entry.is_folder => return Ok(false),
        Some(_) => return Err(Failure::exists(at)),
        // Such a store has no folders to make.
        None if server.is_s3_style.get() => return Ok(true),
        None => {}
    }
    if let Some(parent) = at.parent().filter(|_| with_parents) {
        Box::pin(make_folder(server, &parent, true)).await?;
    }
    let reply = server.send(listing::method("MKCOL")?, &at.url(true), |request| request).await?;
    // Another command may have made it just now.
    if reply.status() == StatusCode::METHOD_NOT_ALLOWED && listing::is_folder(server, at).await? {
        return Ok(false);
    }
    require_done(reply).await.map(|()| true)
}

/// `method` is COPY or MOVE.
pub(super) async fn transfer(
    method: &str,
    arguments: Transfer,
    copying: Copying,
    tally: &Tally,
) -> Result<()> {
    let Transfer { sources, target, identity } = arguments;
    if let Some(foreign) = sources.iter().find(|source| source.origin() != target.origin()) {
        return Err(
            Kind::Usage.because(format!("{foreign} is at another server than {target}; use get and put"))
        );
    }
    let user = User::new(identity)?;
    Server::visit(&user, &target, async |server| {
        let goes_inside = listing::is_folder(server, &target).await?;
        if !goes_inside && (target.names_folder || sources.len() > 1) {
            return Err(Kind::Conflict.because(format!("{target} is no folder")));
        }
        let mut taken = Vec::new();
        for from in &sources {
            let one = async {
                let to = if goes_inside {
                    target.child(from.path.name().unwrap_or_default())?
                } else {
                    target.clone()
                };
                // What this command has just put there may be the only copy.
                let no_clobber = copying.no_clobber || taken.contains(&to.path.nfc());
                taken.push(to.path.nfc());
                transfer_one(server, method, from, &to, Copying { no_clobber, ..copying }).await
            };
            tally.go_on(one.await)?;
        }
        Ok(())
    })
    .await
}

/// Only a file replaces anything, and only a file: WebDAV would delete a folder with all that is in it.
async fn transfer_one(
    server: &Server<'_>,
    method: &str,
    from: &RemotePath,
    to: &RemotePath,
    copying: Copying,
) -> Result<()> {
    let is_folder = listing::require(server, from).await?.is_folder;
    if is_folder && !copying.recursive {
        return Err(Failure::folder(from));
    }
    let is_onto_file = listing::look_up(server, to).await?.is_some_and(|old| !old.is_folder);
    let overwrite = if is_onto_file && !is_folder && !copying.no_clobber { "T" } else { "F" };
    let finish = |request: reqwest::RequestBuilder| {
        request.header("Destination", to.url(is_folder).as_str()).header("Overwrite", overwrite)
    };
    let reply = server.send(listing::method(method)?, &from.url(is_folder), finish).await?;
    if reply.status() == StatusCode::PRECONDITION_FAILED && overwrite == "F" {
        return Err(Failure::exists(to));
    }
    require_done(reply).await
}

pub(super) async fn remove(arguments: Remove, tally: &Tally) -> Result<()> {
    let user = User::new(arguments.identity)?;
    for url in &arguments.urls {
        let removal = Server::visit(&user, url, async |server| {
            let is_folder = listing::require(server, url).await?.is_folder;
            if is_folder && !arguments.recursive {
                return Err(Failure::folder(url));
            }
            delete(server, url, is_folder).await
        });
        tally.go_on(removal.await)?;
    }
    Ok(())
}

async fn delete(server: &Server<'_>, at: &RemotePath, is_folder: bool) -> Result<()> {
    if is_folder && server.is_s3_style.get() {
        for member in listing::members(server, at).await? {
            Box::pin(delete(server, &at.child(&member.name)?, member.is_folder)).await?;
        }
    }
    require_done(server.send(Method::DELETE, &at.url(is_folder), |request| request).await?).await
}
