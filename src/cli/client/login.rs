//! `fedav login`

use http::Method;
use serde_json::json;

use super::failure::{Kind, Result};
use super::home::Identity;
use super::server::{Server, fedav_origin};
use super::user::User;
use super::{Login, memory, state};
use crate::cli::terminal;

pub(super) async fn run(arguments: Login) -> Result<()> {
    let Login { url, name, days, read_only, folder, identity } = arguments;
    // One that is limited is meant for another program, and would make later commands fail.
    let is_kept = !identity.no_session && !read_only && folder == "/";
    let (user, origin) = (User::new(Identity { no_session: true, ..identity })?, url.origin());
    let address = user.home().await?.user();
    let own_origin = fedav_origin(&user, &url).await?;
    let own_origin = own_origin.ok_or_else(|| Kind::Other.because(format!("{origin} is no fedav server")))?;
    let server = Server::with_session(&user, &url, &own_origin).await?;
    let order = json!({ "name": name, "days": days, "read_only": read_only, "folder": folder });
    let issued = server.call(Method::POST, "app-passwords", Some(&order)).await;
    server.leave().await;
    let issued = issued?;
    let password =
        issued["password"].as_str().ok_or_else(|| Kind::Other.because("the server sent no password"))?;
    terminal::print(&terminal::printable(password))?;
    let ends = issued["ends"].as_i64().and_then(chrono::DateTime::from_timestamp_secs).unwrap_or_default();
    eprintln!("Mount {origin}/ as {address} with this password. It works until {}.", ends.date_naive());
    if is_kept {
        let told = |()| eprintln!("Further commands use it too, until fedav logout.");
        state::warn(memory::keep_login(address, &origin, password).map(told));
    }
    Ok(())
}
