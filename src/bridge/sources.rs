//! Service providers that an MDQ server, such as a trust node, vouches for.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;

use crate::base::time::now;
use crate::config::KeyError;
use crate::config::bridge as config;
use crate::saml::mdq::{self, SourceError};
use crate::saml::service::Service;
use crate::web::{Refusal, Result};

/// In seconds. A copy is also asked for again halfway to its end.
const REFRESH_AFTER: i64 = 300;
/// The longest that a copy is used while its server is away.
const LONGEST_VALIDITY: i64 = 86_400;
/// How long any answer stands, a miss or a failure too, before the same question is sent again.
const QUERY_PAUSE: Duration = Duration::from_secs(1);
const MAX_CACHED: u64 = 10_000;
/// Anyone can name a provider, and so cause a query.
const MAX_QUERIES: usize = 32;

/// A service, and the attributes that it receives.
type Found = (Arc<Service>, Option<Vec<String>>);

struct Source {
    server: String,
    certificates: Vec<Vec<u8>>,
    released: Option<Vec<String>>,
}

pub(super) struct Sources {
    sources: Vec<Source>,
    http: reqwest::Client,
    /// With the time at which to ask again.
    copies: moka::sync::Cache<String, (i64, Found)>,
    replies: moka::future::Cache<String, Result<Option<Found>, SourceError>>,
    queries: Semaphore,
}

impl Sources {
    /// Blocks.
    pub(super) fn open(settings: &[config::Source], http: reqwest::Client) -> Result<Self, KeyError> {
        let open = |(index, source): (usize, &config::Source)| {
            let certificates = mdq::pinned_certificates(&source.certificate)
                .map_err(|cause| KeyError::new(format!("bridge.source[{index}].certificate"), cause))?;
            Ok(Source { server: source.mdq.to_string(), certificates, released: source.attributes.clone() })
        };
        Ok(Self {
            sources: settings.iter().enumerate().map(open).collect::<Result<_, KeyError>>()?,
            http,
            copies: moka::sync::Cache::new(MAX_CACHED),
            replies: moka::future::Cache::builder()
                .max_capacity(MAX_CACHED)
                .time_to_live(QUERY_PAUSE)
                .build(),
            queries: Semaphore::new(MAX_QUERIES),
        })
    }

    /// By the first source that knows it.
    pub(super) async fn find(&self, entity_id: &str) -> Result<Option<Found>> {
        let copy = self.copies.get(entity_id).filter(|(_, (service, _))| service.is_current());
        if self.sources.is_empty() || copy.as_ref().is_some_and(|(due, _)| now() < *due) {
            return Ok(copy.map(|(_, found)| found));
        }
        let reply = self.replies.get_with_by_ref(entity_id, Box::pin(self.ask(entity_id))).await;
        reply.or_else(|cause| {
            tracing::warn!(entity_id, %cause, "an MDQ server gave no usable answer");
            let away =
                || Refusal::unavailable(format!("the metadata of {entity_id} is out of reach or unusable"));
            copy.map(|(_, found)| Some(found)).ok_or_else(away)
        })
    }

    async fn ask(&self, entity_id: &str) -> Result<Option<Found>, SourceError> {
        let _slot = self
            .queries
            .try_acquire()
            .map_err(|_| SourceError::Unreachable("too many queries are under way".into()))?;
        let mut outcome = Ok(None);
        for Source { server, certificates, released } in &self.sources {
            match mdq::query(&self.http, server, certificates, entity_id, Service::find).await {
                Ok(Some((_, service))) => {
                    let service = service.ending_by(now() + LONGEST_VALIDITY);
                    let left = service.valid_until.unwrap_or_default() - now();
                    let found = (Arc::new(service), released.clone());
                    self.copies
                        .insert(entity_id.into(), (now() + REFRESH_AFTER.min(left / 2), found.clone()));
                    return Ok(Some(found));
                }
                Ok(None) => {}
                Err(error) => outcome = Err(error),
            }
        }
        if outcome.is_ok() {
            self.copies.invalidate(entity_id);
        }
        outcome
    }
}
