//! From an address to a verified user: discover, admit, log in, verify.

mod admit;
mod browser;
mod directory;
pub(crate) mod discover;
mod error;
pub(crate) mod login;
mod publishing;
mod report;
mod setup;
mod verify;

use std::sync::Arc;

use arc_swap::ArcSwap;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use secrecy::SecretString;
use tokio::task::JoinSet;

use self::admit::{Assessor, History};
pub(crate) use self::admit::{Freshness, TrustedIdp, digest_aggregate};
pub(crate) use self::browser::{Home, PendingLogin};
pub(crate) use self::directory::Institute;
pub(crate) use self::error::LoginError;
use self::error::Result;
use self::login::IdpSession;
pub(crate) use self::report::explain::Finding;
pub(crate) use self::report::graph::TrustGraph;
pub(crate) use self::report::table::{ServiceRow, TrustRow};
use self::setup::{Setup, load_identity};
pub(crate) use self::verify::VerifiedUser;
use self::verify::faults::FaultCounter;
use self::verify::verify;
use crate::base::address::{Address, Domain};
use crate::config::{Apply, Config, KeyError};
use crate::saml::ServiceProvider;
use crate::state::Db;
use crate::trust::TrustDb;

pub(crate) struct Login {
    pub(crate) user: VerifiedUser,
    pub(crate) idp_session: Arc<IdpSession>,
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

    /// Logs in at the first proposed IdP that is trusted, entitled and reachable, and counts in `sent` how often
    /// the password leaves. An IdP for which `takes_passwords(entity_id)` is false gets nothing.
    pub(crate) fn log_in<'a>(
        &'a self,
        address: &'a Address,
        password: &'a SecretString,
        takes_passwords: &'a (dyn Fn(&str) -> bool + Sync),
        sent: &'a mut u32,
    ) -> BoxFuture<'a, Result<Login>> {
        Box::pin(async move {
            let setup = self.setup.load_full();
            let (admission, domain) = (&setup.admission, address.domain());
            admission.check_user(&address.id())?;
            let proposal = admission.propose(domain).await?;
            if proposal.is_open() {
                return Err(LoginError::Refused(format!(
                    "several identity providers share {}, so none gets your password; {}",
                    proposal.domain,
                    error::USE_A_BROWSER
                )));
            }
            let mut failure = LoginError::NoIdp(domain.to_string());
            for entity_id in &proposal.entity_ids {
                let admitted = match admission.vet(domain, &proposal, entity_id).await {
                    Ok(_) if !takes_passwords(entity_id) => {
                        let reason =
                            format!("users of {domain} must use an app password here, not their institute's");
                        return Err(LoginError::Refused(reason));
                    }
                    Ok(routes) => match admission.check_password_home(domain, &proposal, entity_id).await {
                        Ok(()) => admission.admit(&proposal, entity_id, routes, Freshness::Recent).await,
                        Err(error) => Err(error),
                    },
                    Err(error) => Err(error),
                };
                let error = match admitted {
                    Ok(idp) => match self.log_in_at(&setup, &idp, address, password, sent).await {
                        Err(error @ LoginError::Unreachable(_)) if *sent == 0 => error,
                        Err(error) => return Err(error),
                        Ok(login) => {
                            admission.save_password_home(&proposal.domain, entity_id).await;
                            return Ok(login);
                        }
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
        sent: &mut u32,
    ) -> Result<Login> {
        let settings = setup.provider.settings.login_settings(&idp.metadata.entity_id);
        let session =
            IdpSession::new(idp.metadata.clone(), setup.outbound.clone(), address.clone(), settings);
        let answer = login::log_in(&setup.provider, idp, &session.with_password(password.clone())).await;
        *sent += session.passwords_sent();
        let answer = answer?;
        // The request's id was never stored, and is used up here, so no answer to it can be replayed.
        let verified =
            Box::pin(verify(&setup.provider, idp, &answer.request_id, false, &answer.response)).await;
        if let Err(error) = &verified {
            self.faults.count(&setup.admission.assessor, idp, address, error).await;
        }
        let (user, way) = (verified?.0, answer.way);
        tracing::info!(user = user.id(), idp = user.idp(), way, "logged in at the identity provider");
        self.setup.load_full().admission.confirm(idp, user.id()).await?;
        Ok(Login { user, idp_session: Arc::new(session) })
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
        match self.home_of(domain, &[]).await {
            Ok(_) => Ok(true),
            Err(LoginError::NoIdp(_) | LoginError::Refused(_)) => Ok(false),
            Err(error) => Err(error),
        }
    }

    pub(crate) fn trust_database(&self) -> Arc<TrustDb> {
        self.setup.load().admission.assessor.database.clone()
    }

    /// Nodes, links and IdPs with their values and paths, for administrators. Blocks on a large graph.
    pub(crate) fn graph(&self) -> TrustGraph {
        let setup = self.setup.load();
        report::graph::graph(&setup)
    }

    /// Every IdP that this node knows of, for each of its domains. Blocks on a large graph.
    pub(crate) fn table(&self) -> Vec<TrustRow> {
        report::table::table(&self.setup.load().admission.assessor)
    }

    /// Every service that this node knows of. Blocks on a large graph.
    pub(crate) fn services(&self) -> Vec<ServiceRow> {
        report::table::services(&self.setup.load())
    }

    /// One domain of each IdP that the operator lists and has not blocked.
    pub(crate) fn listed_domains(&self) -> Vec<Domain> {
        let assessor = &self.setup.load().admission.assessor;
        let listed = assessor.settings().idps.iter().map(|idp| idp.entity_id.as_str());
        listed
            .filter(|idp| !assessor.is_blocked(idp))
            .filter_map(|idp| assessor.domains_named_for(idp).into_iter().next())
            .collect()
    }

    /// Settings that do not do what they seem to.
    pub(crate) fn warnings(&self) -> Vec<String> {
        report::warnings::warnings(&self.setup.load().admission.assessor)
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
