//! The servers that `tests/rig/all` started.

use std::path::PathBuf;
use std::process::Command;

use super::{run, unique_name};

pub const IDPS: [&str; 4] = ["alpha", "beta", "gamma", "delta"];

/// One of the rig's settings, such as `ALPHA_ENTITY_ID`.
pub fn var(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set, so the rig is not up; use `make test`"))
}

pub fn folder() -> PathBuf {
    var("RIG_DIR").into()
}

/// One of the scripts in tests/rig.
pub fn script(name: &str) -> Command {
    Command::new(format!("{}/tests/rig/{name}", env!("CARGO_MANIFEST_DIR")))
}

pub fn entity_id(idp: &str) -> String {
    var(&format!("{}_ENTITY_ID", idp.to_uppercase()))
}

/// The password of a rig user, such as `alice@alpha.example`.
pub fn password(address: &str) -> String {
    let (name, domain) = address.split_once('@').unwrap();
    let idp = domain.trim_end_matches(".example");
    if name == "zoe" { var(&format!("{}_ZOE_PASSWORD", idp.to_uppercase())) } else { format!("{name}-{idp}") }
}

/// A certificate and its key for localhost and 127.0.0.1, under the CA in `IDP_CA_FILE`.
pub fn tls_files() -> (PathBuf, PathBuf) {
    (folder().join("idp/tls.pem"), folder().join("idp/tls.key"))
}

/// Registers a service provider at alpha and beta, which need no restart for it.
pub fn register_provider(metadata: &str) {
    let document = roxmltree::Document::parse(metadata).unwrap();
    let entity_id = document.root_element().attribute("entityID").unwrap();
    let name = hex::encode(&openssl::sha::sha256(entity_id.as_bytes())[..8]);
    let draft = folder().join(unique_name());
    std::fs::write(&draft, metadata).unwrap();
    std::fs::rename(draft, folder().join(format!("idp/sp/{name}.xml"))).unwrap();
}

/// The URL of a new, empty schema in the rig's PostgreSQL.
pub fn empty_postgres() -> String {
    let (server, schema) = (var("RIG_POSTGRES_URL"), unique_name());
    run(Command::new("psql").args([&server, "-c", &format!("CREATE SCHEMA {schema}")]));
    format!("{server}?options=-csearch_path%3D{schema}")
}
