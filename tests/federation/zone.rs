//! A Knot DNS server of a test's own, for records that the rig lacks.

use std::fs;
use std::process::Command;

use crate::support::{Server, eventually, free_port};

/// `example.` is signed; its child `plain.example.` and the public suffix `co.uk.` are not.
pub struct Zones {
    pub server: Server,
    port: u16,
    folder: tempfile::TempDir,
}

/// A terminal record.
pub fn naptr(owner: &str, order: u16, entity_id: &str) -> String {
    format!("{owner} NAPTR {order} 10 \"u\" \"aai+idp\" \"!^.*$!{entity_id}!\" .\n")
}

impl Zones {
    /// `records` have absolute names, and each goes into the zone that it belongs to.
    pub async fn start(ttl: u32, records: &str) -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
        let path = folder.path().display();
        let mut config = format!(
            "server:\n  listen: 127.0.0.1@{port}\n  rundir: {path}\n  udp-workers: 1\n  tcp-workers: 1\n  \
             background-workers: 1\ndatabase:\n  storage: {path}\nzone:\n"
        );
        let zones = ["plain.example.", "example.", "co.uk."];
        for zone in zones {
            let mut text = format!("$TTL {ttl}\n{zone} SOA ns.example. h.example. 1 3600 600 86400 {ttl}\n");
            text += &format!("{zone} NS ns.example.\n");
            if zone == "example." {
                text += "ns.example. A 127.0.0.1\nplain.example. NS ns.example.\n";
            }
            for line in records.lines().map(str::trim) {
                let owner = line.split(' ').next().unwrap();
                if zones.iter().find(|zone| owner.ends_with(**zone)) == Some(&zone) {
                    text += &format!("{line}\n");
                }
            }
            fs::write(folder.path().join(format!("{zone}zone")), text).unwrap();
            let signing = if zone == "example." { "on" } else { "off" };
            config +=
                &format!("  - domain: {zone}\n    file: {path}/{zone}zone\n    dnssec-signing: {signing}\n");
        }
        fs::write(folder.path().join("knot.conf"), config).unwrap();
        let mut knot = Command::new("/usr/sbin/knotd");
        let server =
            Server::spawn(knot.arg("-c").arg(folder.path().join("knot.conf")), &folder.path().join("log"));
        let started = Self { server, port, folder };
        for zone in zones {
            eventually("the zone is served", async || started.dig(zone, "SOA").contains("SOA")).await;
        }
        let keys = started.dig("example.", "DNSKEY");
        let key_signing_key = keys.lines().find(|line| line.contains("\t257 ")).unwrap();
        fs::write(started.folder.path().join("anchor"), key_signing_key).unwrap();
        started
    }

    /// The key of `[federation]` that makes a node ask this server.
    pub fn server_setting(&self) -> String {
        format!("dns_servers = ['127.0.0.1:{}']\n", self.port)
    }

    pub fn anchor_setting(&self) -> String {
        format!("dnssec_anchor = {:?}\n", self.folder.path().join("anchor"))
    }

    fn dig(&self, name: &str, kind: &str) -> String {
        let mut dig = Command::new("kdig");
        dig.args(["@127.0.0.1", "-p", &self.port.to_string(), "+tcp", "+noall", "+answer", name, kind]);
        String::from_utf8(dig.output().unwrap().stdout).unwrap()
    }
}
