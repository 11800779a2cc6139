//! `fedav demo`: a gateway, a peer, two institutes and their DNS, in one process.

mod certificate;
mod dns;
mod guide;
mod mounts;
mod setup;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::signal::unix::{SignalKind, signal};

use self::setup::{Configs, Setup};
use super::{Outcome, terminal};
use crate::base::outbound::{Outbound, describe};
use crate::bridge::Bridge;
use crate::server::{self, Running};

const READY_WITHIN: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
#[group(id = "demo")]
pub(super) struct Arguments {
    /// The gateway's address; any but a loopback one gets TLS and random passwords
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
    /// Keep files, keys and configuration here, instead of in a folder that is removed at the end
    #[arg(long, value_name = "FOLDER")]
    data_dir: Option<PathBuf>,
    #[command(flatten)]
    own: mounts::Arguments,
}

struct Institute {
    /// The name of its folder, and the first label of its domain.
    label: &'static str,
    name: &'static str,
    users: &'static [DemoUser],
}

struct DemoUser {
    name: &'static str,
    group: &'static str,
    role: &'static str,
}

/// The gateway lists this one itself.
const ALPHA: Institute = Institute {
    label: "alpha",
    name: "Alpha University (demo)",
    users: &[
        DemoUser { name: "alice", group: "staff", role: "administrator" },
        DemoUser { name: "bob", group: "students", role: "may only read /shared" },
    ],
};

/// The gateway knows this one only through its peer.
const BETA: Institute = Institute {
    label: "beta",
    name: "Beta Institute (demo)",
    users: &[DemoUser { name: "carol", group: "staff", role: "her institute is admitted through a peer" }],
};

pub(super) async fn run(arguments: Arguments) -> Outcome {
    let mut scratch = None;
    let folder = match &arguments.data_dir {
        Some(folder) => std::path::absolute(folder)?,
        None => scratch.insert(tempfile::Builder::new().prefix("fedav-demo-").tempdir()?).path().to_owned(),
    };
    // Nothing is served yet, so the blocking calls in here hold nobody up.
    let mut setup = Setup::reserve(folder, arguments.listen, arguments.own.toml()?)?;
    let dns = dns::start(setup.zone()?).await?;
    // A server hears only the signals that come after its start, so an early one would stop just some.
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    crate::state::keys::expect_new_keys();
    eprintln!("Starting the demo; making its keys takes a few seconds.");
    let servers = tokio::select! {
        biased;
        _ = interrupt.recv() => return Ok(ExitCode::SUCCESS),
        _ = terminate.recv() => return Ok(ExitCode::SUCCESS),
        started = start_servers(&mut setup, dns) => started?,
    };
    let announce = async {
        let client =
            Outbound::new(Some(&setup.certificate()))?.client().no_proxy().timeout(READY_WITHIN).build()?;
        await_admission(&client, &setup).await?;
        try_own_mounts(&client, &setup, &arguments.own).await?;
        terminal::print(&guide::text(&setup, dns, &arguments)?)?;
        std::future::pending().await
    };
    let outcome = tokio::select! {
        _ = futures::future::join_all(servers.into_iter().map(Running::until_stopped)) => Ok(ExitCode::SUCCESS),
        failure = announce => failure,
    };
    // Dragging a file out of one's own mount moves it, perhaps the only copy.
    if let Some(scratch) = scratch.filter(|_| arguments.own.can_change() && setup.has_stored_files()) {
        eprintln!(
            "The files in /home and /shared may be yours, so they stay in {}",
            scratch.keep().join("stores").display()
        );
    }
    outcome
}

async fn start_servers(setup: &mut Setup, dns: SocketAddr) -> Outcome<Vec<Running>> {
    let Configs { institutes, peer, gateway } = setup.write(dns)?;
    let mut servers: Vec<Running> = Vec::new();
    for (bridge, pages) in institutes {
        let listeners = [Arc::new(bridge), Arc::new(pages)];
        let bridge = Bridge::open(&listeners[0]).await?;
        for config in listeners {
            setup.release(&config);
            servers.push(super::bridge::listen(bridge.clone(), config).await?);
        }
    }
    for config in [peer, gateway] {
        setup.release(&config);
        servers.push(server::start_gateway(config).await?);
    }
    Ok(servers)
}

/// Waits until the peer's word has arrived, which shows in a login at its institute.
async fn await_admission(client: &reqwest::Client, setup: &Setup) -> Outcome<()> {
    let login = setup.logins().last().ok_or("the demo has no users")?;
    let (started, mut pause) = (Instant::now(), Duration::from_millis(100));
    loop {
        tokio::time::sleep(pause).await;
        let request = client.get(format!("{}/.fedav/whoami", setup.gateway_origin()));
        let reply = request.basic_auth(&login.address, Some(&login.password)).send().await;
        let reply = reply.map_err(|error| describe(&error))?;
        if reply.status().is_success() {
            return Ok(());
        }
        if started.elapsed() > READY_WITHIN {
            return Err(format!("{} cannot log in: {}", login.address, reply.text().await?.trim()).into());
        }
        pause *= 2;
    }
}

/// A wrong key or a mistyped bucket should show now, with its cause, and not as a client's vague error.
async fn try_own_mounts(client: &reqwest::Client, setup: &Setup, own: &mounts::Arguments) -> Outcome<()> {
    let login = setup.logins().find(|login| login.address == mounts::OWNER).ok_or("the demo has no users")?;
    for path in own.paths() {
        let request = client.get(format!("{}{}/", setup.gateway_origin(), path.to_url()));
        let reply = request.basic_auth(&login.address, Some(&login.password)).send().await;
        let reply = reply.map_err(|error| format!("{path} cannot be listed: {}", describe(&error)))?;
        if !reply.status().is_success() {
            return Err(format!("{path} cannot be listed: {}", reply.text().await?.trim()).into());
        }
    }
    Ok(())
}
