//! `fedav check`

mod certificate;
mod clock;
mod listener;
mod logins;
mod report;
mod rules;

use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use self::report::Report;
use super::{ConfigFile, Outcome};
use crate::access::{Access, Quotas};
use crate::base::address::Domain;
use crate::bridge::Bridge;
use crate::config::Config;
use crate::federation::{Federation, Finding};
use crate::namespace::Namespace;
use crate::state::{Db, DbError};

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    config: ConfigFile,
    /// Test this address's way to its identity provider, in place of the listed ones. No password is asked for
    #[arg(value_name = "USER@DOMAIN", value_parser = user)]
    user: Option<(Option<String>, Domain)>,
}

fn user(text: &str) -> Result<(Option<String>, Domain), String> {
    let name = text.rsplit_once('@').map(|(name, _)| name.to_owned()).filter(|name| !name.is_empty());
    Ok((name, super::domain(text)?))
}

pub(super) async fn run(arguments: Arguments) -> Outcome {
    let config = Arc::new(arguments.config.load()?);
    let mut report = Report::default();
    report.add("configuration", [Ok(format!("{} is valid", config.file.display()))]);
    report.add("server", listener::check(&config.server));
    report.warn("server", listener::warning(&config.server));
    report.add("certificate", certificate::check_files(&config.server));
    if let Some(settings) = &config.bridge {
        let name = arguments.user.as_ref().filter(|(_, domain)| settings.domain.covers(domain));
        let findings = match Bridge::open(&config).await {
            Ok(bridge) => bridge.check(name.and_then(|(name, _)| name.as_deref())).await,
            Err(error) => vec![Err(error.to_string())],
        };
        report.add("bridge", findings);
        if settings.service_providers.is_empty()
            && settings.service_provider_domains.is_empty()
            && settings.sources.is_empty()
        {
            report.add("bridge", [Err("it answers no service; add a [[bridge.service_provider]]".into())]);
        }
    }
    let is_gateway =
        config.bridge.is_none() || !config.mounts.is_empty() || config.federation.admits_anyone();
    if let (Some(settings), Some((_, domain))) = (&config.bridge, &arguments.user)
        && !is_gateway
        && !settings.domain.covers(domain)
    {
        report.add("bridge", [Err(format!("it speaks for {}, and not for {domain}", settings.domain))]);
    }
    if !is_gateway && config.server.acme.is_none() {
        return report.finish();
    }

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
    certificate::check_acme(&config, &db, &mut report).await;
    if is_gateway {
        check_gateway(&config, &db, arguments.user.map(|(_, domain)| domain), &mut report).await?;
    }
    report.finish()
}

async fn check_gateway(
    config: &Arc<Config>,
    db: &Db,
    domain: Option<Domain>,
    report: &mut Report,
) -> Outcome<()> {
    report.add("clock", clock::check(config, db).await);
    let live = Arc::new(ArcSwap::new(config.clone()));
    let quotas = Quotas::new(&live, db);
    let access = match Namespace::open(config, db, quotas.clone()).await {
        Ok(namespace) => {
            check_mounts(&namespace, report).await?;
            let access = Access::open(&live, db, &namespace, &quotas).await;
            access.map_err(|error| report.add("rules", [Err(error.to_string())])).ok()
        }
        Err(error) => {
            report.add("mounts", [Err(error.to_string())]);
            None
        }
    };
    let federation = Federation::open(config, db).await;
    let federation = federation.map_err(|error| report.add("federation", [Err(error.to_string())])).ok();
    if let Some(federation) = &federation {
        logins::check(config, federation, domain, report).await;
    }
    if let Some(access) = &access {
        rules::check_stored(access, report).await;
    }
    if let (Some(access), Some(federation)) = (access, federation) {
        rules::check_configured(config, &access, &federation, report).await;
    }
    Ok(())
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
        report.warn(&subject, findings.warnings);
    }
    if stop.is_cancelled() { Err(std::io::ErrorKind::Interrupted.into()) } else { Ok(()) }
}

async fn writable_database(config: &Config) -> Result<Db, DbError> {
    let db = Db::open(config).await?;
    db.execute("UPDATE schema_versions SET version = version WHERE version = 1", &[]).await?;
    Ok(db)
}
