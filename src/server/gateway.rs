//! The gateway's parts, and which of them answers a request.

use std::fs::File;
use std::sync::Arc;
use std::time::Duration;

use http::header::CACHE_CONTROL;
use http::request::Parts;
use http::{Method, StatusCode};
use tokio_util::sync::CancellationToken;

use super::cors::CrossOrigin;
use super::exchange::{LIVENESS, READINESS};
use super::health::Health;
use super::metrics::{Metrics, Readings};
use super::request_log::RequestLog;
use super::{StartError, base_path, links, mdq, peers};
use crate::access::{Access, Principal, Quotas};
use crate::auth::app_passwords::AppPasswords;
use crate::auth::link_passwords::LinkPasswords;
use crate::auth::{Auth, Credentials, bearer_token};
use crate::base::blocking::blocking;
use crate::config::{Apply, Config, KeyError, LiveConfig};
use crate::dav::{self, Dav};
use crate::federation::Federation;
use crate::namespace::Namespace;
use crate::portal::{self, Portal};
use crate::saml::xml::METADATA_TYPE;
use crate::state::{Db, keys};
use crate::web::{self, ClientAddress, Refusal, Request, Response, Result};

const WHOAMI: &str = "/.fedav/whoami";
/// A node that has missed revocations for this long should get no more requests.
const STALE_RULES: Duration = Duration::from_secs(10);

pub(super) struct Gateway {
    config: LiveConfig,
    pub(super) db: Db,
    federation: Arc<Federation>,
    namespace: Arc<Namespace>,
    access: Arc<Access>,
    auth: Arc<Auth>,
    dav: Arc<Dav>,
    portal: Arc<Portal>,
    portal_routes: axum::Router,
    metrics: Metrics,
    health: Health,
    stopping: CancellationToken,
    _data_dir: Option<File>,
}

impl Gateway {
    pub(super) async fn open(live: &LiveConfig) -> Result<Arc<Self>, StartError> {
        let config = live.load_full();
        let blame = |error| config.blame(error);
        let _data_dir = occupy_data_dir(&config).await.map_err(blame)?;
        let db = Db::open(&config).await.map_err(|error| blame(config.server.blame_database(error)))?;
        let federation = Federation::open(&config, &db).await.map_err(blame)?;
        let quotas = Quotas::new(live, &db);
        let namespace = Namespace::open(&config, &db, quotas.clone()).await.map_err(blame)?;
        let access = Access::open(live, &db, &namespace, &quotas).await?;
        let app_passwords = AppPasswords::new(live, &db);
        let auth = Auth::new(live, &db, &federation, &access, &app_passwords);
        let dav = Dav::open(live, &db, &federation, &access, &namespace).await?;
        let portal = Arc::new(Portal {
            config: live.clone(),
            db: db.clone(),
            federation: federation.clone(),
            namespace: namespace.clone(),
            access: access.clone(),
            auth: auth.clone(),
            app_passwords,
            link_passwords: LinkPasswords::new(&db),
            changes: Default::default(),
        });
        Ok(Arc::new(Self {
            config: live.clone(),
            db,
            federation,
            namespace,
            access,
            auth,
            dav,
            portal_routes: portal::routes::router(&portal),
            portal,
            metrics: Metrics::new(),
            health: Health::new(),
            stopping: CancellationToken::new(),
            _data_dir,
        }))
    }

    pub(super) async fn start(&self) -> Result<(), StartError> {
        self.namespace.start().await?;
        self.federation.start();
        self.access.start();
        self.dav.start();
        self.auth.start();
        Ok(())
    }

    pub(super) async fn reload(&self, config: &Arc<Config>) -> Result<[Apply; 2], KeyError> {
        Ok([self.federation.reload(config).await?, self.namespace.reload(config).await?])
    }

    pub(super) fn stop(&self) {
        self.stopping.cancel();
    }

    pub(super) async fn drain(&self) {
        self.namespace.drain().await;
    }

    pub(super) async fn answer(self: Arc<Self>, request: Request) -> Response {
        let (mut head, body) = request.into_parts();
        let config = self.config.load_full();
        let entered = base_path::enter(&config.server, &mut head);
        let mut log = RequestLog::begin(&head);
        let is_for_scripts = dav::serves(head.uri.path()) || head.uri.path() == WHOAMI;
        let cross_origin = is_for_scripts.then(|| CrossOrigin::admit(&config, &mut head)).flatten();
        let outcome = match entered {
            Ok(()) => self.route(head, body, &mut log).await,
            Err(refusal) => Err(refusal),
        };
        let mut response = outcome.unwrap_or_else(Refusal::into_response);
        base_path::leave(&config.server, &mut response);
        if let Some(cross_origin) = cross_origin {
            cross_origin.allow(&mut response);
        }
        log.finish(&response, &config.server, &self.metrics);
        response
    }

