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
    queries: Semaphore,
}

#[derive(Clone)]
struct LastAnswer {
    source: usize,
    /// When to ask again.
    due: i64,
    found: Found,
}

pub(super) struct Sources {
    sources: Vec<Source>,
    http: reqwest::Client,
    copies: moka::sync::Cache<String, LastAnswer>,
    replies: moka::future::Cache<String, Result<Option<Found>, SourceError>>,
}

impl Sources {
    /// Blocks.
    pub(super) fn open(settings: &[config::Source], http: reqwest::Client) -> Result<Self, KeyError> {
        let open = |(index, source): (usize, &config::Source)| {
            let certificates = mdq::pinned_certificates(&source.certificate)
                .map_err(|cause| KeyError::new(format!("bridge.source[{index}].certificate"), cause))?;
            Ok(Source {
                server: source.mdq.to_string(),
                certificates,
                released: source.attributes.clone(),
                queries: Semaphore::new(MAX_QUERIES),
            })
        };
        Ok(Self {
            sources: settings.iter().enumerate().map(open).collect::<Result<_, KeyError>>()?,
            http,
            copies: moka::sync::Cache::new(MAX_CACHED),
            replies: moka::future::Cache::builder()
                .max_capacity(MAX_CACHED)
                .time_to_live(QUERY_PAUSE)
                .build(),
        })
    }

    /// By the first source that knows it.
    pub(super) async fn find(&self, entity_id: &str) -> Result<Option<Found>> {
        let copy = || self.copies.get(entity_id).filter(|copy| copy.found.0.is_current());
        if let Some(copy) = copy().filter(|copy| now() < copy.due) {
            return Ok(Some(copy.found));
        }
        let reply = self.replies.get_with_by_ref(entity_id, Box::pin(self.ask(entity_id))).await;
        reply.or_else(|cause| {
            tracing::warn!(entity_id, %cause, "an MDQ server gave no usable answer");
            let away =
                || Refusal::unavailable(format!("the metadata of {entity_id} is out of reach or unusable"));
            copy().map(|copy| Some(copy.found)).ok_or_else(away)
        })
    }

    /// The source that gave the last copy is asked first, so that one which hangs does not hold up the others'.
    async fn ask(&self, entity_id: &str) -> Result<Option<Found>, SourceError> {
        let mut sources: Vec<_> = self.sources.iter().enumerate().collect();
        let last = self.copies.get(entity_id).map(|copy| copy.source);
        sources.sort_by_key(|(number, _)| Some(*number) != last);
        let mut outcome = Ok(None);
        for (number, Source { server, certificates, released, queries }) in sources {
            let reply = match queries.try_acquire() {
                Ok(_slot) => mdq::query(&self.http, server, certificates, entity_id, Service::find).await,
                Err(_) => Err(SourceError::Unreachable("too many queries are under way".into())),
            };
            match reply {
                Ok(Some((_, service))) => {
                    let service = service.ending_by(now() + LONGEST_VALIDITY);
                    let due =
                        now() + REFRESH_AFTER.min((service.valid_until.unwrap_or_default() - now()) / 2);
                    let found = (Arc::new(service), released.clone());
                    self.copies
                        .insert(entity_id.into(), LastAnswer { source: number, due, found: found.clone() });
                    return Ok(Some(found));
                }
                Ok(None) if last == Some(number) => self.copies.invalidate(entity_id),
                Ok(None) => {}
                Err(error) => outcome = Err(error),
            }
        }
        outcome
    }
}
