//! `fedav bridge`

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use clap::{Args, Subcommand};
use futures::FutureExt;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::{ConfigFile, Outcome, terminal};
use crate::base::blocking::blocking;
use crate::bridge::Bridge;
use crate::bridge::user_file::{self, User};
use crate::config::Config;
use crate::server::{self, Running};

#[derive(Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(super) struct Arguments {
    /// The configuration file, which has a [bridge] section
    #[arg(long, value_name = "FILE", env = "FEDAV_CONFIG", default_value = super::DEFAULT_CONFIG)]
    config: PathBuf,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Print the identity provider's SAML metadata
    Metadata(ConfigFile),
    /// Add a user to a user file, or change one; reads FEDAV_PASSWORD or prompts
    SetUser(SetUser),
    /// Remove a user from a user file
    RemoveUser(UserInFile),
    /// Print a password's hash for a user file; reads FEDAV_PASSWORD or prompts
    Hash,
}

#[derive(Args)]
struct UserInFile {
    /// The user file
    #[arg(long, value_name = "FILE")]
    users: PathBuf,
    /// The part of the user's address before the @
    name: String,
}

#[derive(Args)]
struct SetUser {
    #[command(flatten)]
    user: UserInFile,
    /// The user's groups, separated by commas; replaces the old list
    #[arg(long, value_delimiter = ',')]
    groups: Option<Vec<String>>,
    /// The user's full name
    #[arg(long, value_name = "TEXT")]
    display_name: Option<String>,
    /// The user's mail address
    #[arg(long, value_name = "ADDRESS")]
    mail: Option<String>,
    /// Leave an existing user's password as it is
    #[arg(long)]
    keep_password: bool,
}

pub(super) async fn run(arguments: Arguments) -> Outcome {
    match arguments.command {
        None => serve(&arguments.config).await?,
        Some(Command::Metadata(file)) => {
            terminal::print(&Bridge::open(&Arc::new(file.load()?)).await?.metadata())?
        }
        Some(Command::SetUser(change)) => set_user(change)?,
        Some(Command::RemoveUser(UserInFile { users, name })) => user_file::edit(&users, &name, |old| {
            old.map(|_| None).ok_or_else(|| format!("there is no user {name:?}"))
        })?,
        Some(Command::Hash) => terminal::print(&user_file::hash_password(&terminal::new_password()?)?)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn set_user(change: SetUser) -> Outcome<()> {
    let UserInFile { users, name } = &change.user;
    let password = if change.keep_password { None } else { Some(terminal::new_password()?) };
    let hash = password.as_ref().map(user_file::hash_password).transpose()?;
    user_file::edit(users, name, |old| {
        if old.is_none() && hash.is_none() {
            return Err(format!("there is no user {name:?} whose password could be kept"));
        }
        let old = old.unwrap_or_else(|| User { name: name.clone(), ..User::default() });
        let groups = change.groups.map(|groups| {
            groups.iter().map(|group| group.trim().to_owned()).filter(|group| !group.is_empty()).collect()
        });
        Ok(Some(User {
            name: old.name,
            hash: hash.unwrap_or(old.hash),
            groups: groups.unwrap_or(old.groups),
            display_name: change.display_name.unwrap_or(old.display_name),
            mail: change.mail.unwrap_or(old.mail),
        }))
    })?;
    Ok(())
}

async fn serve(file: &Path) -> Outcome<()> {
    let config = Arc::new(Config::load(file)?);
    let hangups = signal(SignalKind::hangup())?;
    let bridge = Bridge::open(&config).await?;
    let running = listen(bridge.clone(), config).await?;
    tokio::spawn(reload_on(hangups, file.to_owned(), bridge));
    running.until_stopped().await;
    Ok(())
}

/// Serves a bridge in the background, as `[server]` says.
pub(super) async fn listen(bridge: Arc<Bridge>, config: Arc<Config>) -> Outcome<Running> {
    server::start_with(config, Arc::new(move |request| bridge.clone().handle(request).boxed())).await
}

async fn reload_on(mut hangups: Signal, file: PathBuf, bridge: Arc<Bridge>) {
    while hangups.recv().await.is_some() {
        let file = file.clone();
        let reload = async {
            let config = blocking(move || Config::load(&file)).await?;
            Outcome::Ok(bridge.reload(&Arc::new(config)).await?)
        };
        match reload.await {
            Ok(()) => tracing::info!("the bridge's settings were reloaded"),
            Err(error) => tracing::error!(%error, "the bridge keeps its old settings"),
        }
    }
}
