//! Whether the server could listen and write its audit log here.

use std::io::ErrorKind;
use std::net::TcpListener;

use rustix::fs::{Access, access};

use super::Finding;
use crate::config::server::Server;

/// Only what is wrong. A port that is taken or privileged is not: the service may be running, and has its own rights.
pub(super) fn check(server: &Server) -> Vec<Finding> {
    let ports = [
        ("server.listen", Some(server.listen)),
        ("server.metrics_listen", server.metrics_listen),
        ("server.acme.http_listen", server.acme.as_ref().and_then(|acme| acme.http_listen)),
    ];
    let foreign = ports.into_iter().filter_map(|(key, address)| {
        let ip = address?.ip();
        let error = TcpListener::bind((ip, 0)).err()?;
        (error.kind() == ErrorKind::AddrNotAvailable)
            .then(|| format!("{key}: {ip} is no address of this machine"))
    });
    let unwritable = server.audit_log.as_deref().and_then(|file| {
        let target = if file.exists() { file } else { file.parent()? };
        Some(format!("server.audit_log: {}: {}", target.display(), access(target, Access::WRITE_OK).err()?))
    });
    foreign.chain(unwritable).map(Err).collect()
}
