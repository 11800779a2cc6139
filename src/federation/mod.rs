//! From an address to a verified user: discover, trust, metadata, log in, verify.

mod admission;
mod assessor;
mod background;
mod claimants;
mod claims;
mod conduct;
pub(crate) mod discovery;
mod error;
pub(crate) mod login;
pub(crate) mod metadata;
mod report;
mod route;
pub(crate) mod saml;
mod setup;
mod supply;
mod tasks;
pub(crate) mod trust;

use std::sync::Arc;

pub(crate) use admission::TrustedIdp;
use arc_swap::ArcSwap;
use assessor::Assessor;
use conduct::Conduct;
#[cfg(any(test, fuzzing))]
pub(crate) use discovery::exercise_naptr;
pub(crate) use error::LoginError;
use futures::future::BoxFuture;
use http::{Method, StatusCode};
use metadata::Freshness;
use parking_lot::Mutex;
pub(crate) use report::{Finding, Standing};
use secrecy::SecretString;
use setup::Setup;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
#[cfg(any(test, fuzzing))]
pub(crate) use trust::exercise_advertisement;
use trust::{Database, Ledger, wire};

use crate::base::address::{Address, Domain};
use crate::config::{Apply, Config, KeyError};
use crate::state::Db;
use crate::web::{Refusal, Request, Response};

/// A browser on its way to the IdP. The portal keeps this until the browser returns.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct PendingLogin {
    pub(crate) domain: Domain,
    pub(crate) idp: String,
    pub(crate) request_id: String,
}

pub(crate) struct Federation {
    assessor: ArcSwap<Assessor>,
    conduct: Conduct,
    /// None in a command that does not serve.
    tasks: Mutex<Option<JoinSet<()>>>,
    stopping: CancellationToken,
}

impl Federation {
    /// Loads keys and the stored trust table. Contacts nobody.
    pub(crate) async fn open(config: &Arc<Config>, db: &Db) -> Result<Arc<Self>, KeyError> {
        let setup = Setup::load(config, db).await?;
        let database = Database::load(db, config.clone(), setup.publisher.identity.key);
        let (database, ledger) = tokio::try_join!(database, Ledger::load(db))
            .map_err(|error| KeyError::new("server.database", error))?;
        Ok(Arc::new(Self {
            assessor: ArcSwap::from_pointee(Assessor {
                setup,
                database: Arc::new(database),
                ledger: Arc::new(ledger),
            }),
            conduct: Conduct::new(),
            tasks: Mutex::default(),
            stopping: CancellationToken::new(),
        }))
    }

    /// Starts the background work of a running node.
    pub(crate) fn start(self: &Arc<Self>) {
        *self.tasks.lock() = Some(self.assessor.load().spawn_tasks());
    }

    /// Sends home the nodes that wait for news, so that a shutdown need not wait for them.
    pub(crate) fn stop(&self) {
        self.stopping.cancel();
    }

    pub(crate) async fn reload(self: &Arc<Self>, config: &Arc<Config>) -> Result<Apply, KeyError> {
        let (federation, old) = (self.clone(), self.assessor.load_full());
        let setup = Setup::load(config, &old.ledger.db).await?;
        Ok(Box::new(move || {
            old.database.reconfigure(setup.config.clone(), setup.publisher.identity.key);
            let new =
                Arc::new(Assessor { setup, database: old.database.clone(), ledger: old.ledger.clone() });
            federation.assessor.store(new.clone());
            if let Some(tasks) = &mut *federation.tasks.lock() {
                tasks.abort_all();
                *tasks = new.spawn_tasks();
            }
        }))
    }

    pub(crate) fn service_provider(&self) -> Arc<saml::ServiceProvider> {
        self.assessor.load().setup.provider.clone()
    }

