//! The real rclone.

use std::path::Path;
use std::process::Command;

use super::{Client, rig, run};

/// It tries everything once, and its remote `dav:` is the client's node, as the rig user `address`.
pub fn rclone(client: &Client, address: &str) -> Command {
    let binary = Path::new(&rig::var("STORES_BIN")).join("rclone");
    let password = run(Command::new(&binary).args(["obscure", &rig::password(address)]));
    let remote = [
        ("TYPE", "webdav"),
        ("VENDOR", "owncloud"),
        ("URL", &client.url("/")),
        ("USER", address),
        ("PASS", password.trim()),
    ];
    let mut command = Command::new(binary);
    command.envs(remote.map(|(key, value)| (format!("RCLONE_CONFIG_DAV_{key}"), value)));
    command.args(["--retries=1", "--low-level-retries=1", "--webdav-pacer-min-sleep=1ms", "--config="]);
    command
}
