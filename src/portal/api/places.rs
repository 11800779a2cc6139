//! Addresses of files and folders that mean the same to everyone, though each user's tree differs.

use aide::axum::routing::get_with;
use http::Uri;
use percent_encoding::utf8_percent_encode;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Call, Reply, Routes, tree_path};
use crate::access::{Resolved, Right, View};
use crate::base::path::{IN_COMPONENT, TreePath};
use crate::namespace::Location;
use crate::portal::extract::{Json, Query};
use crate::web::{Refusal, Result};

#[derive(Serialize, JsonSchema)]
struct About {
    /// It works for whoever may read this.
    address: String,
    may_link: bool,
    /// For how many seconds deleted and overwritten files are kept here.
    kept_for: Option<i64>,
}

#[derive(Deserialize, JsonSchema)]
struct Whose {
    #[serde(default)]
    owner: String,
}

#[derive(Serialize, JsonSchema)]
struct Located {
    path: String,
    folder: bool,
}

pub(super) fn routes() -> Routes {
    Routes::new()
        .api_route(
            "/about/{*path}",
            get_with(about, |op| op.summary("A path's address, and what can be done there")),
        )
        .api_route(
            "/locate/{*path}",
            get_with(locate, |op| op.summary("One's own path to what an address names")),
        )
}

fn readable(view: &View, path: &TreePath) -> Result<Location> {
    let Resolved::Stored(at) = view.resolve(path)? else { return Err(Refusal::not_found()) };
    Ok(view.require(Right::Read, &at).map(|()| at)?)
}

async fn about(call: Call, uri: Uri) -> Reply<About> {
    let path = tree_path(&uri)?;
    let at = readable(&call.view, &path)?;
    let owner = call
        .view
        .owner_in(&path, &at)
        .map(|owner| format!("?owner={}", utf8_percent_encode(owner, IN_COMPONENT)));
    let address = format!(
        "{}/#/open{}{}",
        call.portal.config.load().server.public_url(),
        path.to_url(),
        owner.unwrap_or_default()
    );
    Ok(Json(About { address, may_link: call.view.may_link(&at), kept_for: at.keeps_for() }))
}

async fn locate(call: Call, uri: Uri, Query(whose): Query<Whose>) -> Reply<Located> {
    let path = call
        .view
        .translate(&tree_path(&uri)?, Some(&*whose.owner).filter(|owner| !owner.is_empty()))
        .ok_or_else(Refusal::not_found)?;
    let entry = readable(&call.view, &path)?.stat().await?.ok_or_else(Refusal::not_found)?;
    Ok(Json(Located { path: path.to_string(), folder: entry.is_folder }))
}
