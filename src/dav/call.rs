//! One request, and the access decision for each path that it names.

use std::sync::Arc;

use http::header::{HOST, REFERER, USER_AGENT};
use http::request::Parts;
use http::{HeaderMap, Method, StatusCode};
use tokio_util::sync::CancellationToken;

use super::litter::Litter;
use super::parse::{self, Reference};
use super::resource::Resource;
use super::{Dav, reply, spelling};
use crate::access::{Resolved, Right, View};
use crate::base::path::TreePath;
use crate::namespace::is_litter;
use crate::state::properties::Allowance;
use crate::web::{self, HungUp, Refusal, Result};

const PROPERTY_BYTES_PER_OBJECT: usize = 64 << 10;

pub(super) struct Call {
    pub(super) dav: Arc<Dav>,
    pub(super) view: View,
    pub(super) path: TreePath,
    head: Parts,
}

/// What a method needs of a path.
#[derive(Clone, Copy)]
pub(super) enum Need {
    Itself(Right),
    /// The right on everything below as well.
    Tree(Right),
    /// The right to take it, and everything below it, out of its folder.
    Removal,
}

pub(super) enum Readable {
    /// A folder that no store holds, with the names in it.
    Virtual(Vec<String>),
    Stored(Resource),
}

impl Call {
    pub(super) fn new(dav: Arc<Dav>, view: View, head: Parts) -> Result<Arc<Self>> {
        Ok(Arc::new(Self { dav, view, path: parse::path(head.uri.path())?, head }))
    }

    /// The PUT that a resumable upload stands for. `headers` are those of that PUT.
    pub(super) fn as_put(&self, path: TreePath, headers: HeaderMap) -> Arc<Self> {
        self.as_request(Method::PUT, path, headers)
    }

    /// A request that fedav makes for this one, with the same rights.
    pub(super) fn as_request(&self, method: Method, path: TreePath, mut headers: HeaderMap) -> Arc<Self> {
        for name in [HOST, REFERER, USER_AGENT] {
            headers.extend(self.headers().get(&name).map(|value| (name, value.clone())));
        }
        let mut head = self.head.clone();
        (head.method, head.headers) = (method, headers);
        Arc::new(Self { dav: self.dav.clone(), view: self.view.clone(), path, head })
    }

    /// See `View::restoring`.
    pub(super) fn restoring(&self) -> Arc<Self> {
        Arc::new(Self {
            dav: self.dav.clone(),
            view: self.view.restoring(),
            path: self.path.clone(),
            head: self.head.clone(),
        })
    }

    pub(super) fn query(&self, name: &str) -> Option<String> {
        self.queries(name).next()
    }

    pub(super) fn queries(&self, name: &str) -> impl Iterator<Item = String> {
        self.fields().filter(move |(key, _)| key == name).map(|(_, value)| value.into_owned())
    }

