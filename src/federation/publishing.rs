//! Metadata for others: under this node's trust key for its peers, and by MDQ for SAML software.

use std::sync::Arc;

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use bytes::Bytes;

use super::admit::{Freshness, ServiceRoute, UNTRUSTED};
use super::setup::Setup;
use super::{Federation, LoginError, Result};
use crate::base::blocking::blocking;
use crate::base::secret::fingerprint;
use crate::base::time;
use crate::config::federation::{Domains, Idp};
use crate::saml::entity::Entity;
use crate::saml::label::{CATEGORY, HIDDEN, Tags};
use crate::saml::metadata::{Document, IdpMetadata};
use crate::saml::service::Service;
use crate::saml::{is_strong, mdq, xml};
use crate::trust::{Role, vouching};

impl Federation {
    /// An entity's metadata under this node's signature, for another node. None unless this one advertises it.
    pub(crate) async fn vouch_for(
        &self,
        role: Role,
        entity_id: &str,
        freshness: Freshness,
    ) -> Result<Option<Vec<u8>>> {
        let setup = self.setup.load_full();
        let assessor = &setup.admission.assessor;
        let seal = |xml: &str, expires: Option<i64>| {
            Some(vouching::seal(&setup.publisher.identity, role, entity_id, xml, expires.unwrap_or_default()))
        };
        if role == Role::Service {
            let route = setup.services.trusted(assessor, entity_id);
            if !matches!(route, Ok(ServiceRoute::Operator(entry)) if entry.advertise) {
                return Ok(None);
            }
            let document = setup.service(entity_id).await?;
            return Ok(seal(&document.xml, document.entity.valid_until));
        }
        let is_advertised = |idp: &&Arc<Idp>| {
            idp.advertise && assessor.suffices(idp.trust.0) && !assessor.is_blocked(entity_id)
        };
        let Some(idp) = assessor.listed.get(entity_id).filter(is_advertised) else { return Ok(None) };
        let document = setup.admission.fetcher.listed_metadata(idp, freshness).await;
        let document = document.map_err(|cause| out_of_reach(entity_id, &cause))?;
        Ok(seal(&document.xml, document.entity.valid_until))
    }

    /// A service whose value reaches the minimum.
    pub(crate) async fn service(&self, entity_id: &str) -> Result<Arc<Document<Service>>> {
        Box::pin(self.setup.load_full().service(entity_id)).await
    }

    /// Whether the operator keeps an IdP from other nodes and services.
    pub(crate) fn is_private(&self, entity_id: &str) -> bool {
        self.setup.load().is_private(entity_id)
    }

    /// The keys and endpoints that this node's MDQ server gives for an IdP.
    pub(crate) async fn published(&self, entity_id: &str) -> Result<IdpMetadata> {
        Ok(IdpMetadata::from(&Box::pin(self.setup.load_full().roles(entity_id)).await.0?))
    }

    /// The answer to a metadata query, in each role for which the entity is trusted now.
    /// `LoginError::Refused` says why there is none.
    pub(crate) async fn signed_metadata(&self, identifier: &str) -> Result<Bytes> {
        let setup = self.setup.load_full();
        let entity_id = &match identifier.strip_prefix("{sha1}") {
            None => identifier.to_owned(),
            Some(hash) => {
                let (setup, hash) = (setup.clone(), hex::decode(hash).unwrap_or_default());
                let found = blocking(move || setup.with_hash(&hash)).await;
                found.ok_or_else(|| LoginError::Refused("no known entity has this hash".into()))?
            }
        };
        let (idp, service) = match Box::pin(setup.roles(entity_id)).await {
            (Err(LoginError::Refused(as_idp)), Err(LoginError::Refused(as_service))) => {
                return Err(LoginError::Refused(format!("{as_idp}; {as_service}")));
            }
            (Err(as_idp), Err(as_service)) => return Err(as_idp.or_more_telling(as_service)),
            (idp, service) => (idp.ok(), service.ok()),
        };
        let service = service.as_ref().map(|document| &document.entity);
        let content = mdq::describe(idp.as_ref(), service);
        let validity = setup.admission.assessor.settings().mdq_validity.0;
        let ends = [idp.and_then(|idp| idp.valid_until), service.and_then(|service| service.valid_until)];
        let end = ends.into_iter().flatten().fold(time::now() + time::seconds(validity), i64::min);
        let sign = Box::pin(async {
            setup.signer.sign(entity_id, &content, end, validity / 2).await.map(Bytes::from)
        });
        setup.signed.try_get_with(fingerprint(format!("{entity_id} {ends:?} {content}")), sign).await.map_err(
            |cause| {
                tracing::warn!(%cause, "metadata cannot be signed");
                LoginError::Unreachable("this node cannot sign metadata; its log says why".into())
            },
        )
    }
}

