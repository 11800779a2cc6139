//! Admitting a visitor who comes by a link.

use std::sync::Arc;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use cookie::{Cookie, SameSite};
use http::header::{REFERRER_POLICY, SET_COOKIE};
use http::request::Parts;

use crate::auth::{basic_password, link_passwords};
use crate::base::path::TreePath;
use crate::dav::Dav;
use crate::portal::Portal;
use crate::web::{self, Body, ClientAddress, Refusal, Request, Response, Result};

const COOKIE: &str = "fedav-link";

/// Puts the link's id in `used`.
pub(super) async fn answer(
    portal: &Portal,
    dav: &Arc<Dav>,
    head: Parts,
    body: Body,
    used: &mut Option<String>,
) -> Result<Response> {
    let top =
        TreePath::from_url(&Vec::from_iter(head.uri.path().split('/').take(4)).join("/")).unwrap_or_default();
    let view = portal.access.open_link(&portal.federation, top).await?;
    let visit = view.visit().ok_or_else(Refusal::not_found)?;
    *used = Some(visit.link.id.clone());
    let (pass, mut cookie) = (link_passwords::pass(&visit.link, visit.top.as_str()), None);
    let has_pass = web::cookie(&head.headers, COOKIE)
        .is_some_and(|sent| verify_slices_are_equal(sent.as_bytes(), pass.as_bytes()).is_ok());
    if !visit.link.password.is_empty() && !has_pass {
        match basic_password(&head.headers) {
            Some(password)
                if portal
                    .link_passwords
                    .check(&visit.link, &password, ClientAddress::of(&head).0)
                    .await? => {}
            _ => return Ok(ask_for_password(&head)),
        }
        let server = &portal.config.load().server;
        let secure = server.public_origin().starts_with("https:");
        cookie = Some(
            Cookie::build((COOKIE, pass))
                .path([server.base_path(), &visit.top.to_url()].concat())
                .http_only(true)
                .secure(secure)
                .same_site(SameSite::Lax)
                .to_string(),
        );
    }
    visit.link.note_use(&portal.db).await?;
    let mut response = dav.handle(view, Request::from_parts(head, body)).await;
    web::set_header(&mut response, REFERRER_POLICY, "no-referrer");
    web::set_header(&mut response, "x-robots-tag", "noindex");
    if let Some(cookie) = cookie {
        web::set_header(&mut response, SET_COOKIE, cookie);
    }
    Ok(response)
}

/// The link's page asks for it, where a 401 would make the browser do so.
fn ask_for_password(head: &Parts) -> Response {
    let reason = "this link needs its password, with any user name";
    let is_from_page = web::header_text(head, "sec-fetch-site") == Some("same-origin")
        || web::query_field(head, "info").is_ok();
    let mut response =
        if is_from_page { Refusal::forbidden(reason) } else { Refusal::unauthorized(reason) }.into_response();
    web::set_header(&mut response, "x-fedav-link", "password");
    response
}
