//! The pages that a browser gets.

use askama::Template;
use http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, SET_COOKIE};
use http::{HeaderValue, StatusCode};

use crate::base::secret::random_token;
use crate::web::{self, Refusal, Response, Result};

pub(super) enum Content {
    Home {
        user: Option<String>,
        token: String,
    },
    Login {
        service: String,
        binding: &'static str,
        request: String,
        token: String,
        name: String,
        error: Option<&'static str>,
    },
    HandOver {
        action: String,
        response: String,
        relay_state: Option<String>,
    },
    Problem {
        reason: String,
    },
}

#[derive(Template)]
#[template(path = "bridge/page.html")]
struct Page<'a> {
    institute: &'a str,
    nonce: &'a str,
    content: Content,
}

pub(super) fn fill(template: &impl Template) -> Result<String> {
    template.render().map_err(|error| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
}

pub(super) fn render(institute: &str, content: Content, cookie: Option<HeaderValue>) -> Result<Response> {
    let mut page = dress(web::status(StatusCode::OK), institute, content)?;
    page.headers_mut().extend(cookie.map(|cookie| (SET_COOKIE, cookie)));
    Ok(page)
}

/// A refusal with its status and headers, as a page.
pub(super) fn problem(institute: &str, refusal: Refusal) -> Result<Response> {
    let reason = refusal.reason.clone();
    dress(refusal.into_response(), institute, Content::Problem { reason })
}

fn dress(mut response: Response, institute: &str, content: Content) -> Result<Response> {
    let nonce = random_token();
    *response.body_mut() = web::full(fill(&Page { institute, nonce: &nonce, content })?);
    // No form-action: browsers apply it to wherever the service provider redirects afterwards.
    let policy = format!(
        "default-src 'none'; style-src 'nonce-{nonce}'; script-src 'nonce-{nonce}'; base-uri 'none'; frame-ancestors 'none'"
    );
    web::set_header(&mut response, CONTENT_TYPE, web::HTML);
    web::set_header(&mut response, REFERRER_POLICY, "strict-origin");
    web::set_header(&mut response, CONTENT_SECURITY_POLICY, policy);
    Ok(response)
}
