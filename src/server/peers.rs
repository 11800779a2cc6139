//! Answers other trust nodes.

use futures::{StreamExt, stream};
use http::header::{CACHE_CONTROL, CONTENT_TYPE, ETAG, IF_NONE_MATCH};
use http::request::Parts;
use http::{Method, StatusCode};
use tokio_util::sync::CancellationToken;

use crate::config::federation::NodeKey;
use crate::federation::{Federation, Freshness};
use crate::trust::wire::{self, MAX_KEYS_PER_REQUEST};
use crate::trust::{Role, TrustDb};
use crate::web::{self, Body, Refusal, Response, Result, query_field};

const MAX_REQUEST_BYTES: usize = 32 << 10;

/// `stopping` sends home the nodes that wait for news, so that a shutdown need not wait for them.
pub(super) async fn answer(
    federation: &Federation,
    head: &Parts,
    body: Body,
    stopping: &CancellationToken,
) -> Result<Response> {
    let database = federation.trust_database();
    match (&head.method, head.uri.path().strip_prefix(wire::PREFIX)) {
        (&Method::GET, Some("summary")) => {
            drop(body);
            Ok(summary(&database, head, stopping).await)
        }
        (&Method::POST, Some("advertisements")) => advertisements(&database, body).await,
        (&Method::GET, Some("metadata")) => metadata(federation, Role::Idp, head).await,
        (&Method::GET, Some("service")) => metadata(federation, Role::Service, head).await,
        (_, Some("summary" | "advertisements" | "metadata" | "service")) => Err(Refusal::new(
            StatusCode::METHOD_NOT_ALLOWED,
            "advertisements takes POST, the other routes GET",
        )),
        _ => Err(Refusal::not_found()),
    }
}

/// Is sent as soon as it differs from the one that the asker has.
async fn summary(database: &TrustDb, head: &Parts, stopping: &CancellationToken) -> Response {
    // A proxy that compresses marks the tag as weak.
    let known = web::header_text(head, IF_NONE_MATCH.as_str()).unwrap_or("").trim_start_matches("W/");
    stopping.run_until_cancelled(wire::await_news(database, known)).await;
    let view = database.view();
    let mut response = if view.etag == known {
        web::status(StatusCode::NOT_MODIFIED)
    } else {
        web::reply(StatusCode::OK, "application/json", view.summary.clone())
    };
    web::set_header(&mut response, ETAG, &view.etag);
    web::set_header(&mut response, CACHE_CONTROL, "no-store");
    response
}

async fn advertisements(database: &TrustDb, body: Body) -> Result<Response> {
    let keys = serde_json::from_slice::<Vec<NodeKey>>(&web::read_body(body, MAX_REQUEST_BYTES).await?).ok();
    let reason = || format!("the body must be a JSON list of at most {MAX_KEYS_PER_REQUEST} node keys");
    let keys = keys
        .filter(|keys| keys.len() <= MAX_KEYS_PER_REQUEST)
        .ok_or_else(|| Refusal::bad_request(reason()))?;
    let mut response =
        Response::new(web::streamed(stream::iter(wire::advertisements(database, &keys)).map(Ok)));
    web::set_header(&mut response, CONTENT_TYPE, "application/x-ndjson");
    Ok(response)
}

async fn metadata(federation: &Federation, role: Role, head: &Parts) -> Result<Response> {
    let entity_id = query_field(head, "entity_id")?;
    let is_fresh = query_field(head, "fresh").is_ok_and(|value| value == "1");
    match federation
        .vouch_for(role, &entity_id, if is_fresh { Freshness::Newest } else { Freshness::Recent })
        .await?
    {
        Some(sealed) => Ok(web::reply(StatusCode::OK, "application/json", sealed)),
        None => Err(Refusal::new(StatusCode::NOT_FOUND, "this node does not vouch for that entity")),
    }
}
