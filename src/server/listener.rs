//! What all connections to one port have in common.

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::Handler;
use super::acme::Acme;
use super::connection_limits::ConnectionLimits;
use super::windows::Windows;
use crate::config::LiveConfig;

pub(super) struct Listener {
    pub(super) config: LiveConfig,
    pub(super) tls: ArcSwapOption<rustls::ServerConfig>,
    /// It has the certificate, in place of `tls`.
    pub(super) acme: Option<Arc<Acme>>,
    /// If so, plain HTTP is served only where it crosses no open network.
    pub(super) takes_passwords: bool,
    pub(super) handler: Handler,
    pub(super) connections: Arc<ConnectionLimits>,
    pub(super) windows: Windows,
    pub(super) stopping: CancellationToken,
    /// Closes the connections that outlast the time for stopping.
    pub(super) cut: CancellationToken,
    /// Connections, and changes whose client has hung up.
    pub(super) tasks: TaskTracker,
}

impl Listener {
    pub(super) fn new(config: LiveConfig, connections: Arc<ConnectionLimits>, handler: Handler) -> Self {
        let (stopping, cut, tasks) = Default::default();
        Self {
            config,
            tls: ArcSwapOption::empty(),
            acme: None,
            takes_passwords: true,
            handler,
            connections,
            windows: Windows::new(),
            stopping,
            cut,
            tasks,
        }
    }
}
