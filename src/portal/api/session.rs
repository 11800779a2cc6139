//! Signing in and out, and who is signed in.

use std::sync::Arc;

use aide::axum::routing::{get_with, post_with};
use axum::extract::State;
use axum::response::{IntoResponse, NoContent, Response};
use http::Method;
use http::request::Parts;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Call, Routes};
use crate::auth::app_passwords::takes_passwords;
use crate::federation::Institute;
use crate::portal::extract::{Json, Query};
use crate::portal::login::{self, Begun, LoginRequest};
use crate::portal::{Portal, languages, session};
use crate::saml::Attributes;
use crate::web::Result;

#[derive(Serialize, JsonSchema)]
struct LoginStart {
    /// Where to send the browser. Null if the user must first pick one of `choices`.
    url: Option<String>,
    /// The entity id of the IdP there.
    idp: Option<String>,
    choices: Vec<Institute>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Search {
    /// Some words of a name, in any language, or of a domain.
    q: String,
    /// An entity id, to get that one institute.
    idp: String,
}

#[derive(Serialize, JsonSchema)]
struct CurrentSession {
    /// The server's public one.
    origin: String,
    /// Null without a session.
    user: Option<User>,
}

#[derive(Serialize, JsonSchema)]
struct User {
    id: String,
    /// The verified name to sign in with.
    address: String,
    /// May be empty.
    name: String,
    identifiers: Vec<String>,
    idp: String,
    trust: f64,
    /// Whether this session began with a second factor.
    mfa: bool,
    /// Whether a mount stays closed without one.
    needs_mfa: bool,
    attributes: Attributes,
    session_ends: i64,
    csrf_token: String,
    admin: bool,
    creates_groups: bool,
    /// Whether they may mount with their institute's password.
    takes_passwords: bool,
    /// The longest life of an app password.
    app_password_days: u64,
    /// When app passwords stop working without a new login.
    attributes_end: i64,
    shared_folder: String,
    /// Null if nothing of theirs is kept.
    trash_folder: Option<String>,
}

pub(super) fn routes() -> Routes {
    let login = post_with(log_in, |op| {
        op.summary("Begin a login; needs no session").response::<200, axum::Json<LoginStart>>()
    });
    let session = get_with(current, |op| op.summary("Who is signed in; needs no session"))
        .delete_with(sign_out, |op| op.summary("Sign out").response::<204, ()>());
    let search = get_with(institutes, |op| op.summary("Find institutes to sign in at; needs no session"));
    Routes::new().api_route("/login", login).api_route("/institutes", search).api_route("/session", session)
}

async fn log_in(
    portal: State<Arc<Portal>>,
    head: Parts,
    Json(request): Json<LoginRequest>,
) -> Result<Response> {
    Ok(match login::begin(&portal, &head, request).await? {
        Begun::Leaving { url, idp, cookie } => {
            (cookie, Json(LoginStart { url: Some(url), idp: Some(idp), choices: Vec::new() })).into_response()
        }
        Begun::Choosing(choices) => Json(LoginStart { url: None, idp: None, choices }).into_response(),
    })
}

async fn institutes(
    portal: State<Arc<Portal>>,
    head: Parts,
    Query(search): Query<Search>,
) -> Json<Vec<Institute>> {
    let (federation, languages) = (&portal.federation, languages(&head));
    Json(match search.idp.as_str() {
        "" => federation.search(&search.q, &languages).await,
        idp => federation.institute(idp, &languages).await.into_iter().collect(),
    })
}

async fn current(call: Call) -> Json<CurrentSession> {
    let (config, view, session) = (call.portal.config.load(), &call.view, &call.session);
    let (principal, account) = (&session.principal, &session.principal.account);
    let user = User {
        id: account.id.to_string(),
        address: account.user_name(),
        name: principal.person.name.clone(),
        identifiers: principal.addresses(),
        idp: account.idp.clone(),
        trust: principal.trust,
        mfa: account.mfa,
        needs_mfa: !account.mfa && config.mounts.iter().any(|mount| mount.require_mfa),
        attributes: account.attributes.clone(),
        session_ends: session.stored.ends,
        csrf_token: session.csrf_token.clone(),
        admin: view.is_admin(),
        creates_groups: view.may_create_groups(),
        takes_passwords: takes_passwords(&config, &account.idp),
        app_password_days: config.portal.app_password_lifetime.0.as_secs() / 86_400,
        attributes_end: session.stored.started + config.portal.attribute_max_age.0.as_secs().cast_signed(),
        shared_folder: config.access.shared_folder.as_str().into(),
        trash_folder: view.trash_folder().map(|folder| folder.as_str().into()),
    };
    Json(CurrentSession { origin: config.server.public_origin(), user: Some(user) })
}

async fn sign_out(call: Call) -> Result<Response> {
    session::end(&call.portal, &call.session).await?;
    Ok((session::signed_out_cookies(&call.portal), NoContent).into_response())
}

pub(super) fn signed_out(portal: &Portal, head: &Parts) -> Response {
    // The session had ended by itself, but the IdP's may not have.
    let signs_out = head.method == Method::DELETE && !session::is_foreign(head);
    let nobody = CurrentSession { origin: portal.config.load().server.public_origin(), user: None };
    (signs_out.then(|| session::signed_out_cookies(portal)), Json(nobody)).into_response()
}
