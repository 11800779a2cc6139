//! WebDAV. `docs/webdav-protocol.md` says which methods dav-server answers, and why not the others.
//!
//! For every method, `call` decides access and `guard` decides preconditions and locks.

mod adapter;
mod call;
mod digests;
mod forfeits;
mod guard;
mod gzip;
mod litter;
mod markup;
mod methods;
mod parse;
mod property_store;
mod reply;
mod resource;
mod spelling;
mod trash_name;

use std::sync::Arc;
use std::time::Duration;

use http::header::{ALLOW, CACHE_CONTROL, CONTENT_LENGTH, CONTENT_SECURITY_POLICY, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderValue, StatusCode};

use self::call::Call;
pub(crate) use self::methods::tus::UPLOADS;
use self::methods::{link, tus, undo};
pub(crate) use self::parse::declared_checksums;
#[cfg(any(test, fuzzing))]
pub(crate) use self::parse::exercise_parsers;
use self::property_store::PropertyStore;
use self::spelling::Spellings;
use crate::access::{Access, View};
use crate::base::mutex::NamedMutexes;
use crate::base::path::TreePath;
use crate::config::LiveConfig;
use crate::federation::Federation;
use crate::namespace::{Namespace, patiently};
use crate::state::locks::LockTable;
use crate::state::{Db, DbError};
use crate::web::{self, Refusal, Request, Response};

/// Tells fedav's own client below which path the server is.
pub(crate) const BASE_HEADER: &str = "x-fedav-base";
const METHODS: &str = "OPTIONS, GET, HEAD, PUT, DELETE, MKCOL, COPY, MOVE, PROPFIND, PROPPATCH, LOCK, UNLOCK";
/// A browser gives a user's file an origin of its own, runs no script in it and loads nothing for it.
const SANDBOX: &str = "sandbox allow-downloads; default-src 'none'; img-src 'self' data:; media-src 'self'; style-src 'unsafe-inline'";
const LONGEST_SWEEP_PAUSE: Duration = Duration::from_secs(60);

pub(crate) struct Dav {
    config: LiveConfig,
    /// The path of `public_url`, which is in every href and in no `Call::path`.
    base: TreePath,
    db: Db,
    federation: Arc<Federation>,
    access: Arc<Access>,
    namespace: Arc<Namespace>,
    locks: LockTable,
    properties: PropertyStore,
    spellings: Spellings,
    /// The ids of the files that visitors are dropping.
    dropping: NamedMutexes,
}

pub(crate) fn serves(path: &str) -> bool {
    !path.starts_with("/.fedav/") || path.starts_with(UPLOADS) || Some(path) == UPLOADS.strip_suffix('/')
}

impl Dav {
    pub(crate) async fn open(
        config: &LiveConfig,
        db: &Db,
        federation: &Arc<Federation>,
        access: &Arc<Access>,
        namespace: &Arc<Namespace>,
    ) -> Result<Arc<Self>, DbError> {
        Ok(Arc::new(Self {
            config: config.clone(),
            base: TreePath::parse(config.load().server.base_path()).unwrap_or_default(),
            db: db.clone(),
            federation: federation.clone(),
            access: access.clone(),
            namespace: namespace.clone(),
            locks: LockTable::open(db).await?,
            properties: PropertyStore::new(db),
            spellings: Spellings::new(),
            dropping: NamedMutexes::default(),
        }))
    }

    /// Starts the background work of a running node.
    pub(crate) fn start(self: &Arc<Self>) {
        self.follow_changes_of_rights();
        let config = self.config.clone();
        let pause = move || config.load().webdav.upload_expiry.0.min(LONGEST_SWEEP_PAUSE);
        tokio::spawn(self.namespace.clone().remove_expired_uploads(pause));
        tokio::spawn(self.namespace.clone().remove_expired_files());
    }

    /// The answer to any OPTIONS, which needs no login and tells nothing about the path.
    pub(crate) fn options(&self) -> Response {
        let mut response = web::status(StatusCode::OK);
        web::set_header(&mut response, "dav", "1, 2, 3");
        web::set_header(&mut response, "ms-author-via", "DAV");
        web::set_header(&mut response, ALLOW, METHODS);
        web::set_header(&mut response, CONTENT_LENGTH, "0");
        if !self.base.is_root() {
            web::set_header(&mut response, BASE_HEADER, self.base.to_url());
        }
        tus::advertise(&mut response);
        response
    }

    pub(crate) async fn handle(self: &Arc<Self>, view: View, request: Request) -> Response {
        let only_reads = web::only_reads(request.method());
        let answer = self.answer(view, request);
        let answer = if only_reads { answer.await } else { patiently(answer).await };
        let mut response = answer.unwrap_or_else(Refusal::into_response);
        let not_allowed = response.status() == StatusCode::METHOD_NOT_ALLOWED;
        response.headers_mut().entry(CONTENT_SECURITY_POLICY).or_insert(HeaderValue::from_static(SANDBOX));
        web::set_header(&mut response, X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        // Chromium would complete a cached range from a file that has grown since, and stop at the old length.
        let caching =
            if response.status() == StatusCode::PARTIAL_CONTENT { "no-store" } else { "private, no-cache" };
        response.headers_mut().entry(CACHE_CONTROL).or_insert(HeaderValue::from_static(caching));
        if not_allowed {
            web::set_header(&mut response, ALLOW, METHODS);
        }
        response
    }

    async fn answer(self: &Arc<Self>, view: View, request: Request) -> Result<Response, Refusal> {
        let (head, body) = request.into_parts();
        let call = Call::new(self.clone(), view, head)?;
        // Boxed, so that a GET does not carry the state of every other method.
        match call.method().as_str() {
            _ if let Some(visit) = call.view.visit()
                && link::is_meant(&call, visit) =>
            {
                Box::pin(link::answer(&call, visit, body)).await
            }
            _ if let Some(below) = undo::in_trash(&call) => Box::pin(undo::trash(&call, &below, body)).await,
            _ if undo::is_about_history(&call) => Box::pin(undo::history(&call)).await,
            "GET" | "HEAD"
                if call.query("download").is_some_and(|kind| kind == "zip")
                    && Box::pin(methods::is_folder(&call)).await? =>
            {
                Box::pin(methods::zip(&call)).await
            }
            "GET"
                if let Some(words) = call.query("search")
                    && Box::pin(methods::is_folder(&call)).await? =>
            {
                Box::pin(methods::search(&call, &words)).await
            }
            _ if tus::is_meant(&call) => Ok(Box::pin(tus::answer(&call, body)).await),
            "GET" | "HEAD" => Box::pin(methods::get(&call)).await,
            "PUT" => Box::pin(methods::put(&call, body)).await,
            "MKCOL" => Box::pin(methods::mkcol(&call, body)).await,
            "DELETE" => Box::pin(methods::delete(&call)).await,
            "COPY" => Box::pin(methods::copy(&call)).await,
            "MOVE" => Box::pin(methods::r#move(&call)).await,
            "PROPFIND" => Box::pin(methods::propfind(&call, body)).await,
            "PROPPATCH" => Box::pin(methods::proppatch(&call, body)).await,
            "LOCK" => Box::pin(methods::lock(&call, body)).await,
            "UNLOCK" => Box::pin(methods::unlock(&call)).await,
            _ => Err(Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "fedav does not know this method")),
        }
    }
}
