//! From an address to a verified user: discover, admit, log in, verify.

mod admit;
pub(crate) mod discover;
mod error;
pub(crate) mod login;
mod report;
mod setup;
mod verify;

use std::sync::Arc;

use arc_swap::ArcSwap;
use futures::future::{BoxFuture, TryFutureExt};
use parking_lot::Mutex;
use secrecy::SecretString;
use tokio::task::JoinSet;

use self::admit::{Assessor, History, TrustedIdp};
pub(crate) use self::admit::{Freshness, digest_aggregate};
pub(crate) use self::error::LoginError;
use self::error::{Result, VerifyError};
use self::login::IdpSession;
pub(crate) use self::report::explain::Finding;
pub(crate) use self::report::graph::TrustGraph;
pub(crate) use self::report::table::TrustRow;
use self::setup::{Setup, load_identity};
pub(crate) use self::verify::VerifiedUser;
use self::verify::faults::FaultCounter;
use self::verify::verify;
use crate::base::address::{Address, Domain};
use crate::base::time::unix_seconds;
use crate::config::federation::Idp;
use crate::config::{Apply, Config, KeyError};
use crate::saml::{AuthnRequest, ServiceProvider};
use crate::state::{Db, replay};
use crate::trust::{TrustDb, vouching};

pub(crate) struct Login {
    pub(crate) user: VerifiedUser,
    pub(crate) idp_session: Arc<IdpSession>,
}

/// A browser on its way to the IdP. The portal keeps this until the browser returns.
#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct PendingLogin {
    pub(crate) domain: Domain,
    pub(crate) idp: String,
    pub(crate) request_id: String,
}

pub(crate) struct Federation {
    setup: ArcSwap<Setup>,
    faults: FaultCounter,
    /// None in a command that does not serve.
    tasks: Mutex<Option<JoinSet<()>>>,
}

impl Federation {
    /// Loads keys and the stored trust table. Contacts nobody.
    pub(crate) async fn open(config: &Arc<Config>, db: &Db) -> Result<Arc<Self>, KeyError> {
        let identity = load_identity(config).await?;
        let (database, history) =
            tokio::try_join!(TrustDb::load(db, config.clone(), identity.key), History::load(db))
                .map_err(|error| KeyError::new("server.database", error))?;
        let setup = ArcSwap::from_pointee(
            Setup::load(config, identity, &Arc::new(database), &Arc::new(history)).await?,
        );
        Ok(Arc::new(Self { setup, faults: FaultCounter::new(), tasks: Mutex::default() }))
    }

    /// Starts the background work of a running node.
    pub(crate) fn start(&self) {
        *self.tasks.lock() = Some(self.setup.load().spawn_tasks());
    }

    pub(crate) async fn reload(self: &Arc<Self>, config: &Arc<Config>) -> Result<Apply, KeyError> {
        let (federation, config, old) = (self.clone(), config.clone(), self.setup.load_full());
        let Assessor { database, history, .. } = &old.admission.assessor;
        let setup = Arc::new(Setup::load(&config, load_identity(&config).await?, database, history).await?);
        Ok(Box::new(move || {
            setup.admission.assessor.database.reconfigure(config, setup.publisher.identity.key);
            federation.setup.store(setup.clone());
            if let Some(tasks) = &mut *federation.tasks.lock() {
                tasks.abort_all();
                *tasks = setup.spawn_tasks();
            }
        }))
    }

    pub(crate) fn service_provider(&self) -> Arc<ServiceProvider> {
        self.setup.load().provider.clone()
    }

