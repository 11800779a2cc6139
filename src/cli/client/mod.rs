//! `fedav login`, `ls`, `get`, `put`, `rm` and `logout`: a client that takes the password to the
//! home IdP itself.

mod address;
mod download;
mod failure;
mod home;
mod listing;
mod memory;
mod part;
mod progress;
mod server;
mod upload;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Subcommand};
use http::Method;
use serde_json::json;

use self::address::RemotePath;
use self::failure::{Failure, Kind, Result, Tally};
use self::home::{Home, Identity};
use self::memory::Memory;
use self::server::Server;
use super::{Outcome, terminal};
use crate::base::address::Address;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Sign in at your institute and print a new app password; reads FEDAV_PASSWORD or prompts
    Login(Login),
    /// List folders at fedav or at any SAML-protected store
    Ls(List),
    /// Download files, going on where an earlier attempt stopped
    Get(Get),
    /// Upload files
    Put(Put),
    /// Delete files
    Rm(Remove),
    /// Forget the sessions that ls, get, put and rm keep on this machine
    Logout {
        /// Your address, such as name@institute.example
        #[arg(long, value_name = "ID", env = "FEDAV_USER", value_parser = Address::parse)]
        user: Address,
    },
}

#[derive(Args)]
pub(super) struct Login {
    /// The fedav server
    #[arg(value_parser = RemotePath::parse)]
    url: RemotePath,
    /// What the portal calls this app password
    #[arg(long, default_value = "fedav login")]
    name: String,
    /// How long it works [default: 90, or as long as the server allows]
    #[arg(long)]
    days: Option<u32>,
    /// Let it read only
    #[arg(long)]
    read_only: bool,
    /// Let it reach this folder only
    #[arg(long, value_name = "PATH", default_value = "/")]
    folder: String,
    #[command(flatten)]
    identity: Identity,
}

#[derive(Args)]
pub(super) struct List {
    /// Folders or files
    #[arg(required = true, value_name = "URL", value_parser = RemotePath::parse)]
    urls: Vec<RemotePath>,
    /// Show sizes in bytes, and times in UTC
    #[arg(short, long)]
    long: bool,
    #[command(flatten)]
    identity: Identity,
}

#[derive(Args)]
pub(super) struct Get {
    /// URLs, then optionally a local file or folder, or - for standard output
    #[arg(required = true, value_name = "URL... [TO]")]
    places: Vec<PathBuf>,
    #[command(flatten)]
    copying: Copying,
    #[command(flatten)]
    identity: Identity,
}

#[derive(Args)]
pub(super) struct Put {
    /// Local files, or - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// A folder to put them in, or the new name of a single one
    #[arg(value_parser = RemotePath::parse)]
    url: RemotePath,
    #[command(flatten)]
    copying: Copying,
    #[command(flatten)]
    identity: Identity,
}

#[derive(Args, Clone, Copy)]
struct Copying {
    /// Copy folders with all that is in them
    #[arg(short, long)]
    recursive: bool,
    /// Fail for a file that exists, instead of replacing it
    #[arg(short, long)]
    no_clobber: bool,
}

#[derive(Args)]
pub(super) struct Remove {
    /// Files, or with --recursive folders
    #[arg(required = true, value_name = "URL", value_parser = RemotePath::parse)]
    urls: Vec<RemotePath>,
    /// Delete folders with all that is in them
    #[arg(short, long)]
    recursive: bool,
    #[command(flatten)]
    identity: Identity,
}

/// A command does one thing at a time on the main thread, so its calls to the disk and the
/// terminal may block.
pub(super) async fn run(command: Command) -> Outcome {
    let tally = Tally::default();
    let outcome = match command {
        Command::Login(arguments) => log_in(arguments).await,
        Command::Ls(arguments) => list(arguments, &tally).await,
        Command::Get(arguments) => download::run(arguments, &tally).await,
        Command::Put(arguments) => upload::run(arguments, &tally).await,
        Command::Rm(arguments) => remove(arguments, &tally).await,
        Command::Logout { user } => Memory::load(&user).forget_sessions(),
    };
    outcome.unwrap_or_else(|failure| tally.report(&failure));
    Ok(ExitCode::from(tally.exit_code()))
}

async fn log_in(arguments: Login) -> Result<()> {
    let Login { url, name, days, read_only, folder, identity } = arguments;
    let home = Home::find(Identity { no_session: true, ..identity }).await?;
    let order = json!({ "name": name, "days": days, "read_only": read_only, "folder": folder });
    let issue = Server::visit(&home, &url, async |server| match server.is_fedav() {
        true => server.call(Method::POST, "app-passwords", Some(&order)).await,
        false => Err(Kind::Other.because(format!("{} is no fedav server", url.origin()))),
    });
    let issued = issue.await?;
    let password =
        issued["password"].as_str().ok_or_else(|| Kind::Other.because("the server sent no password"))?;
    terminal::print(&terminal::printable(password))?;
    let ends = issued["ends"]
        .as_i64()
        .and_then(|ends| chrono::DateTime::from_timestamp(ends, 0))
        .unwrap_or_default();
    eprintln!(
        "Mount {}/ as {} with this password. It works until {}.",
        url.origin(),
        home.user(),
        ends.date_naive()
    );
    Ok(())
}

async fn list(arguments: List, tally: &Tally) -> Result<()> {
    let home = Home::find(arguments.identity).await?;
    for url in &arguments.urls {
        let show = Server::visit(&home, url, async |server| {
            let entry = listing::require(server, url).await?;
            let mut entries =
                if entry.is_folder { listing::members(server, url).await? } else { vec![entry] };
            entries.sort_by(|a, b| a.name.cmp(&b.name));
            if arguments.urls.len() > 1 {
                terminal::print(&format!("{url}:"))?;
            }
            entries.iter().try_for_each(|entry| Ok(terminal::print(&listing::line(entry, arguments.long))?))
        });
        tally.go_on(show.await)?;
    }
    Ok(())
}

async fn remove(arguments: Remove, tally: &Tally) -> Result<()> {
    let home = Home::find(arguments.identity).await?;
    for url in &arguments.urls {
        let removal = Server::visit(&home, url, async |server| {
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
    failure::require_done(server.send(Method::DELETE, &at.url(is_folder), |request| request).await?).await
}
