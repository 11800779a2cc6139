//! Whether the server could listen and write its audit log here.

use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};
use std::os::unix::fs::MetadataExt;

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
        if file.is_dir() {
            return Some(format!("server.audit_log: {} is a folder", file.display()));
        }
        let target = if file.exists() { file } else { file.parent()? };
        Some(format!("server.audit_log: {}: {}", target.display(), access(target, Access::WRITE_OK).err()?))
    });
    let shared = ports.iter().enumerate().filter_map(|(index, (key, address))| {
        let (other, _) = ports[..index].iter().find(|(_, other)| address.zip(*other).is_some_and(collide))?;
        Some(format!("{key} has the same port as {other}"))
    });
    foreign.chain(shared).chain(unwritable).map(Err).collect()
}

fn collide((a, b): (SocketAddr, SocketAddr)) -> bool {
    a.port() == b.port()
        && a.port() != 0
        && (a.ip() == b.ip() || a.ip().is_unspecified() || b.ip().is_unspecified())
}

/// Root passes trials that the service's user would fail.
pub(super) fn warning(server: &Server) -> Option<String> {
    let owner = server.data_dir.metadata().ok()?.uid();
    (owner != 0 && rustix::process::geteuid().is_root())
        .then(|| format!("root may do more than the owner of data_dir; check again with sudo -u '#{owner}'"))
}