    /// Logs in at the first IdP that DNS proposes and that is trusted, entitled and reachable.
    /// An IdP for which `takes_passwords(entity_id)` is false gets nothing: `LoginError::Refused`.
    pub(crate) fn log_in<'a>(
        &'a self,
        address: &'a Address,
        password: &'a SecretString,
        takes_passwords: &'a (dyn Fn(&str) -> bool + Sync),
    ) -> BoxFuture<'a, Result<Login>> {
        Box::pin(async move {
            let setup = self.setup.load_full();
            let (admission, domain) = (&setup.admission, address.domain());
            admission.check_user(&address.id())?;
            let proposal = admission.propose(domain).await?;
            let mut failure = LoginError::NoIdp(domain.to_string());
            for entity_id in &proposal.entity_ids {
                let admitted = match admission.vet(domain, &proposal, entity_id).await {
                    Ok(_) if !takes_passwords(entity_id) => {
                        let reason =
                            format!("users of {domain} must use an app password here, not their institute's");
                        return Err(LoginError::Refused(reason));
                    }
                    Ok(routes) => admission.admit(&proposal, entity_id, routes, Freshness::Recent).await,
                    Err(error) => Err(error),
                };
                let error = match admitted {
                    Ok(idp) => match self.log_in_at(&setup, &idp, address, password).await {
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
        setup: &Setup,
        idp: &TrustedIdp,
        address: &Address,
        password: &SecretString,
    ) -> Result<Login> {
        let answer = login::log_in(&setup.provider, &setup.outbound, idp, address, password).await?;
        // The request's id was never stored, and is used up here, so no answer to it can be replayed.
        let verified = Box::pin(verify(&setup.provider, idp, &answer.request_id, &answer.response)).await;
        if let Err(error) = &verified {
            self.faults.count(&setup.admission.assessor, idp, error).await;
        }
        let (user, way) = (verified?.0, answer.way);
        tracing::info!(user = user.id(), idp = user.idp(), way, "logged in at the identity provider");
        self.setup.load_full().admission.confirm(idp, user.id()).await?;
        Ok(Login { user, idp_session: answer.idp_session })
    }

    /// The first trusted, entitled IdP for a domain whose metadata can be had.
    pub(crate) async fn idp_for(&self, domain: &Domain) -> Result<TrustedIdp> {
        self.first_idp(domain, |_| true).await
    }

    /// One IdP, if DNS proposes it for the domain and it is trusted and entitled.
    pub(crate) async fn named_idp(&self, domain: &Domain, entity_id: &str) -> Result<TrustedIdp> {
        self.first_idp(domain, |proposed| proposed == entity_id).await.map_err(|error| match error {
            LoginError::NoIdp(_) => {
                LoginError::Refused(format!("the DNS does not name {entity_id} for {domain}"))
            }
            other => other,
        })
    }

    async fn first_idp(&self, domain: &Domain, wanted: impl Fn(&str) -> bool) -> Result<TrustedIdp> {
        let admission = self.setup.load().admission.clone();
        let proposal = admission.propose(domain).await?;
        let mut failure = LoginError::NoIdp(domain.to_string());
        for entity_id in proposal.entity_ids.iter().filter(|entity_id| wanted(entity_id)) {
            let admit = |routes| admission.admit(&proposal, entity_id, routes, Freshness::Recent);
            match admission.vet(domain, &proposal, entity_id).and_then(admit).await {
                Ok(idp) => return Ok(idp),
                Err(error) => failure = failure.or_more_telling(error),
            }
        }
        Err(failure)
    }

    /// Where to send a browser. With `force`, the IdP asks who it is even if it has a session.
    pub(crate) async fn begin_browser_login(
        &self,
        domain: &Domain,
        relay_state: &str,
        force: bool,
    ) -> Result<(url::Url, PendingLogin)> {
        let (idp, relay_state) = (self.idp_for(domain).await?, relay_state.to_owned());
        let write =
            move |request: &AuthnRequest, idp: &_| request.forced(force).for_redirect(idp, &relay_state);
        let request = self.service_provider().request(&idp.metadata, write).await;
        let (url, request_id) = request.map_err(LoginError::Unreachable)?;
        Ok((url, PendingLogin { domain: domain.clone(), idp: idp.metadata.entity_id.clone(), request_id }))
    }

    /// Verifies the XML of a `samlp:Response` that a browser or an ECP client delivered.
    pub(crate) async fn finish_browser_login(
        &self,
        pending: &PendingLogin,
        response: Vec<u8>,
    ) -> Result<VerifiedUser> {
        let idp = self.named_idp(&pending.domain, &pending.idp).await?;
        let (user, expires) = verify(&self.service_provider(), &idp, &pending.request_id, &response).await?;
        let admission = self.setup.load().admission.clone();
        if !replay::first_answer(&admission.assessor.history.db, &pending.request_id, unix_seconds(expires))
            .await?
        {
            return Err(LoginError::BadAssertion(VerifyError::Replayed));
        }
        admission.confirm(&idp, user.id()).await?;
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
        self.setup.load().admission.assessor.user_trust(idp, domain, identifiers)
    }

    /// Whether an IdP may name the users of a domain now. Only reads memory.
    pub(crate) fn is_entitled(&self, idp: &str, domain: &Domain) -> bool {
        self.user_trust(idp, domain, []).is_some()
    }

    /// Whether an IdP's claim is to this very domain, and not to one above it.
    pub(crate) fn claims_by_name(&self, idp: &str, domain: &Domain) -> bool {
        let assessor = &self.setup.load().admission.assessor;
        assessor
            .claim(idp, &assessor.routes(idp, domain), domain, None)
            .is_some_and(|claim| claim.names(domain))
    }

    /// Whether a trusted IdP could name users of this domain or, with `or_below`, of one in it.
    /// An error means "try later".
    pub(crate) async fn has_idp_for(&self, domain: &Domain, or_below: bool) -> Result<bool> {
        let assessor = &self.setup.load_full().admission.assessor;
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

    pub(crate) fn trust_database(&self) -> Arc<TrustDb> {
        self.setup.load().admission.assessor.database.clone()
    }

    /// An IdP's metadata under this node's signature, for another node. None unless this one advertises it.
    pub(crate) async fn vouch_for(&self, entity_id: &str, freshness: Freshness) -> Result<Option<Vec<u8>>> {
        let setup = self.setup.load_full();
        let assessor = &setup.admission.assessor;
        let is_advertised = |idp: &&Arc<Idp>| {
            idp.advertise && assessor.suffices(idp.trust.0) && !assessor.is_blocked(entity_id)
        };
        let Some(idp) = assessor.listed.get(entity_id).filter(is_advertised) else { return Ok(None) };
        let document = setup.admission.fetcher.listed_metadata(idp, freshness).await.map_err(|cause| {
            tracing::warn!(idp = entity_id, cause, "metadata for another node is out of reach");
            LoginError::Unreachable("the identity provider's metadata is out of reach".into())
        })?;
        let expires = document.entity.valid_until.unwrap_or_default();
        Ok(Some(vouching::seal(&setup.publisher.identity, entity_id, &document.xml, expires)))
    }

    /// Nodes, links and IdPs with their values and paths, for administrators. Blocks on a large graph.
    pub(crate) fn graph(&self) -> TrustGraph {
        let setup = self.setup.load();
        report::graph::graph(&setup.admission.assessor, setup.publisher.identity.key.to_string())
    }

    /// Every IdP that this node knows of, for each of its domains. Blocks on a large graph.
    pub(crate) fn table(&self) -> Vec<TrustRow> {
        report::table::table(&self.setup.load().admission.assessor)
    }

    /// One finding per peer and aggregate. A command calls this first, as no background work runs in it.
    pub(crate) async fn catch_up(&self) -> Vec<Finding> {
        report::explain::catch_up(&self.setup.load_full()).await
    }

    /// One finding per step (DNS, trust, metadata) for a domain; an error says what to change.
    pub(crate) async fn check(&self, domain: &Domain) -> Vec<Finding> {
        report::explain::explain(&self.setup.load_full().admission, domain).await
    }
}
