//! `fedav check`

mod certificate;
mod clock;

use std::process::ExitCode;
use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use super::{ConfigFile, Outcome, terminal};
use crate::access::{Access, Quotas};
use crate::base::address::Domain;
use crate::config::Config;
use crate::federation::{Federation, Finding};
use crate::namespace::Namespace;
use crate::state::{Db, DbError};

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    config: ConfigFile,
    /// Also test DNS, trust and metadata for this address. No password is asked for
    #[arg(value_name = "USER@DOMAIN", value_parser = super::domain)]
    domain: Option<Domain>,
}

#[derive(Default)]
struct Report {
    failed: Vec<String>,
}

impl Report {
    fn add(&mut self, subject: &str, findings: impl IntoIterator<Item = Finding>) {
        for finding in findings {
            let (verdict, text) = match &finding {
                Ok(text) => ("ok", text),
                Err(text) => ("FAILED", text),
            };
            say(verdict, subject, text);
            if finding.is_err() && !self.failed.iter().any(|known| known == subject) {
                self.failed.push(subject.to_owned());
            }
        }
    }
}

fn say(verdict: &str, subject: &str, text: &str) {
    // Without a reader, the exit code still tells.
    let _ = terminal::print(&format!("{verdict:6} {subject}: {}", terminal::printable(text)));
}

pub(super) async fn run(arguments: Arguments) -> Outcome {
    let config = Arc::new(arguments.config.load()?);
    let mut report = Report::default();
    report.add("configuration", [Ok(format!("{} is valid", config.file.display()))]);
    report.add("certificate", certificate::check(&config.server));

    // Without its own database, the other parts are tried on an empty one.
    let spare = tempfile::tempdir()?;
    let db = match writable_database(&config).await {
        Ok(db) => {
            let engine = if db.is_shared() { "PostgreSQL" } else { "SQLite" };
            report.add("database", [Ok(format!("{engine} takes writes and has this version's schema"))]);
            db
        }
        Err(error) => {
            report.add("database", [Err(config.server.blame_database(error).to_string())]);
            Db::open_sqlite(&spare.path().join("spare.db")).await?
        }
    };
    report.add("clock", clock::check(&config, &db).await);

    let live = Arc::new(ArcSwap::new(config.clone()));
    let quotas = Quotas::new(&live, &db);
    match Namespace::open(&config, &db, quotas.clone()).await {
        Ok(namespace) => {
            check_mounts(&namespace, &mut report).await?;
            match async { Access::open(&live, &db, &namespace, &quotas).await?.problems().await }.await {
                Ok([errors, warnings]) => {
                    report
                        .add("rules", errors.is_empty().then(|| Ok("every stored rule is readable".into())));
                    report.add("rules", errors.into_iter().map(Err));
                    warnings.iter().for_each(|warning| say("warn", "groups", warning));
                }
                Err(error) => report.add("rules", [Err(error.to_string())]),
            }
        }
        Err(error) => report.add("mounts", [Err(error.to_string())]),
    }
    match Federation::open(&config, &db).await {
        Ok(federation) => {
            report.add("federation", [Ok("the keys and certificates load".into())]);
            report.add("federation", federation.catch_up().await);
            federation.warnings().iter().for_each(|warning| say("warn", "federation", warning));
            let gaps = federation.service_provider().registration_gaps();
            let fits = "the metadata has what saml2int, R&S, the Code of Conduct and Sirtfi ask for";
            report.add("registration", gaps.is_empty().then(|| Ok(fits.into())));
            for gap in gaps {
                match gap.breaks_claim {
                    true => report.add("registration", [Err(gap.advice)]),
                    false => say("warn", "registration", &gap.advice),
                }
            }
            if let Some(domain) = arguments.domain {
                report.add(domain.as_str(), federation.check(&domain).await);
            }
        }
        Err(error) => report.add("federation", [Err(error.to_string())]),
    }
    if report.failed.is_empty() {
        return Ok(ExitCode::SUCCESS);
    }
    Err(format!("these checks failed: {}", report.failed.join(", ")).into())
}

/// Ctrl-C waits for a trial's files to be removed, unless it is pressed again.
async fn check_mounts(namespace: &Namespace, report: &mut Report) -> std::io::Result<()> {
    let mut interrupts = signal(SignalKind::interrupt())?;
    let (stop, done) = (CancellationToken::new(), CancellationToken::new());
    let (stopper, _when_done) = (stop.clone(), done.clone().drop_guard());
    tokio::spawn(async move {
        interrupts.recv().await;
        stopper.cancel();
        done.run_until_cancelled(interrupts.recv()).await;
        std::process::exit(130);
    });
    for mount in namespace.mounts().iter().take_while(|_| !stop.is_cancelled()) {
        let (subject, findings) = (format!("mount {}", mount.config.path), mount.check(&stop).await);
        report.add(&subject, findings.steps);
        findings.warnings.iter().for_each(|warning| say("warn", &subject, warning));
    }
    if stop.is_cancelled() { Err(std::io::ErrorKind::Interrupted.into()) } else { Ok(()) }
}

async fn writable_database(config: &Config) -> Result<Db, DbError> {
    let db = Db::open(config).await?;
    db.execute("UPDATE schema_versions SET version = version WHERE version = 1", &[]).await?;
    Ok(db)
}
