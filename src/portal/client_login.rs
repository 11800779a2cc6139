//! The login of fedav's command-line client, which carries the request to the IdP itself.
//!
//! To that client fedav is an ordinary service provider: by ECP if it offers that, else by Web
//! SSO. It ends with the same session as a browser's.

use http::StatusCode;
use http::header::CONTENT_TYPE;
use http::request::Parts;

use super::{Portal, cookies, header_text, login, pages, session};
use crate::base::address::Address;
use crate::base::secret::random_token;
use crate::federation::PendingLogin;
use crate::saml::xml::{self, FOR_NEXT_ACTOR, PAOS, PAOS_TYPE, PROTOCOL};
use crate::saml::{AuthnRequest, MAX_MESSAGE_BYTES, Wishes};
use crate::web::{self, Body, Refusal, Response, Result, query_field};

pub(crate) const LOGIN_PATH: &str = "/.fedav/client/login";
const AT_IDP: &str = "client at idp";

/// Hands out a request for the IdP that the client has found, if that IdP is trusted for its user.
pub(super) async fn begin(portal: &Portal, head: &Parts) -> Result<Response> {
    // No browser ever holds this login's cookie, so no page can sign a visitor in through it.
    if head.headers.contains_key("sec-fetch-mode") {
        return Err(Refusal::forbidden("this address is for the command-line client"));
    }
    let address = Address::parse(&query_field(head, "address")?).map_err(Refusal::bad_request)?;
    if session::find(portal, head).await?.is_some() {
        return Ok(web::status(StatusCode::NO_CONTENT));
    }
    login::limit_pending(portal, head).await?;
    let idp = portal
        .federation
        .named_idp(address.domain(), &query_field(head, "idp")?)
        .await
        .map_err(login::refusal)?;
    let provider = portal.federation.service_provider();
    let (mut response, request_id) = if head.headers.contains_key("paos") && idp.metadata.sso_soap.is_some() {
        let (request, id) = provider
            .request(&idp.metadata, Wishes::default(), AuthnRequest::for_ecp)
            .await
            .map_err(Refusal::unavailable)?;
        (paos_request(provider.consumer_url(), &request), id)
    } else {
        let (request, id) = provider
            .request(&idp.metadata, Wishes::default(), AuthnRequest::for_web)
            .await
            .map_err(Refusal::unavailable)?;
        (pages::navigate(portal, request), id)
    };
    let pending = PendingLogin {
        domain: address.domain().clone(),
        idp: idp.metadata.entity_id.clone(),
        request_id,
        mfa: false,
    };
    let token = random_token();
    login::keep(portal, head, AT_IDP, &token, &pending).await?;
    cookies::Kind::Client.write(portal, response.headers_mut(), Some(&token));
    Ok(response)
}

/// Whether a POST to the assertion consumer service ends a login that `begin` began.
pub(super) fn is_under_way(portal: &Portal, head: &Parts) -> bool {
    !head.headers.contains_key("sec-fetch-mode") && cookies::Kind::Client.read(portal, head).is_some()
}

pub(super) async fn consume(portal: &Portal, head: &Parts, body: Body) -> Result<Response> {
    // Base64 and percent-encoding make a message larger.
    let body = web::read_body(body, 2 * MAX_MESSAGE_BYTES).await?;
    let answer =
        match header_text(head, CONTENT_TYPE.as_str()).is_some_and(|kind| kind.starts_with(PAOS_TYPE)) {
            true => paos_response(&body).map_err(Refusal::bad_request)?,
            false => login::saml_response(&body)?,
        };
    let token = cookies::Kind::Client.read(portal, head).unwrap_or_default();
    let pending: PendingLogin = login::take(portal, AT_IDP, &token).await?;
    let user = portal.federation.finish_browser_login(&pending, answer).await.map_err(login::refusal)?;
    let verified = login::Verified::of(portal, &user).await?;
    let mut response = login::open_session(portal, head, verified, "client").await?;
    cookies::Kind::Client.write(portal, response.headers_mut(), None);
    Ok(response)
}

fn paos_request(consumer: &str, request: &str) -> Response {
    let header = format!(
        "<paos:Request xmlns:paos=\"{PAOS}\" {FOR_NEXT_ACTOR} responseConsumerURL=\"{}\" service=\"{}\"/>",
        xml::escape(consumer),
        xml::ECP
    );
    web::reply(StatusCode::OK, PAOS_TYPE, xml::envelope(&header, request))
}

fn paos_response(body: &[u8]) -> Result<Vec<u8>, String> {
    let message = xml::parse(str::from_utf8(body).map_err(|_| "the message is not UTF-8")?)?;
    let response = xml::in_envelope(&message, "Body", PROTOCOL, "Response");
    Ok(xml::standalone(response.ok_or("the SOAP body holds no Response")?).into_bytes())
}
