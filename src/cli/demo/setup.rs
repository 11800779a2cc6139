//! The demo's ports and files. They are ordinary configuration files, there to be read.
//! Every call here blocks.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io::Write;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

use askama::Template;

use super::{ALPHA, BETA, Institute, Outcome, certificate};
use crate::base::address::Domain;
use crate::base::secret::{fingerprint, random_bytes};
use crate::bridge::user_file::{self, User};
use crate::config::Config;

const GATEWAY: &str = "gateway";
const PEER: &str = "peer";
const CONFIG_FILE: &str = "fedav.toml";
const MARKER_FILE: &str = "fedav-demo";
/// Without the larger buffer, davfs2 1.6.1 cannot list a folder on current kernels.
const DAVFS2_SETTINGS: &str = "buf_size 64\n";

pub(super) struct Setup {
    pub(super) folder: PathBuf,
    gateway: SocketAddr,
    peer: SocketAddr,
    ports: [Ports; 2],
    /// Held until each server starts, so that nothing else takes its port.
    reserved: Vec<TcpListener>,
    password_ending: String,
    /// The user's own, in TOML.
    own_mounts: String,
    _occupied: File,
}

/// Where an institute's bridge listens.
struct Ports {
    institute: &'static Institute,
    listen: SocketAddr,
    pages: SocketAddr,
}

pub(super) struct Configs {
    /// Each bridge, and its listener for browsers.
    pub(super) institutes: [(Config, Config); 2],
    pub(super) peer: Config,
    pub(super) gateway: Config,
}

pub(super) struct DemoLogin {
    pub(super) address: String,
    pub(super) password: String,
    pub(super) role: &'static str,
}

#[derive(Template)]
#[template(path = "demo/gateway.toml", escape = "none")]
struct GatewayFile<'a> {
    setup: &'a Setup,
    dns: SocketAddr,
    peer_key: String,
}

#[derive(Template)]
#[template(path = "demo/peer.toml", escape = "none")]
struct PeerFile<'a> {
    setup: &'a Setup,
    dns: SocketAddr,
}

#[derive(Template)]
#[template(path = "demo/bridge.toml", escape = "none")]
struct BridgeFile<'a> {
    setup: &'a Setup,
    ports: &'a Ports,
}

#[derive(Template)]
#[template(ext = "txt", source = "[server]\nlisten = \"{{ self.0 }}\"\nshutdown_grace = \"1s\"")]
struct PagesFile(SocketAddr);

