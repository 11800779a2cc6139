//! Sending a client to the store for a large download.

use http::StatusCode;
use http::header::{CACHE_CONTROL, LOCATION, REFERER, USER_AGENT};
use url::Url;

use crate::dav::call::Call;
use crate::dav::resource::Resource;
use crate::namespace::Download;
use crate::web::{self, Response};

/// Tests show that these follow a redirect, and leave their credentials behind.
const FOLLOWERS: [&str; 1] = ["rclone/"];

/// A store would judge these by its own times and checksums, and perhaps for a later version of the file.
const FOR_FEDAV_ALONE: [&str; 8] = [
    "if",
    "if-match",
    "if-none-match",
    "if-modified-since",
    "if-unmodified-since",
    "if-range",
    "want-digest",
    "want-repr-digest",
];

/// A link's visitor is never sent on, since a link must stop when it is revoked.
pub(super) fn is_due(call: &Call, resource: &Resource, Download { range, .. }: &Download) -> bool {
    let above = resource.location.mount().config.redirect_above;
    above.is_some_and(|above| range.end - range.start > above.0)
        && !resource.is_litter()
        && call.view.visit().is_none()
        && follows(call)
        && !FOR_FEDAV_ALONE.iter().any(|name| call.headers().contains_key(*name))
        && is_plain_range(call)
        && !has_credentials_in_referer(call)
}

fn follows(call: &Call) -> bool {
    let text = |name| call.headers().get_all(name).into_iter().flat_map(|value| value.to_str());
    text(USER_AGENT.as_str()).any(|agent| FOLLOWERS.iter().any(|follower| agent.starts_with(follower)))
        || text("prefer")
            .flat_map(|line| line.split(','))
            .any(|wish| wish.trim().eq_ignore_ascii_case("redirect"))
}

/// rclone names its configured URL there, also to the store.
fn has_credentials_in_referer(call: &Call) -> bool {
    call.headers().get_all(REFERER).iter().any(|referer| {
        referer
            .as_bytes()
            .split(|byte| *byte == b'/')
            .nth(2)
            .is_some_and(|authority| authority.contains(&b'@'))
    })
}

/// The client sends its range again, and not every store takes several, or one that counts from the end.
fn is_plain_range(call: &Call) -> bool {
    call.headers().get("range").is_none_or(|range| {
        let bounds = range.to_str().ok().and_then(|range| range.strip_prefix("bytes=")?.split_once('-'));
        let number = |text: &str| text.parse::<i64>().ok().filter(|_| !text.starts_with(['+', '-']));
        bounds.is_some_and(|(first, last)| {
            number(first).is_some() && (last.is_empty() || number(last) >= number(first))
        })
    })
}

/// None if fedav must carry the file after all.
pub(super) async fn reply(call: &Call, resource: &Resource) -> Option<Response> {
    let signed = resource.location.signed_url().await;
    let url = signed.inspect_err(|error| tracing::warn!(%error, "a download is not redirected")).ok()??;
    let public = call.dav.config.load().server.public_origin();
    let asked = call.host().map(|host| format!("https://{host}"));
    if asked.iter().chain([&public]).any(|own| gets_credentials_of(&url, own)) {
        return None;
    }
    let mut response = web::status(StatusCode::TEMPORARY_REDIRECT);
    web::set_header(&mut response, LOCATION, url.as_str());
    web::set_header(&mut response, CACHE_CONTROL, "no-store");
    Some(response)
}

/// Programs in Go take their credentials along to the same host and those below it, whatever the port.
fn gets_credentials_of(store: &Url, origin: &str) -> bool {
    let dotted = |url: &Url| format!(".{}", url.host_str().unwrap_or_default().trim_end_matches('.'));
    Url::parse(origin).is_ok_and(|origin| dotted(store).ends_with(&dotted(&origin)))
}
