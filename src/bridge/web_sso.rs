//! The Web Browser SSO profile. The login form carries the request along, so nothing is kept
//! for a visitor who has not logged in.

use http::StatusCode;

use super::pages::{self, Content};
use super::request::{Binding, ErrorStatus, LoginRequest, field};
use super::{Call, SignedIn};
use crate::saml::xml;
use crate::web::{self, Refusal, Response, Result};

/// Answers a request from a session, or else asks for the password.
pub(super) async fn begin(call: &Call<'_>, binding: Binding, message: &str) -> Result<Response> {
    let request = LoginRequest::from_browser(&call.institute, binding, message).await?;
    if let Some(denial) = request.unmeetable {
        return hand_over(call, &request, Err(denial)).await;
    }
    match if request.force { None } else { call.resume().await? } {
        Some(user) => hand_over(call, &request, Ok(user)).await,
        None if request.passive => hand_over(call, &request, Err(ErrorStatus::NoPassive)).await,
        None => login_form(call, &request, binding, message, "", None),
    }
}

pub(super) async fn log_in(call: &Call<'_>, form: &str) -> Result<Response> {
    let value = |name| field(form, name).unwrap_or_default();
    let binding = if value("binding") == "post" { Binding::Post } else { Binding::Redirect };
    let (message, name) = (value("request"), value("username"));
    let request = LoginRequest::from_browser(&call.institute, binding, &message).await?;
    require_own_form(call, form)?;
    if let Some(denial) = request.unmeetable {
        return hand_over(call, &request, Err(denial)).await;
    }
    match call.log_in(&name, &value("password").into()).await {
        Ok(user) => hand_over(call, &request, Ok(user)).await,
        Err(refusal) if refusal.status == StatusCode::UNAUTHORIZED => {
            login_form(call, &request, binding, &message, &name, Some("Wrong name or password."))
        }
        Err(refusal) => Err(refusal),
    }
}

pub(super) fn home(call: &Call<'_>) -> Result<Response> {
    let sessions = &call.bridge.sessions;
    let user =
        sessions.find(&call.headers).map(|session| format!("{}@{}", session.user, call.institute.domain));
    let (token, cookie) = sessions.form_token(&call.headers);
    pages::render(&call.institute.name, Content::Home { user, token }, cookie)
}

pub(super) fn log_out(call: &Call<'_>, form: &str) -> Result<Response> {
    require_own_form(call, form)?;
    call.bridge.sessions.end(&call.headers);
    Ok(web::see_other("/"))
}

fn require_own_form(call: &Call<'_>, form: &str) -> Result<()> {
    let own = call.bridge.sessions.is_own_form(&call.headers, &field(form, "token").unwrap_or_default());
    own.then_some(()).ok_or_else(|| {
        Refusal::forbidden("this form did not come from here, or cookies are off; start again")
    })
}

fn login_form(
    call: &Call<'_>,
    request: &LoginRequest,
    binding: Binding,
    message: &str,
    name: &str,
    error: Option<&'static str>,
) -> Result<Response> {
    let (token, cookie) = call.bridge.sessions.form_token(&call.headers);
    let content = Content::Login {
        service: request.consumer.url.host_str().unwrap_or_default().to_owned(),
        binding: if binding == Binding::Post { "post" } else { "redirect" },
        request: message.to_owned(),
        token,
        name: name.to_owned(),
        error,
    };
    pages::render(&call.institute.name, content, cookie)
}

async fn hand_over(
    call: &Call<'_>,
    request: &LoginRequest,
    outcome: Result<SignedIn, ErrorStatus>,
) -> Result<Response> {
    let response = call.institute.issuer.respond(request, &outcome).await?;
    let content = Content::HandOver {
        action: request.consumer.location.clone(),
        response: xml::encode_base64(response),
        relay_state: request.relay_state.clone(),
    };
    pages::render(&call.institute.name, content, outcome.ok().and_then(|user| user.cookie))
}
