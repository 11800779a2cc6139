//! Proving to the authority that the host is ours. Its request may reach any node, so the answers are in SQL.

use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};
use http::StatusCode;
use rcgen::{CertificateParams, CustomExtension, KeyPair};
use rustls::ServerConfig;
use rustls::pki_types::PrivateKeyDer;
use rustls::sign::CertifiedKey;

use super::{ORDER_TIMEOUT, Outcome};
use crate::base::outbound::cryptography;
use crate::server::tls;
use crate::state::portal::tickets::{self, Ticket};
use crate::state::{Db, DbError};
use crate::web::{self, Refusal, Response};

pub(in crate::server) const TLS_ALPN: &[u8] = b"acme-tls/1";
const HTTP_PREFIX: &str = "/.well-known/acme-challenge/";

fn kind(host: &str) -> String {
    format!("acme {host}")
}

/// `answer` is the challenge's key authorization. It replaces that of an earlier order.
pub(super) async fn publish(db: &Db, host: &str, answer: &str) -> Result<(), DbError> {
    let (kind, seconds) = (&kind(host), ORDER_TIMEOUT.as_secs().cast_signed());
    tickets::take::<String>(db, kind, host).await?;
    tickets::put(db, Ticket { kind, id: host, holder: kind, seconds }, &answer).await
}

async fn published(db: &Db, host: &str) -> Option<String> {
    tickets::read(db, &kind(host)).await.ok()?.pop()
}

/// RFC 8737.
pub(super) async fn tls_answer(db: &Db, host: &str) -> Option<Arc<ServerConfig>> {
    let answer = published(db, host).await?;
    let make = || -> Outcome<_> {
        let (key, mut draft) = (KeyPair::generate()?, CertificateParams::new([host.to_owned()])?);
        draft.custom_extensions =
            vec![CustomExtension::new_acme_identifier(digest(&SHA256, answer.as_bytes()).as_ref())];
        let signer =
            cryptography().key_provider.load_private_key(PrivateKeyDer::Pkcs8(key.serialize_der().into()))?;
        Ok(tls::presenting(CertifiedKey::new(vec![draft.self_signed(&key)?.into()], signer), &[TLS_ALPN])?)
    };
    make().ok()
}

/// RFC 8555, section 8.3. There is no redirect for the rest, which would let a client go on sending passwords here.
pub(super) async fn http_answer(db: &Db, host: &str, path: &str) -> Response {
    if let Some(token) = path.strip_prefix(HTTP_PREFIX)
        && let Some(answer) =
            published(db, host).await.filter(|answer| answer.split('.').next() == Some(token))
    {
        return web::reply(StatusCode::OK, web::TEXT, answer);
    }
    Refusal::new(StatusCode::NOT_FOUND, "fedav serves nothing over plain HTTP; use https://").into_response()
}
