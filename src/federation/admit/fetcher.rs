//! Gets an IdP's metadata from whoever vouches for it.

use std::sync::Arc;

use futures::future::BoxFuture;

use super::cache::{Freshness, MetadataCache};
use super::history::History;
use super::route::Voucher;
use super::source::Source;
use crate::base::background::FailureLog;
use crate::base::time;
use crate::config::federation::{Idp, LONGEST_LIFETIME};
use crate::saml::entity::Entity;
use crate::saml::mdq::SourceError;
use crate::saml::metadata::{self, Document};
use crate::state::DbError;
use crate::state::trust::{self as stored, StoredMetadata};
use crate::trust::vouching::{self, Vouched};
use crate::trust::{Chain, Role};

pub(crate) struct Fetcher {
    pub(crate) client: reqwest::Client,
    /// Follows redirects, since what it fetches is signed.
    pub(crate) source_client: reqwest::Client,
    pub(crate) cache: MetadataCache<Entity>,
    pub(crate) history: Arc<History>,
    /// How long a copy of a listed IdP's metadata holds, in seconds.
    pub(crate) lifetime: i64,
}

impl Fetcher {
    /// Call this only for a voucher whose route is good enough.
    pub(crate) fn metadata<'a>(
        &'a self,
        entity_id: &'a str,
        voucher: &'a Voucher,
        freshness: Freshness,
    ) -> BoxFuture<'a, Result<Entity, String>> {
        Box::pin(async move {
            let document = match voucher {
                Voucher::Operator(idp) => self.listed_metadata(idp, freshness).await?,
                Voucher::Peer(chain) => {
                    let fetch = Box::pin(self.vouched_metadata(chain, entity_id, freshness));
                    self.cache.get(voucher.id(), entity_id, freshness, fetch).await?
                }
                Voucher::Source(source, _)
                    if source.aggregate.is_none() && freshness == Freshness::Newest =>
                {
                    let entity = self.ask_mdq(source, entity_id).await.map_err(|error| error.to_string())?;
                    return entity.ok_or_else(|| format!("{} no longer knows it", source.name));
                }
                Voucher::Source(_, entity) => return Ok((**entity).clone()),
            };
            Ok(document.entity.clone())
        })
    }

    pub(crate) async fn listed_metadata(
        &self,
        idp: &Idp,
        freshness: Freshness,
    ) -> Result<Arc<Document>, String> {
        let entity_id = idp.entity_id.as_str();
        let fetch = Box::pin(async {
            let Document { entity, xml } = metadata::read(&self.client, &idp.metadata()?, entity_id).await?;
            Ok(Document { entity: entity.ending_by(time::now() + self.lifetime), xml })
        });
        self.cache.get(String::new(), entity_id, freshness, fetch).await
    }

    /// The database keeps the last good copy, for when the node is away after a restart.
    async fn vouched_metadata(
        &self,
        chain: &Chain,
        entity_id: &str,
        freshness: Freshness,
    ) -> Result<Document, String> {
        let (db, node) = (self.history.db.clone(), chain.voucher().key.to_string());
        let fresh = freshness == Freshness::Newest;
        let read = |vouched: &Vouched, entity_id: &str| {
            Ok(Entity::find(&vouched.metadata, Some(entity_id))?.ending_by(vouched.expires))
        };
        let entity = match vouching::fetch(&self.client, chain, Role::Idp, entity_id, fresh, read).await {
            Ok(entity) => {
                if let Err(error) = stored::save_metadata(&db, stored_copy(node, None, &entity)).await {
                    tracing::warn!(%error, "a copy of metadata was not stored");
                }
                entity
            }
            Err(cause) if fresh => return Err(cause),
            Err(cause) => {
                let copy = stored::metadata(&db, &node, entity_id).await.ok().flatten();
                let entity = copy.and_then(|copy| serde_json::from_str(&copy.entity).ok());
                entity.filter(Entity::is_current).ok_or(cause)?
            }
        };
        Ok(Document { entity, xml: String::new() })
    }

    /// Asks an MDQ server, and records its answer for all nodes.
    pub(crate) async fn ask_mdq(
        &self,
        source: &Source,
        entity_id: &str,
    ) -> Result<Option<Entity>, SourceError> {
        let entity = self.ask_and_store(source, entity_id).await?;
        self.history.read().await.map_err(database_away)?;
        Ok(entity)
    }

    /// Asks again about every IdP that an MDQ server has described, so that logins need not.
    pub(crate) async fn keep_mdq_fresh(&self, source: &Source) {
        let mut failures = FailureLog::about(format!("asking {}", source.name));
        let mut reading = FailureLog::about("reading the trust records");
        let period = source.refresh_period();
        loop {
            let due_before = time::now() - period.as_secs().cast_signed();
            let due: Vec<_> = (self.history.snapshot().answers.values().flatten())
                .filter(|answer| answer.source == source.name)
                .filter(|answer| answer.fetched <= due_before || !answer.is_from(source))
                .map(|answer| answer.entity.entity_id.clone())
                .collect();
            for entity_id in &due {
                failures.note(self.ask_and_store(source, entity_id).await);
            }
            if !due.is_empty() {
                reading.note(self.history.read().await);
            }
            tokio::time::sleep(period / 4).await;
        }
    }

    async fn ask_and_store(&self, source: &Source, entity_id: &str) -> Result<Option<Entity>, SourceError> {
        let db = &self.history.db;
        let Some((signer, entity)) = source.query(&self.source_client, entity_id).await? else {
            if self.history.snapshot().answers.contains_key(entity_id) {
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