impl Setup {
    /// Both roles go into one answer, so a node with no right to a service's host must not add one to it.
    async fn roles(&self, entity_id: &str) -> (Result<Entity>, Result<Arc<Document<Service>>>) {
        let route = self.services.trusted(&self.admission.assessor, entity_id);
        let (idp, service) =
            tokio::join!(Box::pin(self.idp(entity_id, route.is_ok())), Box::pin(self.service(entity_id)));
        match (&route, &idp, &service) {
            // Nor does an IdP lose its place because a node calls it a service.
            (Ok(ServiceRoute::Peers(..)), Err(_), Err(_)) => {
                (Box::pin(self.idp(entity_id, false)).await, service)
            }
            _ => (idp, service),
        }
    }

    async fn service(&self, entity_id: &str) -> Result<Arc<Document<Service>>> {
        let (assessor, fetcher) = (&self.admission.assessor, &self.admission.fetcher);
        let route = self.services.trusted(assessor, entity_id);
        let route =
            route.map_err(|objection| LoginError::Refused(format!("as a service, it {objection}")))?;
        let document = self.services.metadata(assessor, fetcher, entity_id, &route).await;
        document.map_err(|cause| out_of_reach(entity_id, &cause))
    }

    fn is_private(&self, entity_id: &str) -> bool {
        self.admission.assessor.listed.get(entity_id).is_some_and(|entry| !entry.advertise)
    }

    /// Its scopes are cut down to the domains that it holds with these very keys and endpoints.
    async fn idp(&self, entity_id: &str, by_owner: bool) -> Result<Entity> {
        let admission = &self.admission;
        if self.is_private(entity_id) {
            return Err(LoginError::Refused(UNTRUSTED.into()));
        }
        let description = admission.describe(entity_id, by_owner).await.map_err(|error| match error {
            LoginError::Unreachable(cause) => out_of_reach(entity_id, &cause),
            other => other,
        })?;
        let (domains, mut entity) = (Domains::of(description.domains.clone()), description.entity.clone());
        // One of its scopes may lie in a domain that it holds, and yet be another IdP's.
        let scopes =
            admission.holdings(entity_id, entity.domains().narrowed(&domains).names().to_vec()).await;
        entity.scopes = description.cover(scopes);
        if entity.scopes.is_empty() {
            entity.scopes = description.domains;
        }
        entity.certificates.retain(|text| xml::decode_base64(text).is_ok_and(|der| is_strong(&der)));
        if entity.certificates.is_empty() {
            return Err(LoginError::Refused(
                "the identity provider has no signing key as strong as RSA with 2,048 bits".into(),
            ));
        }
        // Only a federation has checked these.
        if !description.is_from_source {
            let hidden = entity.label.has_tag(HIDDEN).then(|| (CATEGORY.into(), vec![HIDDEN.into()]));
            (entity.label.tags, entity.registrar) = (Tags::from_iter(hidden), None);
        }
        Ok(entity)
    }

    /// Blocks.
    fn with_hash(&self, hash: &[u8]) -> Option<String> {
        let assessor = &self.admission.assessor;
        let fits = |entity_id: &str| digest(&SHA1_FOR_LEGACY_USE_ONLY, entity_id.as_bytes()).as_ref() == hash;
        let (view, snapshot, services) =
            (assessor.database.view(), assessor.history.snapshot(), self.services.entity_ids(assessor));
        let known =
            assessor.listed.keys().chain(snapshot.answers.keys()).chain(&services).map(String::as_str);
        let found = known.chain(view.graph.entity_ids(Role::Idp)).find(|id| fits(id)).map(str::to_owned);
        found.or_else(|| assessor.sources.iter().find_map(|source| source.aggregate.as_ref()?.find_id(fits)))
    }
}

/// The cause may name this node's files, so only the log has it.
fn out_of_reach(entity_id: &str, cause: &str) -> LoginError {
    tracing::warn!(entity_id, cause, "metadata for others is out of reach");
    LoginError::Unreachable(format!("the metadata of {entity_id} is out of reach or unusable"))
}
