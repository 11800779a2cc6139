//! Trusted IdPs by name, for people who pick their institute from a list.
//!
//! An aggregate brings its members' names. Those of other IdPs are fetched once somebody searches.

use std::collections::{BTreeSet, HashSet};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use futures::{StreamExt, stream};
use moka::sync::Cache;

use super::admit::{Admission, Assessor};
use crate::base::address::Domain;
use crate::base::blocking::blocking;
use crate::saml::catalog::{Catalog, Query};
use crate::saml::label::{HIDDEN, Label};
use crate::trust::rounded;

const MAX_RESULTS: usize = 20;
/// So that a search stays quick when an aggregate has expired, and none of its members counts.
const MAX_HITS_WEIGHED: usize = 500;
const SHOWN_DOMAINS: usize = 3;
const NAME_LIFETIME: Duration = Duration::from_secs(24 * 3600);
const RETRY_AFTER: Duration = Duration::from_secs(60);
const CATALOG_LIFETIME: Duration = Duration::from_secs(5);
/// How long a search waits for names that are being fetched.
const PATIENCE: Duration = Duration::from_secs(2);
const FETCHES_AT_ONCE: usize = 8;
/// Each search reads every name, so a crowd must not take every thread.
const SEARCHES_AT_ONCE: usize = 2;

#[derive(serde::Serialize, schemars::JsonSchema)]
pub(crate) struct Institute {
    /// The entity id of its IdP.
    pub(crate) idp: String,
    pub(crate) name: String,
    /// A few of those that it may speak for. Unlike its name, these are checked.
    pub(crate) domains: Vec<String>,
    #[serde(skip)]
    pub(super) is_hidden: bool,
}

pub(super) struct Directory {
    admission: Arc<Admission>,
    /// Of the IdPs that the operator or a peer lists, with the domains that each held then.
    fetched: Cache<String, Arc<(Label, Vec<Domain>)>>,
    /// When each was last asked for in vain.
    failed: Cache<String, Instant>,
    catalog: moka::future::Cache<(), Arc<Catalog>>,
    fetching: Arc<tokio::sync::Mutex<()>>,
    searches: Arc<tokio::sync::Semaphore>,
}

impl Directory {
    pub(super) fn new(admission: Arc<Admission>) -> Self {
        Self {
            admission,
            fetched: Cache::builder().time_to_live(NAME_LIFETIME).build(),
            failed: Cache::builder().time_to_live(NAME_LIFETIME).build(),
            catalog: moka::future::Cache::builder().time_to_live(CATALOG_LIFETIME).build(),
            fetching: Arc::default(),
            searches: Arc::new(tokio::sync::Semaphore::new(SEARCHES_AT_ONCE)),
        }
    }

    /// The best matches, named in the first of `languages` that each has.
    pub(super) async fn search(self: &Arc<Self>, typed: &str, languages: &[String]) -> Vec<Institute> {
        let catalog = self.catalog.get_with((), Box::pin(self.catalog_of_listed())).await;
        let turn = self.searches.clone().acquire_owned().await;
        let (directory, query, languages) = (self.clone(), Query::new(typed), languages.to_vec());
        blocking(move || {
            let _turn = turn;
            let mut hits: Vec<_> = catalog.search(&query).collect();
            let assessor = &directory.admission.assessor;
            let sources = assessor.sources.iter().filter(|source| assessor.suffices(source.settings.trust.0));
            hits.extend(sources.flat_map(|it| &it.aggregate).flat_map(|aggregate| aggregate.search(&query)));
            hits.sort();
            let mut seen = HashSet::new();
            let distinct = hits.iter().take(MAX_HITS_WEIGHED).filter(|hit| seen.insert(&hit.entity_id));
            let trusted = distinct.filter_map(|hit| directory.describe(&hit.entity_id, &languages));
            trusted.filter(|institute| !institute.is_hidden).take(MAX_RESULTS).collect()
        })
        .await
    }

    /// None unless the IdP is trusted.
    pub(super) async fn institute(&self, entity_id: &str, languages: &[String]) -> Option<Institute> {
        if self.label(entity_id).is_none() {
            self.fetch_label(entity_id).await;
        }
        self.describe(entity_id, languages)
    }