impl Setup {
    pub(super) fn reserve(folder: PathBuf, listen: SocketAddr, own_mounts: String) -> Outcome<Self> {
        let gateway = TcpListener::bind(listen).map_err(|error| {
            format!("cannot listen on {listen} ({error}); choose another address with --listen")
        })?;
        let occupied = occupy(&folder).map_err(|cause| format!("{}: {cause}", folder.display()))?;
        // An entity id holds its port, and app passwords hold the entity id: the last run's ports come first.
        let address = gateway.local_addr()?;
        let mut reserved = vec![gateway];
        let mut port_for = |server: &str| {
            let before = Config::load(&folder.join(server).join(CONFIG_FILE)).ok();
            let again = before.and_then(|config| TcpListener::bind(config.server.listen).ok());
            let listener = again.map_or_else(|| TcpListener::bind((Ipv4Addr::LOCALHOST, 0)), Ok)?;
            listener.local_addr().inspect(|_| reserved.push(listener))
        };
        let mut ports = |institute: &'static Institute| -> std::io::Result<Ports> {
            Ok(Ports {
                institute,
                listen: port_for(institute.label)?,
                pages: port_for(&pages_folder(institute))?,
            })
        };
        Ok(Self {
            gateway: address,
            ports: [ports(&ALPHA)?, ports(&BETA)?],
            peer: port_for(PEER)?,
            reserved,
            // Others on this machine know the usual passwords too.
            password_ending: if listen.ip().is_loopback() && own_mounts.is_empty() {
                "demo".into()
            } else {
                hex::encode(random_bytes::<8>())
            },
            folder,
            own_mounts,
            _occupied: occupied,
        })
    }

    /// Frees the port of the server that `config` describes.
    pub(super) fn release(&mut self, config: &Config) {
        self.reserved.retain(|listener| listener.local_addr().ok() != Some(config.server.listen));
    }

    /// Where this machine reaches the gateway.
    pub(super) fn gateway_address(&self) -> SocketAddr {
        match self.gateway {
            SocketAddr::V4(any) if any.ip().is_unspecified() => (Ipv4Addr::LOCALHOST, any.port()).into(),
            SocketAddr::V6(any) if any.ip().is_unspecified() => (Ipv6Addr::LOCALHOST, any.port()).into(),
            address => address,
        }
    }

    pub(super) fn gateway_origin(&self) -> String {
        let (scheme, usual_port) = if self.is_public() { ("https", ":443") } else { ("http", ":80") };
        let address = self.gateway_address().to_string();
        format!("{scheme}://{}", address.strip_suffix(usual_port).unwrap_or(&address))
    }

    /// Whether other machines can reach the gateway, which then has TLS.
    pub(super) fn is_public(&self) -> bool {
        !self.gateway.ip().is_loopback()
    }

    /// The one certificate of all the demo's servers.
    pub(super) fn certificate(&self) -> PathBuf {
        self.folder.join("cert.pem")
    }

    pub(super) fn davfs2_config(&self) -> PathBuf {
        self.folder.join("davfs2.conf")
    }

    pub(super) fn gateway_config(&self) -> PathBuf {
        self.folder.join(GATEWAY).join(CONFIG_FILE)
    }

    /// The entity id of the first or the second institute.
    pub(super) fn entity_id(&self, index: usize) -> String {
        crate::bridge::entity_id(&format!("https://{}", self.ports[index].listen))
    }

    pub(super) fn zone(&self) -> Result<Vec<(Domain, String)>, String> {
        let records = self.ports.iter().enumerate();
        records
            .map(|(index, ports)| Ok((Domain::parse(&domain(ports.institute))?, self.entity_id(index))))
            .collect()
    }

    pub(super) fn logins(&self) -> impl Iterator<Item = DemoLogin> {
        self.ports.iter().flat_map(move |Ports { institute, .. }| {
            institute.users.iter().map(move |user| DemoLogin {
                address: format!("{}@{}", user.name, domain(institute)),
                password: self.password(user.name),
                role: user.role,
            })
        })
    }

    fn password(&self, name: &str) -> String {
        format!("{name}-{}", self.password_ending)
    }

    pub(super) fn write(&self, dns: SocketAddr) -> Outcome<Configs> {
        for store in ["homes", "shared"] {
            fs::create_dir_all(self.folder.join("stores").join(store))?;
        }
        fs::write(self.davfs2_config(), DAVFS2_SETTINGS)?;
        let (certificate, key) = certificate::generate(self.gateway_address().ip())?;
        fs::write(self.certificate(), certificate)?;
        write_private(&self.folder.join("key.pem"), &key)?;
        let [alpha, beta] = self.ports.each_ref().map(|ports| self.write_institute(ports));
        let peer = self.write_config(PEER, &PeerFile { setup: self, dns })?;
        let peer_key = crate::trust::Identity::load(&peer.server.data_dir)?.key.to_string();
        let gateway = self.write_config(GATEWAY, &GatewayFile { setup: self, dns, peer_key })?;
        Ok(Configs { institutes: [alpha?, beta?], peer, gateway })
    }

    fn write_institute(&self, ports: &Ports) -> Outcome<(Config, Config)> {
        let institute = ports.institute;
        let bridge = self.write_config(institute.label, &BridgeFile { setup: self, ports })?;
        for user in institute.users {
            let line = User {
                name: user.name.into(),
                hash: user_file::hash_password(&self.password(user.name).into())?,
                groups: [user.group.into()].into(),
                display_name: String::new(),
                mail: format!("{}@{}", user.name, domain(institute)),
            };
            user_file::edit(&self.folder.join(institute.label).join("users"), user.name, |_| Ok(Some(line)))?;
        }
        Ok((bridge, self.write_config(&pages_folder(institute), &PagesFile(ports.pages))?))
    }

    fn write_config(&self, server: &str, text: &impl Template) -> Outcome<Config> {
        let folder = self.folder.join(server);
        fs::create_dir_all(&folder)?;
        write_private(&folder.join(CONFIG_FILE), (text.render()? + "\n").as_bytes())?;
        Ok(Config::load(&folder.join(CONFIG_FILE))?)
    }

    /// Each choice of own mounts has its own database. Otherwise another run's shares, app passwords and unfinished
    /// moves would reach into them, even with `--read-only`.
    fn gateway_data(&self) -> String {
        if self.own_mounts.is_empty() {
            "data".into()
        } else {
            format!("data-{:.16}", fingerprint(&self.own_mounts))
        }
    }

    pub(super) fn has_stored_files(&self) -> bool {
        holds_files(&self.folder.join("stores"))
    }

    /// A store's URL, without a final slash.
    fn store_url(&self, store: &str) -> String {
        url::Url::from_file_path(self.folder.join("stores").join(store)).map(String::from).unwrap_or_default()
    }
}

fn write_private(file: &Path, bytes: &[u8]) -> std::io::Result<()> {
    let mut file = File::create(file)?;
    file.set_permissions(Permissions::from_mode(0o600))?;
    file.write_all(bytes)
}

fn pages_folder(institute: &Institute) -> String {
    format!("{}/pages", institute.label)
}

fn domain(institute: &Institute) -> String {
    format!("{}.example", institute.label)
}

/// The demo overwrites its files at each start, so it takes no folder that holds anyone else's.
fn occupy(folder: &Path) -> Outcome<File> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    if !folder.join(MARKER_FILE).exists() && fs::read_dir(folder)?.next().is_some() {
        return Err("the folder is not empty, and no demo has used it".into());
    }
    let mut marker = File::create(folder.join(MARKER_FILE))?;
    marker.write_all(b"`fedav demo` rewrites the configuration files here at each start.\n")?;
    match marker.try_lock() {
        Err(fs::TryLockError::WouldBlock) => Err("another demo is running in it".into()),
        _ => Ok(marker),
    }
}

/// In doubt, it does.
fn holds_files(folder: &Path) -> bool {
    let is_or_has_one = |entry: fs::DirEntry| !entry.path().is_dir() || holds_files(&entry.path());
    fs::read_dir(folder).map_or(true, |mut entries| entries.any(|entry| entry.map_or(true, is_or_has_one)))
}
