//! The command-line client, which takes the password to the home IdP itself.

mod address;
mod arrange;
mod download;
mod failure;
mod home;
mod listing;
mod login;
mod memory;
mod part;
mod progress;
mod resume;
mod server;
mod source;
mod state;
mod unfinished;
mod upload;
mod user;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Subcommand};

use self::address::RemotePath;
use self::failure::{Result, Tally};
use self::home::Identity;
use self::server::Server;
use self::user::User;
use super::{Outcome, terminal};
use crate::base::address::Address;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Sign in at your institute, and print and keep a new app password; reads FEDAV_PASSWORD or prompts
    Login(Login),
    /// List folders at fedav or at any SAML-protected store
    Ls(List),
    /// Download files, going on where an earlier attempt stopped
    Get(Get),
    /// Upload files; to fedav, going on where an earlier attempt stopped
    Put(Put),
    /// List unfinished uploads at fedav, which hold room in a quota
    Uploads(Uploads),
    /// Make folders
    Mkdir(MakeFolder),
    /// Move or rename files and folders within a server
    Mv {
        #[command(flatten)]
        transfer: Transfer,
        /// Fail for a file that exists, instead of replacing it
        #[arg(short, long, help_heading = None)]
        no_clobber: bool,
    },
    /// Copy files within a server
    Cp {
        #[command(flatten)]
        copying: Copying,
        #[command(flatten)]
        transfer: Transfer,
    },
    /// Delete files
    Rm(Remove),
    /// Forget the sessions and app passwords that are kept on this machine
    Logout {
        /// Only those of this address
        #[arg(long, value_name = "ID", env = "FEDAV_USER", value_parser = Address::parse)]
        user: Option<Address>,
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
pub(super) struct Copying {
    /// Copy folders with all that is in them
    #[arg(short, long)]
    recursive: bool,
    /// Fail for a file that exists, instead of replacing it
    #[arg(short, long)]
    no_clobber: bool,
}

#[derive(Args)]
pub(super) struct Uploads {
    /// Only those to this file, or into this folder and below
    #[arg(value_parser = RemotePath::parse)]
    url: RemotePath,
    /// End them, and lose what they have sent
    #[arg(long)]
    end: bool,
    #[command(flatten)]
    identity: Identity,
}

#[derive(Args)]
pub(super) struct MakeFolder {
    /// The new folders
    #[arg(required = true, value_name = "URL", value_parser = RemotePath::parse)]
    urls: Vec<RemotePath>,
    /// Make the folders above them too, and accept those that exist
    #[arg(short, long)]
    parents: bool,
    #[command(flatten)]
    identity: Identity,
}

#[derive(Args)]
pub(super) struct Transfer {
    /// Files or folders
    #[arg(required = true, value_name = "URL", value_parser = RemotePath::parse)]
    sources: Vec<RemotePath>,
    /// A folder to put them in, or the new name of a single one
    #[arg(value_name = "TO", value_parser = RemotePath::parse)]
    target: RemotePath,
    #[command(flatten)]
    identity: Identity,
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
        Command::Login(arguments) => login::run(arguments).await,
        Command::Ls(arguments) => list(arguments, &tally).await,
        Command::Get(arguments) => download::run(arguments, &tally).await,
        Command::Put(arguments) => upload::run(arguments, &tally).await,
        Command::Uploads(arguments) => unfinished::run(arguments, &tally).await,
        Command::Mkdir(arguments) => arrange::make_folders(arguments, &tally).await,
        Command::Mv { transfer, no_clobber } => {
            arrange::transfer("MOVE", transfer, Copying { recursive: true, no_clobber }, &tally).await
        }
        Command::Cp { transfer, copying } => arrange::transfer("COPY", transfer, copying, &tally).await,
        Command::Rm(arguments) => arrange::remove(arguments, &tally).await,
        Command::Logout { user } => memory::forget_logins(user.as_ref()),
    };
    outcome.unwrap_or_else(|failure| tally.report(&failure));
    Ok(ExitCode::from(tally.exit_code()))
}

async fn list(arguments: List, tally: &Tally) -> Result<()> {
    let user = User::new(arguments.identity)?;
    for url in &arguments.urls {
        let show = Server::visit(&user, url, async |server| {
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
