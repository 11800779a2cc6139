//! Gets an IdP's metadata from whoever vouches for it, and hands it to other nodes.

use std::sync::Arc;

use futures::future::BoxFuture;
use http::StatusCode;

use super::assessor::Assessor;
use super::metadata::{self, Document, Entity, Freshness, IdpMetadata, Source, SourceError};
use super::route::Voucher;
use super::tasks::Trouble;
use super::trust::{Chain, voucher};
use crate::base::time;
use crate::config::federation::{Idp, LONGEST_LIFETIME};
use crate::state::DbError;
use crate::state::trust::{self as stored, StoredMetadata};
use crate::web::{self, Refusal, Response};

impl Assessor {
    /// Call this only for a voucher whose route is good enough.
    pub(super) fn metadata<'a>(
        &'a self,
        entity_id: &'a str,
        voucher: &'a Voucher,
        freshness: Freshness,
    ) -> BoxFuture<'a, Result<IdpMetadata, String>> {
        Box::pin(async move {
            let document = match voucher {
                Voucher::Operator(idp) => self.listed_metadata(idp, freshness).await?,
                Voucher::Peer(chain) => {
                    let fetch = Box::pin(self.vouched_metadata(chain, entity_id, freshness));
                    self.setup.library.get(voucher.id(), entity_id, freshness, fetch).await?
                }
                Voucher::Source(source, _)
                    if source.aggregate.is_none() && freshness == Freshness::Newest =>
                {
                    let entity = self.ask_mdq(source, entity_id).await.map_err(|error| error.to_string())?;
                    return Ok((&entity.ok_or_else(|| format!("{} no longer knows it", source.name))?).into());
                }
                Voucher::Source(_, entity) => return Ok((&**entity).into()),
            };
            Ok((&document.entity).into())
        })
    }

    /// Answers another node that asks for the metadata of an IdP which this one advertises.
    pub(super) async fn answer_metadata(&self, query: &str) -> Result<Response, Refusal> {
        let entity_id = web::form_field(query.as_bytes(), "entity_id")?;
        let idp = self.setup.listed.get(&*entity_id);
        let idp =
            idp.filter(|idp| idp.advertise && self.suffices(idp.trust.0) && !self.is_blocked(&entity_id));
        let idp = idp
            .ok_or_else(|| Refusal::new(StatusCode::NOT_FOUND, "this node does not vouch for that entity"))?;
        let freshness = if web::form_field(query.as_bytes(), "fresh").is_ok_and(|value| value == "1") {
            Freshness::Newest
        } else {
            Freshness::Recent
        };
        let document = self.listed_metadata(idp, freshness).await.map_err(|cause| {
            tracing::warn!(idp = &*entity_id, cause, "metadata for another node is out of reach");
            Refusal::unavailable("the identity provider's metadata is out of reach")
        })?;
        let expires = document.entity.valid_until.unwrap_or_default();
        let sealed = voucher::seal(&self.setup.publisher.identity, &entity_id, &document.xml, expires);
        Ok(web::reply(StatusCode::OK, "application/json", sealed))
    }

    async fn listed_metadata(&self, idp: &Idp, freshness: Freshness) -> Result<Arc<Document>, String> {
        let entity_id = idp.entity_id.as_str();
        let fetch = Box::pin(async {
            let Document { entity, xml } =
                metadata::read(&self.setup.client, &idp.metadata()?, entity_id).await?;
            let lifetime = self.settings().advertisement_lifetime.0.as_secs().cast_signed();
            Ok(Document { entity: entity.ending_by(time::now() + lifetime), xml })
        });
        self.setup.library.get(String::new(), entity_id, freshness, fetch).await
    }

    /// The database keeps the last good copy, for when the node is away after a restart.
    async fn vouched_metadata(
        &self,
        chain: &Chain,
        entity_id: &str,
        freshness: Freshness,
    ) -> Result<Document, String> {
        let (db, node) = (self.ledger.db.clone(), chain.voucher().key.to_string());
        let entity = match voucher::fetch(
            &self.setup.client,
            chain,
            entity_id,
            freshness == Freshness::Newest,
        )
        .await
        {
            Ok(entity) => {
                if let Err(error) = stored::save_metadata(&db, stored_copy(node, None, &entity)).await {
                    tracing::warn!(%error, "a copy of metadata was not stored");
                }
                entity
            }
            Err(cause) if freshness == Freshness::Newest => return Err(cause),
            Err(cause) => {
                let copy = stored::metadata(&db, &node, entity_id).await.ok().flatten();
                let entity = copy.and_then(|copy| serde_json::from_str(&copy.entity).ok());
                entity.filter(Entity::is_current).ok_or(cause)?
            }
        };
        Ok(Document { entity, xml: String::new() })
    }

    /// Asks an MDQ server, and records its answer for all nodes.
    pub(super) async fn ask_mdq(
        &self,
        source: &Source,
        entity_id: &str,
    ) -> Result<Option<Entity>, SourceError> {
        let entity = self.ask_and_store(source, entity_id).await?;
        self.ledger.read().await.map_err(database_away)?;
        Ok(entity)
    }

    /// Asks again about every IdP that an MDQ server has described, so that logins need not.
    pub(super) async fn keep_mdq_fresh(&self, source: &Source) {
        let mut trouble = Trouble::about(format!("asking {}", source.name));
        let mut reading = Trouble::about("reading the trust records");
        let period = source.refresh_period();
        loop {
            let due_before = time::now() - period.as_secs().cast_signed();
            let due: Vec<_> = (self.ledger.records().answers.values().flatten())
                .filter(|answer| answer.source == source.name)
                .filter(|answer| answer.fetched <= due_before || !answer.is_from(source))
                .map(|answer| answer.entity.entity_id.clone())
                .collect();
            for entity_id in &due {
                trouble.note(self.ask_and_store(source, entity_id).await);
            }
            if !due.is_empty() {
                reading.note(self.ledger.read().await);
            }
            tokio::time::sleep(period / 4).await;
        }
    }

    async fn ask_and_store(&self, source: &Source, entity_id: &str) -> Result<Option<Entity>, SourceError> {
        let db = &self.ledger.db;
        let Some((signer, entity)) = source.query(&self.setup.source_client, entity_id).await? else {
            if self.ledger.records().answers.contains_key(entity_id) {
                stored::expire_metadata(db, &source.name, entity_id, time::now())
                    .await
                    .map_err(database_away)?;
            }
            return Ok(None);
        };
        let entity = entity.ending_by(time::now() + LONGEST_LIFETIME.cast_signed());
        stored::save_metadata(db, stored_copy(source.name.clone(), Some(signer), &entity))
            .await
            .map_err(database_away)?;
        Ok(Some(entity))
    }
}

fn stored_copy(voucher: String, signer: Option<String>, entity: &Entity) -> StoredMetadata {
    StoredMetadata {
        voucher,
        idp: entity.entity_id.clone(),
        signer,
        entity: serde_json::json!(entity).to_string(),
        fetched: time::now(),
        expires: entity.valid_until.unwrap_or_default(),
    }
}

fn database_away(error: DbError) -> SourceError {
    tracing::warn!(%error, "an MDQ answer needed the database");
    SourceError::Unreachable("the database is out of reach".into())
}
