//! The listener and what it routes to.

pub(crate) mod acme;
mod activity;
mod base_path;
mod connection;
mod connection_limits;
mod cors;
mod exchange;
mod fragments;
mod gateway;
mod health;
mod linger;
mod links;
mod listener;
pub(crate) mod logging;
mod mdq;
mod metrics;
mod peers;
mod request_log;
mod running;
mod streams;
pub(crate) mod tls;
mod windows;

use std::net::SocketAddr;
use std::sync::Arc;

use acme::Acme;
use arc_swap::ArcSwap;
use connection_limits::ConnectionLimits;
use futures::FutureExt;
use futures::future::BoxFuture;
use gateway::Gateway;
use listener::Listener;
pub(crate) use running::Running;
use tokio::signal::unix::{SignalKind, signal};

use crate::config::{Config, LiveConfig};
use crate::state::Db;
use crate::web::{Request, Response};

pub(crate) type Handler = Arc<dyn Fn(Request) -> BoxFuture<'static, Response> + Send + Sync>;
pub(crate) type StartError = Box<dyn std::error::Error + Send + Sync>;

/// Starts a gateway, which serves in the background.
pub(crate) async fn start_gateway(config: Config) -> Result<Running, StartError> {
    // Starting can take seconds, and a reload that is asked for meanwhile would end the process.
    let hang_up = signal(SignalKind::hangup())?;
    logging::start(&config.server)?;
    let config = Arc::new(config);
    let live = Arc::new(ArcSwap::new(config.clone()));
    let gateway = Gateway::open(&live).await?;
    let connections = Arc::<ConnectionLimits>::default();

    let socket = running::bind(config.server.listen, "server.listen").map_err(|error| config.blame(error))?;
    if let Some(address) = config.server.metrics_listen {
        let (gateway, connections) = (gateway.clone(), connections.clone());
        let handler: Handler =
            Arc::new(move |request| gateway.clone().answer_monitor(request, connections.count()).boxed());
        serve_plainly(&live, address, "server.metrics_listen", handler)?;
    }
    gateway.start().await?;

    let routes = gateway.clone();
    let handler: Handler = Arc::new(move |request| routes.clone().answer(request).boxed());
    let acme = start_acme(&live, &gateway.db).await?;
    Running::start(
        Listener { acme, ..Listener::new(live, connections, handler) },
        socket,
        Some(gateway),
        hang_up,
    )
    .await
}

/// Serves `handler` in the background with the address, TLS and limits of `[server]`.
pub(crate) async fn start_with(config: Arc<Config>, handler: Handler) -> Result<Running, StartError> {
    logging::start(&config.server)?;
    let socket = running::bind(config.server.listen, "server.listen").map_err(|error| config.blame(error))?;
    let live = Arc::new(ArcSwap::new(config.clone()));
    let mut listener = Listener::new(live.clone(), Arc::default(), handler);
    if config.server.acme.is_some() {
        let db =
            Db::open(&config).await.map_err(|error| config.blame(config.server.blame_database(error)))?;
        listener.acme = start_acme(&live, &db).await?;
    }
    Running::start(listener, socket, None, signal(SignalKind::hangup())?).await
}

async fn start_acme(live: &LiveConfig, db: &Db) -> Result<Option<Arc<Acme>>, StartError> {
    let config = live.load_full();
    let Some(acme) = Acme::open(&config, db).await.map_err(|error| config.blame(error))? else {
        return Ok(None);
    };
    if let Some(address) = config.server.acme.as_ref().and_then(|settings| settings.http_listen) {
        let acme = acme.clone();
        let handler: Handler = Arc::new(move |request| acme.clone().answer_http(request).boxed());
        serve_plainly(live, address, "server.acme.http_listen", handler)?;
    }
    acme.start().await;
    Ok(Some(acme))
}

/// Serves a further port, which has neither TLS nor logins.
fn serve_plainly(
    live: &LiveConfig,
    address: SocketAddr,
    key: &str,
    handler: Handler,
) -> Result<(), StartError> {
    let socket = running::bind(address, key).map_err(|error| live.load().blame(error))?;
    let listener =
        Listener { takes_passwords: false, ..Listener::new(live.clone(), Arc::default(), handler) };
    tokio::spawn(connection::accept(Arc::new(listener), socket));
    Ok(())
}
