//! Links for people without an account.

use aide::axum::routing::{delete_with, get_with};
use futures::future::OptionFuture;
use http::Uri;
use schemars::JsonSchema;
use secrecy::SecretString;
use serde::{Deserialize, Serialize};

use super::{Call, Reply, Routes, wildcard};
use crate::access::{LinkInfo, NewLink, Resolved};
use crate::base::path::TreePath;
use crate::portal::LINKS;
use crate::portal::extract::Json;
use crate::web::Refusal;

const DEFAULT_DROP_BYTES: i64 = 10 << 30;

#[derive(Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
enum LinkKind {
    Read,
    Drop,
}

/// A misspelt `password` must not make an open link.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct LinkRequest {
    #[schemars(with = "String")]
    path: TreePath,
    kind: LinkKind,
    /// By default in 30 days.
    ends: Option<i64>,
    #[schemars(with = "Option<String>")]
    password: Option<SecretString>,
    /// Of all that is dropped; by default 10 GiB.
    max_bytes: Option<i64>,
}

#[derive(Serialize, JsonSchema)]
struct MadeLink {
    /// It is shown only this once.
    url: String,
    #[serde(flatten)]
    link: LinkInfo,
}

pub(super) fn routes() -> Routes {
    let all = get_with(list, |op| op.summary("One's links, and those on what one manages"))
        .post_with(make, |op| op.summary("Make a link"));
    Routes::new()
        .api_route("/links", all)
        .api_route("/links/{*id}", delete_with(revoke, |op| op.summary("Revoke a link")))
}

async fn list(call: Call) -> Reply<Vec<LinkInfo>> {
    Ok(Json(call.view.links().await?))
}

async fn make(call: Call, Json(request): Json<LinkRequest>) -> Reply<MadeLink> {
    let LinkRequest { path, kind, ends, password, max_bytes } = request;
    let at = match call.view.resolve(&path)? {
        Resolved::Stored(at) => at,
        Resolved::Virtual(_) => {
            return Err(Refusal::forbidden("this folder is in no store, and cannot have a link"));
        }
        Resolved::Nowhere => return Err(Refusal::not_found()),
    };
    call.view.require_linking(&at)?;
    let hash =
        OptionFuture::from(password.as_ref().map(|password| call.portal.link_passwords.hash(password)));
    let (password, max_bytes) = (
        hash.await.transpose()?.unwrap_or_default(),
        (kind == LinkKind::Drop).then(|| max_bytes.unwrap_or(DEFAULT_DROP_BYTES)),
    );
    let (secret, link) = call.view.make_link(&path, &at, NewLink { ends, password, max_bytes }).await?;
    Ok(Json(MadeLink {
        url: format!("{}{LINKS}{secret}/", call.portal.config.load().server.public_url()),
        link,
    }))
}

async fn revoke(call: Call, uri: Uri) -> Reply<()> {
    Ok(Json(call.view.revoke_link(wildcard(&uri)).await?))
}
