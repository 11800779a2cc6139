//! Rules on files and folders, the people whom they name, and the shares that a guest hides.

use std::collections::BTreeSet;
use std::sync::Arc;

use aide::axum::routing::{get_with, post_with};
use axum::extract::FromRequestParts;
use http::request::Parts;
use http::{Method, Uri};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Call, Reply, Routes, SignedIn, tree_path};
use crate::access::{Grant, OwnShare, PeopleFound, ReceivedShare, Resolved, Right, RuleInfo};

use crate::namespace::Location;
use crate::portal::extract::{Json, Query};
use crate::web::{Refusal, Result};

#[derive(Deserialize, JsonSchema)]
struct NewRule {
    /// An address, `@domain`, `group:NAME` or `attribute=value`.
    subject: String,
    right: Right,
    #[serde(default)]
    deny: bool,
    ends: Option<i64>,
}

#[derive(Deserialize, JsonSchema)]
struct Revocation {
    subject: String,
    #[serde(default)]
    deny: bool,
}

#[derive(Deserialize, JsonSchema)]
struct PeopleQuery {
    address: String,
}

pub(super) fn routes() -> Routes {
    let rules = || {
        get_with(list, |op| op.summary("The rules that bear on a path or lie in it"))
            .post_with(grant, |op| op.summary("Grant or deny a right"))
            .delete_with(revoke, |op| op.summary("Remove a rule"))
    };
    let hiding = post_with(hide, |op| op.summary("Hide SHARER or SHARER/NAME from one's listings"))
        .delete_with(hide, |op| op.summary("Show a hidden share again"));
    Routes::new()
        .api_route("/rules/{*path}", rules())
        .route("/rules", rules())
        .api_route(
            "/shares",
            get_with(
                async |call: Call| Json::<Vec<OwnShare>>(call.view.own_shares()),
                |op| op.summary("What one shares"),
            ),
        )
        .api_route(
            "/shared-with-me",
            get_with(
                async |call: Call| Json::<Vec<ReceivedShare>>(call.view.received_shares()),
                |op| op.summary("What others share"),
            ),
        )
        .api_route("/people", get_with(find_people, |op| op.summary("Whom an address means")))
        .api_route("/hidden", get_with(hidden, |op| op.summary("The hidden shares")))
        .api_route("/hidden/{*share}", hiding)
}

async fn list(call: Call, Managed(at): Managed) -> Reply<Vec<RuleInfo>> {
    Ok(Json(call.view.rules_around(&at).await?))
}

async fn grant(call: Call, Managed(at): Managed, Json(rule): Json<NewRule>) -> Reply<()> {
    let NewRule { subject, right, deny, ends } = rule;
    let subject = call.portal.access.typed_subject(&call.portal.federation, &subject, deny).await?;
    Ok(Json(call.view.grant(&at, Grant { subject, right, deny, ends }).await?))
}

async fn revoke(call: Call, Managed(at): Managed, Json(rule): Json<Revocation>) -> Reply<()> {
    Ok(Json(call.view.revoke(&at, &rule.subject, rule.deny).await?))
}

async fn find_people(call: Call, Query(query): Query<PeopleQuery>) -> Reply<PeopleFound> {
    Ok(Json(call.portal.access.find_people(&query.address).await?))
}

async fn hidden(call: Call) -> Json<BTreeSet<String>> {
    Json(call.view.hidden_shares().clone())
}

async fn hide(call: Call, method: Method, uri: Uri) -> Reply<()> {
    Ok(Json(call.view.hide(&tree_path(&uri)?, method == Method::POST).await?))
}

/// What the path leads to, if the user may manage it. It is refused before a body is read.
struct Managed(Location);

impl aide::OperationInput for Managed {}

impl<S: Sync> FromRequestParts<S> for Managed {
    type Rejection = Refusal;

    async fn from_request_parts(head: &mut Parts, _: &S) -> Result<Self> {
        let view = &head.extensions.get::<Arc<SignedIn>>().ok_or_else(Refusal::not_found)?.view;
        match view.resolve(&tree_path(&head.uri)?)? {
            Resolved::Stored(at) => Ok(view.require(Right::Manage, &at).map(|()| Self(at))?),
            Resolved::Virtual(_) => {
                Err(Refusal::forbidden("this folder is in no store, and cannot be shared"))
            }
            Resolved::Nowhere => Err(Refusal::not_found()),
        }
    }
}
