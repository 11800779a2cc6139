//! The files of `static/`, built into the binary.

use std::collections::HashMap;
use std::sync::LazyLock;

use http::header::{CACHE_CONTROL, ETAG, IF_NONE_MATCH, VARY};
use http::request::Parts;
use http::{HeaderValue, StatusCode};

use crate::base::secret::fingerprint;
use crate::web::{self, Refusal, Response};

macro_rules! files {
    ($($name:literal),* $(,)?) => { [$(($name, include_str!(concat!("../../static/", $name)))),*] };
}

/// Each file's text and ETag.
static FILES: LazyLock<HashMap<&str, (&str, String)>> = LazyLock::new(|| {
    let files = files![
        "files/actions.js",
        "files/dropped.js",
        "files/hidden.js",
        "files/list.js",
        "files/page.js",
        "files/share.js",
        "files/uploads.js",
        "index.html",
        "lib/api.js",
        "lib/dav.js",
        "lib/dialogs.js",
        "lib/dom.js",
        "lib/format.js",
        "lib/icons.js",
        "lib/people.js",
        "lib/widgets.js",
        "logo.svg",
        "main.js",
        "pages/account.js",
        "pages/connect.js",
        "pages/groups.js",
        "pages/passwords.js",
        "pages/sessions.js",
        "pages/sign-in.js",
        "pages/stores.js",
        "pages/trust-graph.js",
        "pages/trust.js",
        "styles/base.css",
        "styles/files.css",
        "styles/pages.css",
    ];
    files.into_iter().map(|(name, text)| (name, (text, format!("\"{}\"", fingerprint(text))))).collect()
});

pub(super) fn serve(head: &Parts, name: &str) -> Result<Response, Refusal> {
    let (text, etag) = FILES.get(name).ok_or_else(Refusal::not_found)?;
    let content_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    let mut response = if head.headers.get(IF_NONE_MATCH).is_some_and(|known| known == etag) {
        web::status(StatusCode::NOT_MODIFIED)
    } else {
        web::reply(StatusCode::OK, content_type, *text)
    };
    let headers = response.headers_mut();
    headers.extend(HeaderValue::try_from(etag).map(|etag| (ETAG, etag)));
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-cache"));
    // At the root, a WebDAV client gets something else.
    headers.insert(VARY, HeaderValue::from_static("Accept, Authorization"));
    Ok(response)
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::FILES;

    fn assert_built_in(root: &Path, folder: &Path) {
        for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            let name = path.strip_prefix(root).unwrap().to_str().unwrap();
            if path.is_dir() {
                assert_built_in(root, &path);
            } else {
                assert!(FILES.contains_key(name), "{name} is not listed");
            }
        }
    }

    #[test]
    fn every_static_file_is_built_in() {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("static");
        assert_built_in(&root, &root);
    }
}
