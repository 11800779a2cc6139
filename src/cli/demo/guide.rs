//! What the demo prints once it is ready.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use askama::Template;

use super::setup::{DemoLogin, Setup};
use super::{Arguments, Outcome, mounts};

#[derive(Template)]
#[template(path = "demo/guide.txt")]
struct Guide<'a> {
    setup: &'a Setup,
    origin: String,
    logins: &'a [DemoLogin],
    first: &'a DemoLogin,
    /// The gateway as Windows spells it.
    unc_host: String,
    certificate: Option<String>,
    /// This binary, which may not be on the search path.
    program: String,
    dns: SocketAddr,
    kept: bool,
    own: &'a mounts::Arguments,
}

pub(super) fn text(setup: &Setup, dns: SocketAddr, arguments: &Arguments) -> Outcome<String> {
    let logins: Vec<_> = setup.logins().collect();
    let certificate = setup.is_public().then(|| shell_word(&setup.certificate()));
    let (address, ssl) = (setup.gateway_address(), if certificate.is_some() { "@SSL" } else { "" });
    let host = match address.ip() {
        IpAddr::V4(ip) => ip.to_string(),
        IpAddr::V6(ip) => format!("{}.ipv6-literal.net", ip.to_string().replace(':', "-")),
    };
    let guide = Guide {
        setup,
        origin: setup.gateway_origin(),
        logins: &logins,
        first: logins.first().ok_or("the demo has no users")?,
        unc_host: format!("{host}{ssl}@{}", address.port()),
        certificate,
        program: shell_word(&std::env::current_exe()?),
        dns,
        kept: arguments.data_dir.is_some(),
        own: &arguments.own,
    };
    Ok(guide.render()?)
}

fn shell_word(path: &Path) -> String {
    let text = path.display().to_string();
    if text.chars().all(|letter| letter.is_ascii_alphanumeric() || "/._-".contains(letter)) {
        return text;
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}
