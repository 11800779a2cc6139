//! dav-server over fedav's files and locks, for MKCOL, LOCK and UNLOCK.
//!
//! It is handed a request only after access, preconditions and others' locks are decided, and
//! sees none of the client's own headers or XML.

mod files;
mod locks;

use std::sync::Arc;

use dav_server::DavHandler;
use dav_server::body::{Body, BodyType};
use dav_server::fs::FsError;
use http::StatusCode;
use http_body_util::BodyExt;
use parking_lot::Mutex;

pub(super) use self::files::Files;
use self::locks::Locks;
use super::call::Call;
use super::resource::Resource;
use crate::web::{self, Refusal, Response};

/// dav-server's errors have no room for a reason, nor for 412 or 503, so ours travel beside them.
#[derive(Clone, Debug, Default)]
struct FirstRefusal(Arc<Mutex<Option<Refusal>>>);

impl FirstRefusal {
    fn note(&self, refusal: Refusal) -> FsError {
        self.0.lock().get_or_insert(refusal);
        FsError::GeneralFailure
    }
}

/// One request to dav-server, about the resource of `files`.
pub(super) struct Exchange {
    request: http::request::Builder,
    body: String,
    files: Files,
    locks: Option<Locks>,
}

impl Exchange {
    pub(super) fn new(call: &Call, files: Files) -> Self {
        let request =
            http::Request::builder().method(call.method()).uri(call.href(&call.path, files.is_folder()));
        Self { request, body: String::new(), files, locks: None }
    }

    pub(super) fn header(self, name: &'static str, value: &str) -> Self {
        Self { request: self.request.header(name, value), ..self }
    }

    pub(super) fn body(self, body: String) -> Self {
        Self { body, ..self }
    }

    pub(super) fn locks(self, call: &Arc<Call>, resource: &Resource, owner: String) -> Self {
        let (call, resource, refusal) = (call.clone(), resource.clone(), self.files.refusal());
        Self { locks: Some(Locks { call, resource, owner, refusal }), ..self }
    }

    pub(super) async fn answer(self) -> Result<Response, Refusal> {
        let request = self
            .request
            .body(web::full(self.body))
            .map_err(|error| Refusal::bad_request(error.to_string()))?;
        let refusal = self.files.refusal();
        let mut handler = DavHandler::builder().filesystem(Box::new(self.files));
        if let Some(locks) = self.locks {
            handler = handler.locksystem(Box::new(locks));
        }
        let response = handler.build_handler().handle(request).await;
        let noted = refusal.0.lock().take();
        match (noted, response.status()) {
            (Some(refusal), _) => Err(refusal),
            (None, status) if status.is_success() => Ok(response.map(with_known_length)),
            (None, status) => Err(Refusal::new(
                StatusCode::INTERNAL_SERVER_ERROR,
                format!("the WebDAV library answered {status}"),
            )),
        }
    }
}

/// dav-server's body does not tell its length, which would make every reply chunked.
fn with_known_length(body: Body) -> web::Body {
    match body.inner {
        BodyType::Empty => web::Body::default(),
        BodyType::Bytes(bytes) => web::full(bytes.unwrap_or_default()),
        inner @ BodyType::AsyncStream(_) => Body { inner }.boxed_unsync(),
    }
}
