//! Serving below the path of `public_url`. Handlers see paths without it.

use http::header::LOCATION;
use http::request::Parts;
use http::{Method, StatusCode, Uri};

use super::exchange::{LIVENESS, READINESS};
use crate::config::server::Server;
use crate::trust::wire;
use crate::web::{self, Refusal, Response, Result};

/// Takes the base path off a request.
pub(super) fn enter(server: &Server, head: &mut Parts) -> Result<()> {
    if server.base_path().is_empty() {
        return Ok(());
    }
    let Some(path) = server.below_base(head.uri.path()) else {
        // Windows asks the root what it can do, and the trust network names a node by its origin alone.
        let path = head.uri.path();
        let is_at_root = head.method == Method::OPTIONS
            || [LIVENESS, READINESS].contains(&path)
            || path.starts_with(wire::PREFIX);
        let reason =
            format!("fedav is at {}/; a proxy must pass that path on unchanged", server.public_url());
        return is_at_root.then_some(()).ok_or_else(|| Refusal::new(StatusCode::NOT_FOUND, reason));
    };
    let target = head.uri.query().map_or_else(|| path.to_owned(), |query| format!("{path}?{query}"));
    let mut parts = head.uri.clone().into_parts();
    parts.path_and_query = target.parse().ok();
    head.uri = Uri::from_parts(parts).map_err(|error| Refusal::bad_request(error.to_string()))?;
    Ok(())
}

/// Puts it on a redirect, unless that names a whole URL.
pub(super) fn leave(server: &Server, response: &mut Response) {
    let location = response.headers().get(LOCATION).and_then(|location| location.to_str().ok());
    if let Some(path) =
        location.filter(|location| location.starts_with('/') && response.status().is_redirection())
    {
        let location = [server.base_path(), path].concat();
        web::set_header(response, LOCATION, location);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn only_whole_names_count_and_only_once(path in "(/dav|/|dav|2|%2F){0,4}", query in "(\\?a=/dav)?") {
            let server: Server = toml::from_str("public_url = 'https://www.example/dav/'").unwrap();
            let (mut head, ()) = http::Request::get(format!("/dav{path}{query}")).body(()).unwrap().into_parts();
            let entered = enter(&server, &mut head).map(|()| head.uri.to_string()).ok();
            let expected = match path.as_str() {
                "" => Some(format!("/{query}")),
                _ => path.starts_with('/').then(|| format!("{path}{query}")),
            };
            prop_assert_eq!(entered, expected);
        }
    }
}
