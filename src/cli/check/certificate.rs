//! Whether clients will accept the listener's certificate.

use openssl::asn1::Asn1Time;
use openssl::x509::X509;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::server::ParsedCertificate;

use super::{Finding, Outcome, Report};
use crate::base::certificates::read_certificates;
use crate::config::Config;
use crate::config::server::{Server, Tls};
use crate::server::acme::Acme;
use crate::state::Db;

const RENEW_WITHIN_DAYS: u32 = 2;

pub(super) fn check_files(server: &Server) -> Option<Finding> {
    let check = |files: &Tls| {
        crate::server::tls::load(files)?;
        let chain = read_certificates(&files.cert)?;
        let leaf = chain.first().ok_or("server.tls.cert holds no certificate")?;
        examine(leaf, &server.public_host(), RENEW_WITHIN_DAYS, "renew it and send SIGHUP")
    };
    server.tls.as_ref().map(|files| check(files).map_err(|error| error.to_string()))
}

pub(super) async fn check_acme(config: &Config, db: &Db, report: &mut Report) {
    let check = async {
        let Some(acme) = Acme::open(config, db).await? else { return Ok(None) };
        let (greeting, chain) = acme.examine().await?;
        let Some(chain) = chain else {
            let port =
                if config.server.acme.iter().any(|acme| acme.http_listen.is_some()) { 80 } else { 443 };
            let host = config.server.public_host();
            let warning = format!(
                "there is none yet. The server orders one at its start, for which {host}:{port} must lead here"
            );
            report.warn("certificate", [warning]);
            return Ok(Some(greeting));
        };
        let leaf = CertificateDer::from_pem_slice(chain.as_bytes())?;
        let advice = "a running server renews it, or logs why it cannot";
        Outcome::Ok(Some(format!("{greeting}; {}", examine(&leaf, &config.server.public_host(), 0, advice)?)))
    };
    let finding = check.await.map_err(|error| error.to_string()).transpose();
    report.add("certificate", finding);
}

/// It must hold for so many more days.
fn examine(leaf: &CertificateDer, host: &str, days: u32, advice: &str) -> Outcome<String> {
    if rustls::client::verify_server_name(&ParsedCertificate::try_from(leaf)?, &ServerName::try_from(host)?)
        .is_err()
    {
        return Err(format!("it does not name {host}; get one that does, or change server.public_url").into());
    }
    let leaf = X509::from_der(leaf)?;
    if leaf.not_before() > Asn1Time::days_from_now(0)? {
        return Err(format!("it is valid only from {}; check this machine's clock", leaf.not_before()).into());
    }
    if leaf.not_after() < Asn1Time::days_from_now(days)? {
        return Err(format!("it is valid only until {}; {advice}", leaf.not_after()).into());
    }
    Ok(format!("it fits its key, names {host} and is valid until {}", leaf.not_after()))
}
