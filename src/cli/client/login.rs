//! `fedav login`

use http::Method;
use serde_json::json;

use super::failure::{Kind, Result};
use super::home::Identity;
use super::server::{Server, find_fedav};
use super::user::User;
use super::{Login, memory, state};
use crate::cli::terminal;

pub(super) async fn run(arguments: Login) -> Result<()> {
    let Login { url, name, days, read_only, folder, identity } = arguments;
    // One that is limited is meant for another program, and would make later commands fail.
    let is_kept = !identity.no_session && !read_only && folder == "/";
    let user = User::new(Identity { no_session: true, ..identity })?;
    let address = user.home().await?.user();
    let found = find_fedav(&user, &url).await?;
    let (top, own_origin) =
        found.ok_or_else(|| Kind::Other.because(format!("{} is no fedav server", url.site())))?;
    let (server, site) = (Server::with_session(&user, &top, &own_origin).await?, top.site());
    let order = json!({ "name": name, "days": days, "read_only": read_only, "folder": folder });
    let issued = server.call(Method::POST, "app-passwords", Some(&order)).await;
    server.leave().await;
    let issued = issued?;
    let password =
        issued["password"].as_str().ok_or_else(|| Kind::Other.because("the server sent no password"))?;
    terminal::print(&terminal::printable(password))?;
    let ends = issued["ends"].as_i64().and_then(chrono::DateTime::from_timestamp_secs).unwrap_or_default();
    eprintln!("Mount {site}/ as {address} with this password. It works until {}.", ends.date_naive());
    if is_kept {
        let told = |()| eprintln!("Further commands use it too, until fedav logout.");
        state::warn(memory::keep_login(address, &site, password).map(told));
    }
    Ok(())
}
