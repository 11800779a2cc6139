//! The Enhanced Client or Proxy profile: a request by SOAP, with Basic credentials.

use headers::authorization::Basic;
use headers::{Authorization, HeaderMapExt};
use http::StatusCode;
use http::header::{AUTHORIZATION, SET_COOKIE};

use super::request::LoginRequest;
use super::{Call, SignedIn};
use crate::saml::xml::{self, ECP, FOR_NEXT_ACTOR};
use crate::web::{self, Refusal, Response, Result};

pub(super) async fn answer(call: &Call<'_>, envelope: &str) -> Result<Response> {
    let request = LoginRequest::from_soap(&call.institute, envelope).await?;
    let outcome = match request.unmeetable {
        Some(denial) => Err(denial),
        None => Ok(identify(call, &request).await?),
    };
    let response = call.institute.issuer.respond(&request, &outcome).await?;
    let header = format!(
        "<ecp:Response xmlns:ecp=\"{ECP}\" {FOR_NEXT_ACTOR} AssertionConsumerServiceURL=\"{}\"/>",
        xml::escape(&request.consumer.location)
    );
    let mut reply = web::reply(StatusCode::OK, "text/xml; charset=utf-8", xml::envelope(&header, &response));
    reply.headers_mut().extend(outcome.ok().and_then(|user| user.cookie).map(|cookie| (SET_COOKIE, cookie)));
    Ok(reply)
}

/// Credentials count before a session, so a wrong password never rides on a cookie.
async fn identify(call: &Call<'_>, request: &LoginRequest) -> Result<SignedIn> {
    if let Some(basic) = call.headers.typed_get::<Authorization<Basic>>() {
        return call.log_in(basic.username(), &basic.password().into()).await;
    }
    let may_resume = !request.force && !call.headers.contains_key(AUTHORIZATION);
    let user = if may_resume { call.resume().await? } else { None };
    user.ok_or_else(|| Refusal::unauthorized("send the name and password by HTTP Basic, in UTF-8"))
}
