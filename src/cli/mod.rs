//! Commands.

mod admin;
mod bridge;
mod check;
mod client;
mod demo;
mod saml;
mod state;
mod terminal;
mod trust;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};

use crate::base::address::Domain;
use crate::config::{Config, ConfigError};

/// hickory validates DNSSEC 26 calls deep, which overflows the usual 2 MiB in a debug build.
const STACK_BYTES: usize = 4 << 20;

const FILES: &str = "The Debian package has its configuration in /etc/fedav/fedav.toml, keys and state in \
    /var/lib/fedav, and the manual in /usr/share/doc/fedav. Begin with docs/operators/operations.md there.";

/// An error is printed, and the process exits with 1.
type Outcome<T = ExitCode> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

#[derive(Parser)]
#[command(version, about, after_long_help = FILES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the whole system on this machine, with nothing to configure
    Demo(demo::Arguments),
    /// Run the gateway; with no mounts, a trust node alone
    Serve(ConfigFile),
    /// Test the stores, database, certificates, clock, rules and identity providers, or a bridge's directory
    Check(check::Arguments),
    /// Back up the database and keys, or move them to PostgreSQL
    #[command(subcommand)]
    State(state::Command),
    /// Show and manage trust
    #[command(subcommand)]
    Trust(trust::Command),
    /// Run a SAML identity provider over LDAP or a user file
    Bridge(bridge::Arguments),
    /// Manage groups, rules, app passwords and sessions
    Admin(admin::Arguments),
    #[command(flatten)]
    Saml(saml::Command),
    #[command(flatten)]
    Client(client::Command),
    /// Print the completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a folder
    Manual { folder: PathBuf },
}

const DEFAULT_CONFIG: &str = "/etc/fedav/fedav.toml";

#[derive(Args)]
struct ConfigFile {
    /// The configuration file
    #[arg(long, value_name = "FILE", env = "FEDAV_CONFIG", default_value = DEFAULT_CONFIG)]
    config: PathBuf,
}

impl ConfigFile {
    fn load(&self) -> Result<Config, ConfigError> {
        Config::load(&self.config)
    }
}

/// A domain, or an address in it.
fn domain(text: &str) -> Result<Domain, String> {
    Domain::parse(text.rsplit('@').next().unwrap_or(text))
}

pub(crate) fn main() -> ExitCode {
    let command = Cli::parse().command;
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let runtime =
        tokio::runtime::Builder::new_multi_thread().enable_all().thread_stack_size(STACK_BYTES).build();
    let outcome = runtime.map_err(Into::into).and_then(|runtime| {
        let outcome = runtime.block_on(run(command));
        // What had to finish has finished; a read from a hung disk must not keep the process.
        runtime.shutdown_timeout(std::time::Duration::from_secs(2));
        outcome
    });
    crate::server::logging::finish();
    outcome.unwrap_or_else(|error| {
        eprintln!("fedav: {error}");
        ExitCode::FAILURE
    })
}

async fn run(command: Command) -> Outcome {
    match command {
        Command::Demo(arguments) => demo::run(arguments).await,
        Command::Serve(file) => {
            crate::server::start_gateway(file.load()?).await?.until_stopped().await;
            Ok(ExitCode::SUCCESS)
        }
        Command::Check(arguments) => check::run(arguments).await,
        Command::State(command) => state::run(command).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "fedav", &mut script);
            std::io::stdout().write_all(&script)?;
            Ok(ExitCode::SUCCESS)
        }
        Command::Manual { folder } => {
            std::fs::create_dir_all(&folder)
                .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder))
                .map_err(|error| format!("{}: {error}", folder.display()))?;
            Ok(ExitCode::SUCCESS)
        }
        Command::Trust(command) => trust::run(command).await,
        Command::Bridge(arguments) => bridge::run(arguments).await,
        Command::Admin(arguments) => admin::run(arguments).await,
        Command::Saml(command) => saml::run(command).await,
        Command::Client(command) => client::run(command).await,
    }
}