    fn describe(&self, entity_id: &str, languages: &[String]) -> Option<Institute> {
        let assessor = &self.admission.assessor;
        let label = self.label(entity_id).unwrap_or_default();
        let held: Vec<_> = match self.fetched.get(entity_id) {
            Some(fetched) => fetched
                .1
                .iter()
                .filter(|it| assessor.may_hold(entity_id, it))
                .take(SHOWN_DOMAINS)
                .cloned()
                .collect(),
            None => (assessor.domains_named_for(entity_id).into_iter())
                .filter(|domain| !assessor.standing(entity_id, domain).is_empty())
                .take(SHOWN_DOMAINS)
                .collect(),
        };
        if held.is_empty() {
            // It may hold other domains by now.
            self.fetched.invalidate(entity_id);
            return None;
        }
        Some(Institute {
            idp: entity_id.into(),
            name: label.name(languages).unwrap_or(entity_id).into(),
            domains: held.iter().map(Domain::to_string).collect(),
            is_hidden: label.has_tag(HIDDEN),
        })
    }

    /// A peer cannot rename or hide a federation's member.
    fn label(&self, entity_id: &str) -> Option<Label> {
        let member = self.admission.assessor.in_sources(entity_id).into_iter().next();
        member
            .map(|(_, entity)| entity.label.clone())
            .or_else(|| Some(self.fetched.get(entity_id)?.0.clone()))
    }

    async fn catalog_of_listed(self: &Arc<Self>) -> Arc<Catalog> {
        let directory = self.clone();
        let (listed, missing) = blocking(move || {
            let listed = listed(&directory.admission.assessor);
            let is_missing = |id: &&String| directory.label(id).is_none() && directory.is_due(id);
            let missing: Vec<_> = listed.iter().filter(is_missing).cloned().collect();
            (listed, missing)
        })
        .await;
        if let Ok(alone) = self.fetching.clone().try_lock_owned() {
            // An IdP that is down must not slow a search each time that it is tried again.
            let has_news = missing.iter().any(|entity_id| !self.failed.contains_key(entity_id));
            let fetching = Self::fetch_labels(Arc::downgrade(self), missing);
            let task = tokio::spawn(async move { (fetching.await, drop(alone)) });
            let _ = tokio::time::timeout(if has_news { PATIENCE } else { Duration::ZERO }, task).await;
        }
        let directory = self.clone();
        blocking(move || {
            let mut catalog = Catalog::default();
            for (entity_id, label) in listed.iter().filter_map(|id| Some((id, directory.label(id)?))) {
                catalog.add(entity_id, &label, &directory.admission.assessor.domains_named_for(entity_id));
            }
            Arc::new(catalog)
        })
        .await
    }

    /// Ends early after a reload.
    async fn fetch_labels(directory: Weak<Self>, entity_ids: Vec<String>) {
        let fetch = |entity_id: String| {
            let directory = directory.upgrade();
            async move {
                if let Some(directory) = directory {
                    directory.fetch_label(&entity_id).await;
                }
            }
        };
        stream::iter(entity_ids).for_each_concurrent(FETCHES_AT_ONCE, fetch).await;
    }

    fn is_due(&self, entity_id: &str) -> bool {
        self.failed.get(entity_id).is_none_or(|asked| asked.elapsed() >= RETRY_AFTER)
            && !self.admission.assessor.domains_named_for(entity_id).is_empty()
    }

    async fn fetch_label(&self, entity_id: &str) {
        if !self.is_due(entity_id) {
            return;
        }
        match self.admission.describe(entity_id, false).await {
            Ok(found) => self.fetched.insert(entity_id.into(), Arc::new((found.entity.label, found.domains))),
            Err(_) => self.failed.insert(entity_id.into(), Instant::now()),
        }
    }
}

/// The IdPs that no aggregate brings, as far as their value may be enough. Blocks.
fn listed(assessor: &Assessor) -> BTreeSet<String> {
    let view = assessor.database.view();
    let mut listed: BTreeSet<_> =
        assessor.listed.keys().chain(assessor.history.snapshot().answers.keys()).cloned().collect();
    let rows = view.graph.table().into_iter();
    let believed =
        rows.filter(|row| row.chains.iter().any(|chain| assessor.suffices(rounded(chain.reputed))));
    listed.extend(believed.map(|row| row.entity_id));
    listed
}