    /// Answers on `server.metrics_listen`.
    pub(super) async fn answer_monitor(self: Arc<Self>, request: Request, connections: usize) -> Response {
        match request.uri().path() {
            "/metrics" => self.metrics_page(connections).await,
            path => self.probe(path).await,
        }
        .unwrap_or_else(Refusal::into_response)
    }

    async fn route(&self, head: Parts, body: web::Body, log: &mut RequestLog) -> Result<Response> {
        if head.method == Method::OPTIONS {
            return Ok(self.dav.options());
        }
        match head.uri.path() {
            path @ (LIVENESS | READINESS) => Box::pin(self.probe(path)).await,
            "/.fedav/saml/metadata" => {
                let metadata = self.federation.service_provider().metadata_xml();
                Ok(web::reply(StatusCode::OK, METADATA_TYPE, metadata))
            }
            WHOAMI => Ok(whoami(&Box::pin(self.principal(&head, log)).await?)),
            path if path.starts_with(mdq::PREFIX) => Box::pin(mdq::answer(&self.federation, &head)).await,
            path if path.starts_with("/.fedav/trust/") => {
                Box::pin(peers::answer(&self.federation, &head, body, &self.stopping)).await
            }
            path if path.starts_with(portal::LINKS) && !portal::routes::wants_link_page(&head) => {
                Box::pin(links::answer(&self.portal, &self.dav, head, body, &mut log.link)).await
            }
            path if !dav::serves(path) || portal::routes::wants_front_page(&head) => Ok(Box::pin(
                portal::routes::answer(self.portal_routes.clone(), Request::from_parts(head, body)),
            )
            .await),
            _ => {
                let view = self.access.view(&self.principal(&head, log).await?);
                Ok(self.dav.handle(view, Request::from_parts(head, body)).await)
            }
        }
    }

    async fn principal(&self, head: &Parts, log: &mut RequestLog) -> Result<Principal> {
        let principal = match Credentials::from_headers(&head.headers)? {
            Some(credentials) => self.auth.authenticate(credentials, ClientAddress::of(head).0).await?,
            None if let Some(token) = bearer_token(&head.headers) => {
                Box::pin(self.auth.by_app_password(None, &token)).await?
            }
            None => Box::pin(self.portal.principal(head)).await?.ok_or_else(|| {
                Refusal::unauthorized("sign in with your institute's address, such as name@institute.example")
            })?,
        };
        log.user = Some(principal.account.id.clone());
        Ok(principal)
    }

    /// Stores do not count for readiness: a dead one closes its own mount, on every node alike.
    async fn probe(&self, path: &str) -> Result<Response> {
        match path {
            READINESS if !self.health.database_up(&self.db).await => {
                Err(Refusal::unavailable("the database is out of reach"))
            }
            READINESS if self.access.age() > STALE_RULES => {
                Err(Refusal::unavailable("the rules cannot be refreshed"))
            }
            LIVENESS | READINESS => Ok(web::reply(StatusCode::OK, web::TEXT, "ok\n")),
            _ => Err(Refusal::not_found()),
        }
    }

    async fn metrics_page(&self, connections: usize) -> Result<Response> {
        let readings = Readings {
            connections,
            sessions: self.auth.session_count().await,
            statements: self.db.statement_count(),
            database_up: self.health.database_up(&self.db).await,
            rules_age: self.access.age(),
            stores_up: self.health.stores_up(&self.namespace).await,
        };
        let page = self.metrics.page(readings).map_err(|error| Refusal::unavailable(error.to_string()))?;
        Ok(web::reply(StatusCode::OK, "application/openmetrics-text; version=1.0.0; charset=utf-8", page))
    }
}

/// On SQLite, locks and the journal assume that one process serves.
async fn occupy_data_dir(config: &Config) -> Result<Option<File>, KeyError> {
    if config.server.database.is_some() {
        return Ok(None);
    }
    let folder = config.server.data_dir.clone();
    let occupied = blocking(move || keys::occupy_folder(&folder)).await;
    occupied.map(Some).map_err(|error| {
        KeyError::new("server.data_dir", format!("{}: {error}", config.server.data_dir.display()))
    })
}

fn whoami(Principal { account, trust, .. }: &Principal) -> Response {
    let mut response = web::json(&serde_json::json!({
        "id": &*account.id, "idp": account.idp, "trust": trust, "mfa": account.mfa, "attributes": account.attributes,
    }));
    web::set_header(&mut response, CACHE_CONTROL, "no-store");
    response
}