    /// Those of the query.
    pub(super) fn fields(&self) -> url::form_urlencoded::Parse<'_> {
        url::form_urlencoded::parse(self.head.uri.query().unwrap_or_default().as_bytes())
    }

    /// How the client can reach a path of this server: by a whole URL, unless a proxy leaves that in doubt.
    pub(super) fn url_of(&self, path: &str) -> String {
        let server = &self.dav.config.load().server;
        let (public, host) = (server.public_origin(), self.host().unwrap_or_default());
        let is_direct = !["x-forwarded-for", "x-forwarded-proto", "forwarded"]
            .iter()
            .any(|name| self.headers().contains_key(*name));
        let is_local = ["127.0.0.1:", "localhost:", "[::1]:"].iter().any(|start| host.starts_with(start));
        let whole = [server.base_path(), path].concat();
        match server.serves_tls() {
            _ if public.split_once("://").is_some_and(|(_, own)| own.eq_ignore_ascii_case(host)) => {
                public + &whole
            }
            true if is_direct && !host.is_empty() => format!("https://{host}{whole}"),
            false if is_direct && is_local => format!("http://{host}{whole}"),
            _ => whole,
        }
    }

    pub(super) fn href(&self, path: &TreePath, is_folder: bool) -> String {
        reply::href(&self.dav.base, path, is_folder)
    }

    pub(super) fn host(&self) -> Option<&str> {
        self.head
            .uri
            .authority()
            .map(|authority| authority.as_str())
            .or_else(|| self.headers().get(HOST)?.to_str().ok())
    }

    pub(super) fn method(&self) -> &Method {
        &self.head.method
    }

    pub(super) fn headers(&self) -> &HeaderMap {
        &self.head.headers
    }

    pub(super) fn hung_up(&self) -> CancellationToken {
        self.head.extensions.get::<HungUp>().cloned().unwrap_or_default().0
    }

    pub(super) fn has_final_slash(&self) -> bool {
        self.head.uri.path().ends_with('/')
    }

    pub(super) fn user_id(&self) -> &Arc<str> {
        &self.view.principal().account.id
    }

    pub(super) fn allowance(&self) -> Allowance<'_> {
        let in_all = self.dav.config.load().webdav.properties_per_user.0;
        Allowance { user_id: self.user_id(), per_object: PROPERTY_BYTES_PER_OBJECT, in_all }
    }

    /// That of a COPY or MOVE.
    pub(super) fn destination(&self) -> Result<TreePath> {
        let path = self.own_path(&parse::destination(self.headers())?);
        path.ok_or_else(|| Refusal::new(StatusCode::BAD_GATEWAY, "the destination is on another server"))
    }

    /// The path of a reference to this server, by its public name or the one the client used.
    pub(super) fn own_path(&self, reference: &Reference) -> Option<TreePath> {
        let public = self.dav.config.load().server.public_origin();
        let names = [
            public.split_once("://").map(|(_, authority)| authority),
            self.head.uri.authority().map(|authority| authority.as_str()),
            self.headers().get(HOST).and_then(|host| host.to_str().ok()),
        ];
        reference.path_at(names.into_iter().flatten())?.strip_prefix(&self.dav.base)
    }

    /// Whether this moves something to `destination` only to give it another Unicode spelling.
    pub(super) fn respells(&self, destination: &TreePath) -> bool {
        self.method() == "MOVE"
            && *destination != self.path
            && destination.nfc() == self.path.nfc()
            && spelling::tells_spellings_apart(self.headers())
    }

    /// The request's own path, for reading.
    pub(super) async fn readable(&self) -> Result<Readable> {
        match self.view.resolve(&self.path)? {
            Resolved::Virtual(folder) => Ok(Readable::Virtual(self.view.names_in(folder))),
            other => self.admit(&self.path, other, Need::Itself(Right::Read)).await.map(Readable::Stored),
        }
    }

    pub(super) async fn writable(&self) -> Result<Resource> {
        self.open(&self.path, Need::Itself(Right::Write)).await
    }

    pub(super) async fn open(&self, path: &TreePath, need: Need) -> Result<Resource> {
        self.admit(path, self.view.resolve(path)?, need).await
    }

    /// Handlers get at a store only through this. It refuses before it asks the store anything,
    /// so a refusal cannot depend on what is there.
    async fn admit(&self, path: &TreePath, resolved: Resolved, need: Need) -> Result<Resource> {
        let location = match (resolved, need) {
            (Resolved::Stored(location), _) => location,
            (Resolved::Nowhere, Need::Itself(Right::Read) | Need::Tree(Right::Read)) => {
                return Err(Refusal::not_found());
            }
            (Resolved::Virtual(_), _) if self.method().as_str() == "MKCOL" => {
                return Err(Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "this folder exists already"));
            }
            _ => return Err(Refusal::forbidden("this works only inside a mount")),
        };
        match need {
            Need::Itself(right) => self.view.require(right, &location)?,
            Need::Tree(right) => self.view.require_tree(right, &location)?,
            Need::Removal => self.view.require_removal(&location)?,
        }
        if !self.respells(path) {
            self.dav
                .spellings
                .require_as_stored(&self.head, &self.view, path, &location, *path != self.path)
                .await?;
        }
        // Litter that a store holds already stays there, an ordinary file.
        let is_diverted = location.path().name().is_some_and(is_litter)
            && !self.dav.config.load().webdav.store_litter
            && location.stat().await?.is_none();
        let litter = is_diverted.then(|| Litter::new(&self.dav.db, self.user_id(), &location));
        let location = if web::only_reads(self.method()) { location } else { self.view.for_change(location) };
        Ok(Resource { path: path.clone(), location, litter })
    }
}
