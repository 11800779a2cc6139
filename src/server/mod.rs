//! The listener and what it routes to.

mod activity;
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

use std::sync::Arc;

use arc_swap::ArcSwap;
use connection_limits::ConnectionLimits;
use futures::FutureExt;
use futures::future::BoxFuture;
use gateway::Gateway;
use listener::Listener;
pub(crate) use running::Running;
use tokio::signal::unix::{SignalKind, signal};

use crate::config::Config;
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
        let socket = running::bind(address, "server.metrics_listen").map_err(|error| config.blame(error))?;
        let (gateway, connections) = (gateway.clone(), connections.clone());
        let handler: Handler =
            Arc::new(move |request| gateway.clone().answer_monitor(request, connections.count()).boxed());
        let listener = Listener::new(live.clone(), Arc::default(), handler);
        tokio::spawn(connection::accept(Arc::new(Listener { takes_passwords: false, ..listener }), socket));
    }
    gateway.start().await?;

    let routes = gateway.clone();
    let handler: Handler = Arc::new(move |request| routes.clone().answer(request).boxed());
    Running::start(Listener::new(live, connections, handler), socket, Some(gateway), hang_up).await
}

/// Serves `handler` in the background with the address, TLS and limits of `[server]`.
pub(crate) async fn start_with(config: Arc<Config>, handler: Handler) -> Result<Running, StartError> {
    logging::start(&config.server)?;
    let socket = running::bind(config.server.listen, "server.listen").map_err(|error| config.blame(error))?;
    let listener = Listener::new(Arc::new(ArcSwap::new(config)), Arc::default(), handler);
    Running::start(listener, socket, None, signal(SignalKind::hangup())?).await
}