    /// Logs in at the first IdP that DNS proposes and that is trusted, entitled and reachable.
    /// An IdP for which `takes_passwords(entity_id)` is false gets nothing: `LoginError::Refused`.
    pub(crate) fn log_in<'a>(
        &'a self,
        address: &'a Address,
        password: &'a SecretString,
        takes_passwords: &'a (dyn Fn(&str) -> bool + Sync),
    ) -> BoxFuture<'a, Result<login::Login, LoginError>> {
        Box::pin(async move {
            let (assessor, domain) = (self.assessor.load_full(), address.domain());
            assessor.check_user(&address.id())?;
            let proposal = assessor.propose(domain).await?;
            let mut failure = LoginError::NoIdp(domain.to_string());
            for entity_id in &proposal.entity_ids {
                let admitted = match assessor.vet(domain, &proposal, entity_id).await {
                    Ok(_) if !takes_passwords(entity_id) => {
                        let reason =
                            format!("users of {domain} must use an app password here, not their institute's");
                        return Err(LoginError::Refused(reason));
                    }
                    Ok(routes) => assessor.admit(&proposal, entity_id, routes, Freshness::Recent).await,
                    Err(error) => Err(error),
                };
                let error = match admitted {
                    Ok(idp) => match self.log_in_at(&assessor, &idp, address, password).await {
                        Err(error @ LoginError::Unreachable(_)) => error,
                        outcome => return outcome,
                    },
                    Err(error) => error,
                };
                failure = failure.or_more_telling(error);
            }
            Err(failure)
        })
    }

    async fn log_in_at(
        &self,
        assessor: &Assessor,
        idp: &TrustedIdp,
        address: &Address,
        password: &SecretString,
    ) -> Result<login::Login, LoginError> {
        let Setup { provider, outbound, .. } = &assessor.setup;
        match Box::pin(login::log_in(provider, outbound, idp, address, password)).await {
            Ok(login) => self.assessor.load_full().confirm(idp, &login.user).await.map(|()| login),
            Err(error) => {
                self.conduct.judge(assessor, idp, &error).await;
                Err(error)
            }
        }
    }

    /// The first trusted, entitled IdP for a domain whose metadata can be had.
    pub(crate) async fn idp_for(&self, domain: &Domain) -> Result<TrustedIdp, LoginError> {
        self.first_idp(domain, |_| true).await
    }

    /// One IdP, if DNS proposes it for the domain and it is trusted and entitled.
    pub(crate) async fn named_idp(&self, domain: &Domain, entity_id: &str) -> Result<TrustedIdp, LoginError> {
        self.first_idp(domain, |proposed| proposed == entity_id).await.map_err(|error| match error {
            LoginError::NoIdp(_) => {
                LoginError::Refused(format!("the DNS does not name {entity_id} for {domain}"))
            }
            other => other,
        })
    }

    async fn first_idp(
        &self,
        domain: &Domain,
        wanted: impl Fn(&str) -> bool,
    ) -> Result<TrustedIdp, LoginError> {
        let assessor = self.assessor.load_full();
        let proposal = assessor.propose(domain).await?;
        let mut failure = LoginError::NoIdp(domain.to_string());
        for entity_id in &proposal.entity_ids {
            if !wanted(entity_id) {
                continue;
            }
            let admitted = match assessor.vet(domain, &proposal, entity_id).await {
                Ok(routes) => assessor.admit(&proposal, entity_id, routes, Freshness::Recent).await,
                Err(error) => Err(error),
            };
            match admitted {
                Ok(idp) => return Ok(idp),
                Err(error) => failure = failure.or_more_telling(error),
            }
        }
        Err(failure)
    }

    pub(crate) async fn begin_browser_login(
        &self,
        domain: &Domain,
        relay_state: &str,
        force: bool,
    ) -> Result<(url::Url, PendingLogin), LoginError> {
        let idp = self.idp_for(domain).await?;
        let (url, request_id) = self.service_provider().browser_request(&idp, relay_state, force).await?;
        Ok((url, PendingLogin { domain: domain.clone(), idp: idp.metadata.entity_id.clone(), request_id }))
    }

    /// Verifies the XML of a `samlp:Response` that a browser or an ECP client delivered.
    pub(crate) async fn finish_browser_login(
        &self,
        pending: &PendingLogin,
        response: Vec<u8>,
    ) -> Result<saml::VerifiedUser, LoginError> {
        let idp = self.named_idp(&pending.domain, &pending.idp).await?;
        let user = self.service_provider().verify(&idp, &pending.request_id, response).await?;
        self.assessor.load_full().confirm(&idp, &user).await?;
        Ok(user)
    }

    /// A user's trust value now; none if blocked, below `min_trust`, or no longer in the IdP's domains.
    /// A limit on any of `identifiers` counts. Every request calls this, so it only reads memory.
    pub(crate) fn user_trust<'a>(
        &self,
        idp: &str,
        domain: &Domain,
        identifiers: impl IntoIterator<Item = &'a str>,
    ) -> Option<f64> {
        self.assessor.load().user_trust(idp, domain, identifiers)
    }

    /// Whether an IdP may name the users of a domain now. Only reads memory.
    pub(crate) fn is_entitled(&self, idp: &str, domain: &Domain) -> bool {
        self.user_trust(idp, domain, []).is_some()
    }

    /// Whether an IdP's claim is to this very domain, and not to one above it.
    pub(crate) fn claims_by_name(&self, idp: &str, domain: &Domain) -> bool {
        let assessor = self.assessor.load();
        assessor
            .claim(idp, &assessor.routes(idp, domain), domain, None)
            .is_some_and(|claim| claim.names(domain))
    }

    /// Whether a trusted IdP could name users of this domain or, with `or_below`, of one in it.
    /// An error means "try later".
    pub(crate) async fn has_idp_for(&self, domain: &Domain, or_below: bool) -> Result<bool, LoginError> {
        let assessor = self.assessor.load_full();
        if assessor.best_claim(domain).is_some() || (or_below && assessor.has_claim_within(domain)) {
            return Ok(true);
        }
        if !assessor.may_learn_claims() {
            return Ok(false);
        }
        match self.idp_for(domain).await {
            Ok(_) => Ok(true),
            Err(LoginError::NoIdp(_) | LoginError::Refused(_)) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Answers other trust nodes, under `/.fedav/trust/`.
    pub(crate) async fn answer_peer(&self, request: Request) -> Result<Response, Refusal> {
        let database = self.assessor.load().database.clone();
        match (request.method(), request.uri().path().strip_prefix(wire::PREFIX)) {
            (&Method::GET, Some("summary")) => {
                Ok(wire::answer_summary(&database, request, &self.stopping).await)
            }
            (&Method::POST, Some("advertisements")) => wire::answer_advertisements(&database, request).await,
            (&Method::GET, Some("metadata")) => {
                let query = request.uri().query().unwrap_or_default().to_owned();
                self.assessor.load_full().answer_metadata(&query).await
            }
            (_, Some("summary" | "advertisements" | "metadata")) => Err(Refusal::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "advertisements takes POST, the other routes GET",
            )),
            _ => Err(Refusal::not_found()),
        }
    }

    /// Nodes, links and IdPs with their values and paths, for administrators. Blocks on a large graph.
    pub(crate) fn graph(&self) -> serde_json::Value {
        self.assessor.load().graph()
    }

    /// Every IdP that this node knows of, for each of its domains. Blocks on a large graph.
    pub(crate) fn table(&self) -> Vec<Standing> {
        self.assessor.load().table()
    }

    /// One finding per peer and aggregate. A command calls this first, as no background work runs in it.
    pub(crate) async fn catch_up(&self) -> Vec<Finding> {
        self.assessor.load_full().catch_up().await
    }

    /// One finding per step (DNS, trust, metadata) for a domain; an error says what to change.
    pub(crate) async fn check(&self, domain: &Domain) -> Vec<Finding> {
        self.assessor.load_full().explain(domain).await
    }
}
