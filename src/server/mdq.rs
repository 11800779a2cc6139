//! Answers the Metadata Query Protocol.

use http::header::{ETAG, IF_NONE_MATCH};
use http::request::Parts;
use http::{Method, StatusCode};
use percent_encoding::percent_decode_str;

use crate::base::secret::fingerprint;
use crate::federation::{Federation, LoginError};
use crate::saml::xml::METADATA_TYPE;
use crate::web::{self, Refusal, Response, Result};

pub(super) const PREFIX: &str = "/.fedav/mdq/";

pub(super) async fn answer(federation: &Federation, head: &Parts) -> Result<Response> {
    if !matches!(head.method, Method::GET | Method::HEAD) {
        return Err(Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "metadata is asked for by GET"));
    }
    // Some clients add a slash to a base URL that ends in one.
    let route = head.uri.path().strip_prefix(PREFIX).unwrap_or_default().trim_start_matches('/');
    let missing = |reason: String| Refusal::new(StatusCode::NOT_FOUND, reason);
    let encoded = route.strip_prefix("entities/").filter(|encoded| !encoded.is_empty());
    let encoded =
        encoded.ok_or_else(|| missing("ask for one entity, at entities/ and its encoded id".into()))?;
    let identifier = percent_decode_str(encoded).decode_utf8();
    let identifier = identifier.map_err(|_| Refusal::bad_request("the entity id is not UTF-8"))?;
    let signed = federation.signed_metadata(&identifier).await.map_err(|error| match error {
        LoginError::Refused(reason) => missing(reason),
        other => other.into(),
    })?;
    let etag = format!("\"{}\"", fingerprint(&signed));
    let mut response =
        match web::header_text(head, IF_NONE_MATCH.as_str()).is_some_and(|known| known.contains(&etag)) {
            true => web::status(StatusCode::NOT_MODIFIED),
            false => web::reply(StatusCode::OK, METADATA_TYPE, signed),
        };
    web::set_header(&mut response, ETAG, etag);
    Ok(response)
}
