//! The servers that `tests/rig/all` started.

use std::io::Write;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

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

/// Gives alpha or beta a user of any domain, with `password(address)`, or new attributes for one.
/// The address is the eduPersonPrincipalName, unless `attributes` has `eppn`.
pub fn enlist(idp: &str, address: &str, mut attributes: Value) {
    let principal_name = attributes.as_object_mut().unwrap().remove("eppn").unwrap_or(address.into());
    attributes["urn:oid:1.3.6.1.4.1.5923.1.1.1.6"] = principal_name;
    let (name, file) =
        (address.split('@').next().unwrap(), var(&format!("{}_USERS_FILE", idp.to_uppercase())));
    // Of two lines for one user, the IdP takes the later.
    let line = format!("{name}\t{}\t-\t-\t-\t-\t{attributes}\n", password(address));
    std::fs::File::options().append(true).open(file).unwrap().write_all(line.as_bytes()).unwrap();
}

/// A new user of beta.
pub fn newcomer(attributes: Value) -> String {
    let address = format!("{}@beta.example", unique_name());
    enlist("beta", &address, attributes);
    address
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
