//! The JSON calls of a signed-in user, under `/.fedav/api/`.

use futures::future::OptionFuture;
use http::request::Parts;
use http::{Method, StatusCode};
use secrecy::ExposeSecret;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::session::{self, Session};
use super::{Portal, admin, header_text};
use crate::access::{Grant, GroupChange, Resolved, Right, View};
use crate::auth::app_passwords::{AppPasswordRequest, takes_passwords};
use crate::base::path::TreePath;
use crate::namespace::Location;
use crate::state::portal::app_passwords;
use crate::web::{self, Body, Refusal, Response};

const MAX_JSON_BYTES: usize = 256 << 10;

#[derive(Deserialize)]
struct Terms {
    subject: String,
    right: Right,
    #[serde(default)]
    deny: bool,
    ends: Option<i64>,
}

#[derive(Deserialize)]
struct Revocation {
    subject: String,
    #[serde(default)]
    deny: bool,
}

pub(super) async fn answer(
    portal: &Portal,
    head: &Parts,
    call: &str,
    body: Body,
) -> Result<Response, Refusal> {
    let Some(session) = session::find(portal, head).await? else {
        let mut reply =
            web::json(&json!({ "origin": portal.config.load().server.public_origin(), "user": null }));
        if head.method == Method::DELETE && !session::is_foreign(head) {
            // The session had ended by itself, but the IdP's may not have.
            session::mark_signed_out(portal, &mut reply);
        }
        return if call == "session" { Ok(reply) } else { Err(session::ended()) };
    };
    // Changes queue for all users. With one place each, nobody waits behind another's hundreds.
    let turn = (head.method != Method::GET).then(|| portal.changes.lock(&session.stored.user_id));
    let _alone = OptionFuture::from(turn).await;
    let view = portal.access.view(&session.principal);
    let (user, actor) = (session.stored.user_id.as_str(), view.actor());
    let reply = match (head.method.as_str(), call.split_once('/').unwrap_or((call, ""))) {
        ("GET", ("session", "")) => describe(portal, &session, &view),
        ("DELETE", ("session", "")) => return session::sign_out(portal, &session).await,
        ("GET", ("rules", path)) => view.rules_around(&managed(&view, path)?).await?.into(),
        ("POST", ("rules", path)) => {
            let at = managed(&view, path)?;
            let Terms { subject, right, deny, ends } = read_json(head, body).await?;
            let subject = portal.access.typed_subject(&portal.federation, &subject, deny).await?;
            view.grant(&at, Grant { subject, right, deny, ends }).await?.into()
        }
        ("DELETE", ("rules", path)) => {
            let at = managed(&view, path)?;
            let Revocation { subject, deny } = read_json(head, body).await?;
            view.revoke(&at, &subject, deny).await?.into()
        }
        ("GET", ("people", "")) => portal.access.find_people(&web::query_field(head, "address")?).await?,
        ("GET", ("hidden", "")) => json!(view.hidden_shares()),
        (method @ ("POST" | "DELETE"), ("hidden", share)) => {
            view.hide(&tree_path(share)?, method == "POST").await?.into()
        }
        ("GET", ("groups", "")) => portal.access.groups(&actor, None).await?.into(),
        ("GET", ("groups", name)) => {
            portal.access.groups(&actor, Some(name)).await?.pop().ok_or_else(Refusal::not_found)?
        }
        ("POST", ("groups", name)) => {
            let mut change = read_json(head, body).await?;
            match &mut change {
                GroupChange::Create { .. } if !view.may_create_groups() => {
                    return Err(Refusal::forbidden("you may not create groups; ask an administrator"));
                }
                GroupChange::Add { members, .. } => {
                    *members = portal.access.typed_addresses(&portal.federation, members).await?;
                }
                _ => {}
            }
            let name = percent_encoding::percent_decode_str(name).decode_utf8_lossy();
            portal.access.change_group(&actor, &name, change).await?
        }
        ("GET", ("app-passwords", "")) => json!(app_passwords::list(&portal.db, Some(user)).await?),
        ("POST", ("app-passwords", "")) => {
            issue(portal, &session, &view, read_json(head, body).await?).await?
        }
        ("DELETE", ("app-passwords", id)) => portal.app_passwords.revoke(user, user, Some(id)).await?.into(),
        (_, ("admin", call)) if actor.is_admin => admin::answer(portal, head, user, call).await?,
        (_, ("admin", _)) => return Err(Refusal::forbidden("this is for administrators")),
        _ => return Err(Refusal::not_found()),
    };
    Ok(web::json(&reply))
}

fn describe(portal: &Portal, session: &Session, view: &View) -> Value {
    let config = portal.config.load();
    let account = &session.principal.account;
    json!({
        "origin": config.server.public_origin(),
        "user": {
            "id": &*account.id,
            "address": account.user_name(),
            "name": session.principal.person.name,
            "identifiers": session.principal.addresses(),
            "idp": account.idp,
            "trust": session.principal.trust,
            "attributes": account.attributes,
            "session_ends": session.stored.ends,
            "csrf_token": session.csrf_token,
            "admin": view.is_admin(),
            "creates_groups": view.may_create_groups(),
            "takes_passwords": takes_passwords(&config, &account.idp),
            "app_password_days": config.portal.app_password_lifetime.0.as_secs() / 86_400,
            "attributes_end": session.stored.started + config.portal.attribute_max_age.0.as_secs().cast_signed(),
            "shared_folder": config.access.shared_folder.as_str(),
        },
    })
}

fn tree_path(encoded: &str) -> Result<TreePath, Refusal> {
    TreePath::from_url(encoded).map_err(|error| Refusal::bad_request(error.to_string()))
}

/// The object at a percent-encoded path, if the user may manage it.
fn managed(view: &View, path: &str) -> Result<Location, Refusal> {
    match view.resolve(&tree_path(path)?)? {
        Resolved::Stored(at) => Ok(view.require(Right::Manage, &at).map(|()| at)?),
        Resolved::Virtual(_) => Err(Refusal::forbidden("this folder is in no store, and cannot be shared")),
        Resolved::Nowhere => Err(Refusal::not_found()),
    }
}

async fn issue(
    portal: &Portal,
    session: &Session,
    view: &View,
    request: AppPasswordRequest,
) -> Result<Value, Refusal> {
    let exists = match view.resolve(&request.folder)? {
        Resolved::Stored(at) => {
            view.right(&at).is_some() && (at.path().is_root() || at.stat().await?.is_some())
        }
        Resolved::Virtual(_) => true,
        Resolved::Nowhere => false,
    };
    if !exists {
        return Err(Refusal::bad_request(format!("you have no folder {}", request.folder)));
    }
    let (password, stored) = portal.app_passwords.issue(&session.principal.account, request).await?;
    let mut issued = json!(stored);
    issued["password"] = password.expose_secret().into();
    Ok(issued)
}

/// No HTML form can send this content type.
pub(super) async fn read_json<T: DeserializeOwned>(head: &Parts, body: Body) -> Result<T, Refusal> {
    if !header_text(head, "content-type").is_some_and(|kind| kind.starts_with("application/json")) {
        return Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "the body must be application/json"));
    }
    // By way of a value, so that a reason shown to the user carries no line and column.
    serde_json::from_slice(&web::read_body(body, MAX_JSON_BYTES).await?)
        .and_then(serde_json::from_value)
        .map_err(|error| Refusal::bad_request(error.to_string()))
}
