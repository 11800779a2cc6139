//! Which handler answers a request to the portal, and the headers of every reply.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::State;
use axum::routing::{get, post};
use http::header::{self, HeaderName};
use http::request::Parts;
use http::{HeaderValue, Method, StatusCode};
use tower_service::Service;

use super::extract::plain_body;
use super::{LINKS, Portal, api, assets, client_login, discovery, is_navigation, login, pages};
use crate::web::{self, Refusal, Request, Response, header_text};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    media-src 'self'; frame-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

type Shared = State<Arc<Portal>>;

/// Whether this is a browser opening the root, and not a WebDAV client.
pub(crate) fn wants_front_page(head: &Parts) -> bool {
    matches!(head.method, Method::GET | Method::HEAD)
        && head.uri.path() == "/"
        && header_text(head, "accept").is_some_and(|accepted| accepted.contains("text/html"))
        && (!head.headers.contains_key(header::AUTHORIZATION) || is_navigation(head))
}

/// Whether this is a browser opening a link, and not the link's page or a WebDAV client.
pub(crate) fn wants_link_page(head: &Parts) -> bool {
    matches!(head.method, Method::GET | Method::HEAD)
        && head.uri.path().strip_prefix(LINKS).is_some_and(|rest| !rest.trim_end_matches('/').contains('/'))
        && header_text(head, "accept").is_some_and(|accepted| accepted.contains("text/html"))
        && ["download", "search", "info"].iter().all(|name| web::query_field(head, name).is_err())
}

pub(crate) fn router(portal: &Arc<Portal>) -> Router {
    let (api, document) = api::router(portal);
    let (document, not_found) = (Arc::new(document), async || Refusal::not_found());
    let front_page = get(async |portal: Shared, head: Parts| assets::serve(&portal, &head, "index.html"));
    let asset = async |portal: Shared, head: Parts| {
        assets::serve(&portal, &head, head.uri.path().strip_prefix("/.fedav/static/").unwrap_or_default())
    };
    let step = async |portal: Shared, head: Parts| {
        login::step(&portal, &head).await.unwrap_or_else(|refusal| pages::failure(&portal, refusal, true))
    };
    let discover = async |portal: Shared, head: Parts, body: Body| {
        let answer = discovery::answer(&portal, &head, plain_body(body)).await;
        answer.unwrap_or_else(|refusal| pages::failure(&portal, refusal, false))
    };
    let client = async |portal: Shared, head: Parts| client_login::begin(&portal, &head).await;
    api.route("/", front_page.clone())
        .route("/.fedav/", front_page.clone())
        .route("/.fedav//", front_page)
        .route("/.fedav/static/{*name}", get(asset))
        .route(
            &format!("{LINKS}{{*secret}}"),
            get(async |portal: Shared, head: Parts| assets::serve(&portal, &head, "link.html")),
        )
        .route("/.fedav/openapi.json", get(async move || web::json(&*document)))
        .route("/.fedav/saml/acs", post(consume))
        .route("/.fedav/discovery", get(discover).post(discover))
        // A HEAD must not use up a step of a login.
        .route("/.fedav/login", get(step).head(not_found))
        .route(client_login::LOGIN_PATH, get(client).head(not_found))
        .fallback(not_found)
        .with_state(portal.clone())
}

pub(crate) async fn answer(mut router: Router, mut request: Request) -> Response {
    // A topic's name may end in a slash.
    let is_topic = |bare: &&str| match bare.rsplit_once('/') {
        Some((top, "login")) => top == "/.fedav",
        other => other.is_some_and(|(top, _)| top == "/.fedav/api"),
    };
    let (path, query) = (request.uri().path(), request.uri().query().unwrap_or_default());
    if let Some(bare) = path.strip_suffix('/').filter(is_topic)
        && let Ok(uri) = format!("{bare}?{query}").parse()
    {
        *request.uri_mut() = uri;
    }
    let Ok(response) = router.call(request).await;
    let mut response = match response.status() {
        StatusCode::METHOD_NOT_ALLOWED => Refusal::not_found().into_response(),
        _ => response.map(plain_body),
    };
    response.headers_mut().remove(header::ALLOW);
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
        (HeaderName::from_static("cross-origin-opener-policy"), "same-origin"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

/// The assertion consumer service.
async fn consume(portal: Shared, head: Parts, body: Body) -> Result<Response, Refusal> {
    match client_login::is_under_way(&portal, &head) {
        true => client_login::consume(&portal, &head, plain_body(body)).await,
        false => Ok(login::consume(&portal, &head, plain_body(body))
            .await
            .unwrap_or_else(|refusal| pages::failure(&portal, refusal, true))),
    }
}
