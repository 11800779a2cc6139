//! `fedav trust`

use std::io::{self, BufWriter, Write};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Instant;

use clap::Subcommand;

use super::terminal::{self, printable};
use super::{ConfigFile, Outcome};
use crate::base::address::Domain;
use crate::federation::{Federation, ServiceRow, TrustRow, digest_aggregate};
use crate::saml::mdq::Signer;
use crate::state::Db;
use crate::state::trust::forget_faults;
use crate::trust::Identity;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Print this node's public key, for the [[federation.peer]] entries of others
    Key(ConfigFile),
    /// Print the certificate that signs this node's answers to metadata queries
    Certificate(ConfigFile),
    /// List every known identity provider and service with its value and path
    List {
        #[command(flatten)]
        config: ConfigFile,
        /// Print the whole graph as JSON
        #[arg(long)]
        json: bool,
    },
    /// Show why the users of a domain are admitted or refused; exits with 1 if they are refused
    Explain {
        /// A domain, or an address in it
        #[arg(value_parser = super::domain)]
        domain: Domain,
        #[command(flatten)]
        config: ConfigFile,
    },
    /// Clear the faults that lower an identity provider's value, once their cause is mended
    Forgive {
        entity_id: String,
        #[command(flatten)]
        config: ConfigFile,
    },
    /// The server runs this to check an aggregate in a process of its own
    #[command(hide = true)]
    DigestAggregate { certificates: Vec<String> },
}

pub(super) async fn run(command: Command) -> Outcome {
    match command {
        Command::Key(file) => {
            terminal::print(&Identity::load(&file.load()?.server.data_dir)?.key.to_string())?
        }
        Command::Certificate(file) => {
            terminal::print(Signer::new(&file.load()?.server.data_dir).certificate().await?.trim_end())?
        }
        Command::DigestAggregate { certificates } => digest_aggregate(&certificates)?,
        Command::List { config, json } => match list(&*caught_up(&config).await?, json) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => return Err(error.into()),
            _ => {}
        },
        Command::Forgive { entity_id, config } => {
            if !forget_faults(&Db::open(&config.load()?).await?, &entity_id).await? {
                return Err(format!("no faults are recorded for {entity_id}").into());
            }
        }
        Command::Explain { domain, config } => {
            let findings = caught_up(&config).await?.check(&domain).await;
            for Ok(line) | Err(line) in &findings {
                terminal::print(&printable(line))?;
            }
            let admitted = findings.iter().all(Result::is_ok);
            terminal::print(&format!(
                "users of {domain} are {}",
                if admitted { "admitted" } else { "refused" }
            ))?;
            return Ok(if admitted { ExitCode::SUCCESS } else { ExitCode::FAILURE });
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// The stored table, with whatever the peers know beyond it.
async fn caught_up(file: &ConfigFile) -> Outcome<Arc<Federation>> {
    let config = Arc::new(file.load()?);
    let db = Db::open(&config).await?;
    let federation = Federation::open(&config, &db).await.map_err(|error| config.blame(error))?;
    for problem in federation.catch_up().await.into_iter().filter_map(Result::err) {
        eprintln!("warning: {}", printable(&problem));
    }
    Ok(federation)
}

fn list(federation: &Federation, json: bool) -> io::Result<()> {
    let mut output = BufWriter::new(io::stdout().lock());
    if json {
        writeln!(output, "{}", serde_json::json!(federation.graph()))?;
        return output.flush();
    }
    let began = Instant::now();
    let table = federation.table();
    let took = began.elapsed();
    let width =
        |field: fn(&TrustRow) -> &str| table.iter().map(|row| field(row).len()).fold(6, usize::max).min(60);
    let (domains, idps) = (width(|row| &row.domain), width(|row| &row.entity_id));
    writeln!(output, "VALUE  STATUS   {:domains$}  {:idps$}  PATH", "DOMAIN", "IDP")?;
    for TrustRow { entity_id, domain, value, needs_dnssec, refusal, path } in &table {
        let (status, note) = match refusal {
            Some(reason) => ("refused", format!(" ({reason})")),
            None => (if *needs_dnssec { "dnssec" } else { "trusted" }, String::new()),
        };
        let path: Vec<_> =
            std::iter::once("this node").chain(path.iter().map(|(_, name)| name.as_str())).collect();
        writeln!(
            output,
            "{value:.3}  {status:7}  {domain:domains$}  {entity_id:idps$}  {}{note}",
            path.join(" -> ")
        )?;
    }
    // A gateway's entry for itself is no news.
    let mut services = federation.services();
    services.retain(|service| service.entity_id != federation.service_provider().entity_id());
    if !services.is_empty() {
        writeln!(output, "\nVALUE  STATUS   SERVICE  PATH")?;
    }
    for ServiceRow { entity_id, value, reason, path } in services {
        let (status, note) =
            reason.map_or(("trusted", String::new()), |reason| ("refused", format!(" ({reason})")));
        let path: String = path.iter().map(|url| format!(" -> {url}")).collect();
        writeln!(output, "{value:.3}  {status:7}  {entity_id}  this node{path}{note}")?;
    }
    output.flush()?;
    eprintln!("{} entries, computed in {} ms", table.len(), took.as_millis());
    Ok(())
}
