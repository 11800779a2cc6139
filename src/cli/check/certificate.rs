//! Whether clients will accept the listener's certificate.

use openssl::asn1::Asn1Time;
use openssl::x509::X509;
use rustls::pki_types::ServerName;
use rustls::server::ParsedCertificate;

use super::{Finding, Outcome};
use crate::base::outbound::read_certificates;
use crate::config::server::{Server, Tls};

const RENEW_WITHIN_DAYS: i32 = 2;

pub(super) fn check(server: &Server) -> Option<Finding> {
    server
        .tls
        .as_ref()
        .map(|files| examine(files, &server.public_origin()).map_err(|error| error.to_string()))
}

fn examine(files: &Tls, origin: &str) -> Outcome<String> {
    crate::server::tls::load(files)?;
    let chain = read_certificates(&files.cert)?;
    let leaf = chain.first().ok_or("server.tls.cert holds no certificate")?;
    let url = url::Url::parse(origin)?;
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    if rustls::client::verify_server_name(&ParsedCertificate::try_from(leaf)?, &ServerName::try_from(host)?)
        .is_err()
    {
        return Err(format!("it does not name {host}; get one that does, or change server.public_url").into());
    }
    let (leaf, now) = (X509::from_der(leaf)?, Asn1Time::days_from_now(0)?);
    if leaf.not_before() > now {
        return Err(format!("it is valid only from {}; check this machine's clock", leaf.not_before()).into());
    }
    if now.diff(leaf.not_after())?.days < RENEW_WITHIN_DAYS {
        return Err(format!("it is valid only until {}; renew it and send SIGHUP", leaf.not_after()).into());
    }
    Ok(format!("it fits its key, names {host} and is valid until {}", leaf.not_after()))
}
