//! `fedav metadata` and `fedav saml-key`

use std::process::ExitCode;

use super::{ConfigFile, Outcome, terminal};
use crate::base::blocking::blocking;
use crate::base::secret::fingerprint;
use crate::saml::{KeyFiles, ServiceProvider};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Print the service provider's SAML metadata
    Metadata(ConfigFile),
    /// Replace the SAML key without an outage: add, then switch, then retire
    #[command(subcommand)]
    SamlKey(KeyStep),
}

#[derive(clap::Subcommand)]
pub(super) enum KeyStep {
    /// Show each key's role and SHA-256 fingerprint
    List(ConfigFile),
    /// Make the next key, and publish it beside the current one
    Add(ConfigFile),
    /// Sign with the next key; the previous one still decrypts
    Switch(ConfigFile),
    /// Delete the previous key
    Retire(ConfigFile),
}

pub(super) async fn run(command: Command) -> Outcome {
    match command {
        Command::Metadata(file) => print_metadata(&file).await,
        Command::SamlKey(step) => blocking(move || change_keys(&step)).await,
    }
}

async fn print_metadata(file: &ConfigFile) -> Outcome {
    let config = file.load()?;
    let provider = ServiceProvider::open(&config).await.map_err(|error| config.blame(error))?;
    terminal::print(provider.metadata_xml().trim_end())?;
    Ok(ExitCode::SUCCESS)
}

fn change_keys(step: &KeyStep) -> Outcome {
    let (KeyStep::List(file) | KeyStep::Add(file) | KeyStep::Switch(file) | KeyStep::Retire(file)) = step;
    let files = KeyFiles::new(&file.load()?.server.data_dir);
    let then = match step {
        KeyStep::List(_) => None,
        KeyStep::Add(_) => {
            files.add().map(|()| Some(", then hand out the new metadata. Switch once every IdP has it"))?
        }
        KeyStep::Switch(_) => {
            files.switch().map(|()| Some(", then hand out the new metadata. Retire once every IdP has it"))?
        }
        KeyStep::Retire(_) => files.retire().map(|()| Some(""))?,
    };
    let ring = files.load()?;
    for (role, key) in [("current", Some(ring.current)), ("next", ring.next), ("previous", ring.previous)] {
        if let Some(key) = key {
            terminal::print(&format!("{role:<8} {}", fingerprint(key.certificate_der())))?;
        }
    }
    if let Some(then) = then {
        eprintln!("Send SIGHUP to every node{then}.");
    }
    Ok(ExitCode::SUCCESS)
}
