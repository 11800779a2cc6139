//! The JSON calls under `/.fedav/api/`, one file for each topic. `/.fedav/openapi.json` is made from their types.

mod admin;
mod app_passwords;
mod groups;
mod links;
mod places;
mod session;
mod shares;

use std::sync::Arc;

use aide::axum::ApiRouter;
use aide::openapi::OpenApi;
use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use axum::{Extension, Router};
use futures::future::OptionFuture;
use http::{Method, Uri};
use serde_json::{Value, json};

use super::Portal;
use super::extract::Json;
use super::session::{Session, ended, is_foreign, not_from_portal};
use crate::access::View;
use crate::base::path::TreePath;
use crate::web::{Refusal, Result};

const PREFIX: &str = "/.fedav/api";
const GUIDE: &str = "The portal's own calls. They take its session cookie and, but for GET, the session's token in \
    X-Fedav-Csrf. Times are seconds since 1970. A refusal has a status of 400 or more, and one line of text.";

type Routes = ApiRouter<Arc<Portal>>;
type Reply<T> = Result<Json<T>>;
type Call = Extension<Arc<SignedIn>>;

struct SignedIn {
    portal: Arc<Portal>,
    session: Session,
    view: View,
}

/// The router, and its OpenAPI document.
pub(super) fn router(portal: &Arc<Portal>) -> (Router<Arc<Portal>>, Value) {
    let topics = [
        session::routes(),
        shares::routes(),
        links::routes(),
        places::routes(),
        groups::routes(),
        app_passwords::routes(),
        admin::routes(),
    ];
    let calls =
        topics.into_iter().fold(ApiRouter::new(), ApiRouter::merge).fallback(async || Refusal::not_found());
    let mut api = OpenApi::default();
    let router = ApiRouter::new()
        .nest(PREFIX, calls.layer(from_fn_with_state(portal.clone(), authorize)))
        .finish_api_with(&mut api, |api| {
            api.title("fedav").version(env!("CARGO_PKG_VERSION")).description(GUIDE)
        });
    // OpenAPI has no wildcards, so each is shown as a plain parameter.
    let plain = |(path, item): (&String, _)| {
        let mut item = json!(item);
        if let Some((_, name)) = path.trim_end_matches('}').split_once("{*") {
            item["parameters"] =
                json!([{ "name": name, "in": "path", "required": true, "schema": { "type": "string" } }]);
        }
        (path.replace("{*", "{"), item)
    };
    let mut document = json!(api);
    document["servers"] = json!([{ "url": portal.config.load().server.public_url() }]);
    document["paths"] = api.paths.iter().flat_map(|paths| paths.iter()).map(plain).collect();
    (router, document)
}

/// Every call passes here, so a new one needs a session and, below `/admin`, an administrator's.
async fn authorize(State(portal): State<Arc<Portal>>, request: Request, next: Next) -> Result<Response> {
    let (mut head, body) = request.into_parts();
    if matches!((&head.method, head.uri.path()), (&Method::POST, "/login") | (&Method::GET, "/institutes")) {
        return match is_foreign(&head) {
            true => Err(not_from_portal()),
            false => Ok(next.run(Request::from_parts(head, body)).await),
        };
    }
    let Some(session) = super::session::find(&portal, &head).await? else {
        return if head.uri.path() == "/session" {
            Ok(session::signed_out(&portal, &head))
        } else {
            Err(ended())
        };
    };
    // Changes queue for all users. With one place each, nobody waits behind another's hundreds.
    let place = (head.method != Method::GET).then(|| portal.changes.lock(&session.stored.user_id));
    let _place = OptionFuture::from(place).await;
    let view = portal.access.view(&session.principal);
    if head.uri.path().split('/').nth(1) == Some("admin") && !view.is_admin() {
        return Err(Refusal::forbidden("this is for administrators"));
    } else if head.method == Method::HEAD {
        return Err(Refusal::not_found());
    }
    head.extensions.insert(Arc::new(SignedIn { portal: portal.clone(), session, view }));
    Ok(next.run(Request::from_parts(head, body)).await)
}

fn tree_path(uri: &Uri) -> Result<TreePath> {
    TreePath::from_url(wildcard(uri)).map_err(|error| Refusal::bad_request(error.to_string()))
}

/// What a route's wildcard stands for. It stays percent-encoded, so that `%2F` is no slash.
fn wildcard(uri: &Uri) -> &str {
    uri.path().splitn(3, '/').nth(2).unwrap_or_default()
}
