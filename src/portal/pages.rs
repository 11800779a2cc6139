//! The pages that the server writes itself, for the steps of a login that a browser navigates to.

use askama::Template;
use http::StatusCode;
use http::header::CONTENT_SECURITY_POLICY;

use super::Portal;
use crate::federation::Institute;
use crate::saml::Navigation;
use crate::web::{self, Refusal, Response};

/// No form-action: browsers apply it to wherever the form's target redirects afterwards.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; base-uri 'none'; \
    frame-ancestors 'none'";

/// What the discovery service asks a user.
#[derive(Default)]
pub(super) struct Question {
    pub(super) service: String,
    pub(super) host: String,
    pub(super) typed: String,
    pub(super) problem: String,
    /// Introduces `choices`.
    pub(super) lead: &'static str,
    pub(super) choices: Vec<Institute>,
}

enum Content {
    Failure { reason: String, can_restart: bool },
    Post { url: url::Url, fields: Vec<(String, String)> },
    Discovery(Question),
}

#[derive(Template)]
#[template(path = "portal/page.html")]
struct Page<'a> {
    base: &'a str,
    title: &'static str,
    content: Content,
}

fn page(portal: &Portal, status: StatusCode, title: &'static str, content: Content) -> Response {
    let config = portal.config.load();
    let mut response =
        web::reply(status, web::HTML, Page { base: config.server.base_path(), title, content }.to_string());
    web::set_header(&mut response, CONTENT_SECURITY_POLICY, POLICY);
    response
}

/// `can_restart` says that the login was one to this portal.
pub(super) fn failure(portal: &Portal, refusal: Refusal, can_restart: bool) -> Response {
    let content = Content::Failure { reason: refusal.reason.clone(), can_restart };
    let mut response = page(portal, refusal.status, "Sign-in failed", content);
    response.extensions_mut().insert(refusal);
    response
}

/// A redirect, or a form that posts itself.
pub(super) fn navigate(portal: &Portal, Navigation { url, fields }: Navigation) -> Response {
    match fields {
        None => web::see_other(url.as_str()),
        Some(fields) => page(portal, StatusCode::OK, "On to your institute", Content::Post { url, fields }),
    }
}

pub(super) fn ask(portal: &Portal, question: Question) -> Response {
    page(portal, StatusCode::OK, "Find your institute", Content::Discovery(question))
}
