//! `fedav uploads`

use http::{Method, StatusCode};
use serde::Deserialize;

use super::Uploads;
use super::failure::{Kind, Result, Tally, require_done, require_status};
use super::server::{PATIENCE, Server};
use super::user::User;
use crate::base::path::TreePath;
use crate::cli::terminal;
use crate::dav::UPLOADS;

#[derive(Deserialize)]
struct Unfinished {
    url: String,
    path: TreePath,
    user: String,
    offset: u64,
    length: u64,
}

pub(super) async fn run(arguments: Uploads, tally: &Tally) -> Result<()> {
    let Uploads { url: at, end, identity } = arguments;
    Server::visit(&User::new(identity)?, &at, async |server| {
        let reply =
            server.send(Method::GET, &server.top.below(UPLOADS), |request| request.timeout(PATIENCE)).await?;
        let all = require_status(reply, StatusCode::OK).await?.json::<Vec<Unfinished>>().await;
        let all = all.map_err(|error| Kind::Unavailable.because(format!("{at}: {}", error.without_url())))?;
        for Unfinished { url, path, user, offset, length } in all {
            let path = server.top.path.join(&path).unwrap_or(path);
            if !path.nfc().starts_with(&at.path.nfc()) {
                continue;
            }
            terminal::print(&terminal::printable(&format!("{offset:>13} of {length:>13} {path} by {user}")))?;
            if end {
                let id =
                    url.rsplit('/').next().unwrap_or_default().replace(|c: char| !c.is_ascii_hexdigit(), "");
                let url = server.top.below(&format!("{UPLOADS}{id}"));
                tally
                    .go_on(require_done(server.send(Method::DELETE, &url, |request| request).await?).await)?;
            }
        }
        Ok(())
    })
    .await
}
