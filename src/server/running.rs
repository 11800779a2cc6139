//! A server's life: start, reload and stop.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket};
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::gateway::Gateway;
use super::listener::Listener;
use super::{StartError, logging, tls};
use crate::base::blocking::blocking;
use crate::config::{Apply, Config, KeyError};

const BACKLOG: u32 = 4096;
const CLEANING_UP: Duration = Duration::from_secs(3);

pub(crate) struct Running {
    listener: Arc<Listener>,
    gateway: Option<Arc<Gateway>>,
    hang_up: Signal,
    terminate: Signal,
    interrupt: Signal,
}

impl Running {
    pub(super) async fn start(
        listener: Listener,
        socket: TcpListener,
        gateway: Option<Arc<Gateway>>,
        hang_up: Signal,
    ) -> Result<Self, StartError> {
        let listener = Arc::new(listener);
        let config = listener.config.load_full();
        let (terminate, interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let most_files = getrlimit(Resource::Nofile).maximum;
        let _ = setrlimit(Resource::Nofile, Rlimit { current: most_files, maximum: most_files });

        open_files(&listener, &config).await.map_err(|error| config.blame(error))?();
        let address = socket.local_addr()?;
        tokio::spawn(super::connection::accept(listener.clone(), socket));
        tracing::info!(%address, url = config.server.public_url(), "listening");
        Ok(Self { listener, gateway, hang_up, terminate, interrupt })
    }

    /// Serves until SIGTERM or Ctrl-C, reloading on SIGHUP, then lets transfers finish.
    pub(crate) async fn until_stopped(mut self) {
        loop {
            tokio::select! {
                _ = self.hang_up.recv() => match self.reload().await {
                    Ok(()) => tracing::info!("configuration reloaded"),
                    Err(error) => tracing::error!(%error, "configuration kept as it was"),
                },
                _ = self.terminate.recv() => break,
                _ = self.interrupt.recv() => break,
            }
        }
        tracing::info!("stopping once transfers have finished");
        self.listener.stopping.cancel();
        self.listener.tasks.close();
        self.gateway.iter().for_each(|gateway| gateway.stop());
        let finished = async {
            self.listener.tasks.wait().await;
            if let Some(gateway) = &self.gateway {
                gateway.drain().await;
            }
        };
        // An upload that is cut removes what it has stored. The next start would too, but there may be none.
        let overdue = async {
            tokio::time::sleep(self.listener.config.load().server.shutdown_grace.0).await;
            self.listener.cut.cancel();
            tokio::time::sleep(CLEANING_UP).await;
        };
        tokio::select! {
            Some(()) = self.listener.cut.run_until_cancelled(finished) => return,
            () = overdue => {}
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
        tracing::warn!("stopped with transfers unfinished");
    }

    /// Nothing changes until every part has accepted the new file.
    async fn reload(&self) -> Result<(), StartError> {
        let old = self.listener.config.load_full();
        let file = old.file.clone();
        let new = Arc::new(blocking(move || Config::load(&file)).await?);
        let blame = |error| new.blame(error);
        new.check_reloadable(&old).map_err(blame)?;
        let mut changes = vec![open_files(&self.listener, &new).await.map_err(blame)?];
        if let Some(gateway) = &self.gateway {
            changes.extend(gateway.reload(&new).await.map_err(blame)?);
        }
        changes.into_iter().for_each(|apply| apply());
        self.listener.config.store(new);
        Ok(())
    }
}

/// Reads the certificate and opens the audit log.
async fn open_files(listener: &Arc<Listener>, config: &Arc<Config>) -> Result<Apply, KeyError> {
    let (listener, config) = (listener.clone(), config.clone());
    let open = move || -> Result<Apply, KeyError> {
        let tls = config.server.tls.as_ref().map(tls::load).transpose()?;
        let audit = config.server.audit_log.as_deref().map(logging::open_audit_file).transpose()?;
        Ok(Box::new(move || {
            listener.tls.store(tls);
            audit.into_iter().for_each(|apply| apply());
        }))
    };
    blocking(open).await
}

pub(super) fn bind(address: SocketAddr, key: &str) -> Result<TcpListener, KeyError> {
    let listen = || -> io::Result<TcpListener> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    listen().map_err(|error| KeyError::new(key, format!("cannot listen on {address}: {error}")))
}
