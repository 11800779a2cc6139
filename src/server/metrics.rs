//! Figures for Prometheus.

use std::time::Duration;

use http::{Method, StatusCode};
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

/// Any other method counts as "other", so that clients cannot make up labels.
const METHODS: [&str; 14] = [
    "GET",
    "HEAD",
    "PUT",
    "PROPFIND",
    "PROPPATCH",
    "MKCOL",
    "DELETE",
    "COPY",
    "MOVE",
    "LOCK",
    "UNLOCK",
    "OPTIONS",
    "POST",
    "PATCH",
];

#[derive(Clone, Debug, PartialEq, Eq, Hash, prometheus_client::encoding::EncodeLabelSet)]
struct Outcome {
    method: &'static str,
    status: u16,
}

pub(super) struct Metrics {
    requests: Family<Outcome, Counter>,
    durations: Family<[(&'static str, &'static str); 1], Histogram>,
}

/// Figures that are read when they are asked for.
pub(super) struct Readings {
    pub(super) connections: usize,
    pub(super) sessions: u64,
    pub(super) statements: u64,
    pub(super) database_up: bool,
    pub(super) rules_age: Duration,
    pub(super) stores_up: Vec<(String, bool)>,
}

impl Metrics {
    pub(super) fn new() -> Self {
        Self {
            requests: Family::default(),
            durations: Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.001, 4.0, 9))),
        }
    }

    pub(super) fn record(&self, method: &Method, status: StatusCode, took: Duration) {
        let method = METHODS.into_iter().find(|known| method == known).unwrap_or("other");
        self.requests.get_or_create(&Outcome { method, status: status.as_u16() }).inc();
        self.durations.get_or_create(&[("method", method)]).observe(took.as_secs_f64());
    }

    pub(super) fn page(&self, now: Readings) -> Result<String, std::fmt::Error> {
        let stores = Family::<[(&str, String); 1], prometheus_client::metrics::gauge::Gauge>::default();
        for (mount, up) in now.stores_up {
            // The encoder writes label values as they are.
            stores
                .get_or_create(&[("mount", mount.replace('\\', r"\\").replace('"', r#"\""#))])
                .set(up.into());
        }
        let mut registry = Registry::with_prefix("fedav");
        registry.register("requests", "Requests answered", self.requests.clone());
        registry.register("request_duration_seconds", "Time until a reply began", self.durations.clone());
        registry.register("connections", "Open connections", ConstGauge::new(now.connections as u64));
        registry.register("sessions", "Live password sessions", ConstGauge::new(now.sessions));
        registry.register("database_statements", "SQL statements run", ConstCounter::new(now.statements));
        registry.register(
            "database_up",
            "Whether the database answered when last asked",
            ConstGauge::new(i64::from(now.database_up)),
        );
        registry.register(
            "rules_age_seconds",
            "Time since rules, groups and people were last refreshed",
            ConstGauge::new(now.rules_age.as_secs()),
        );
        registry.register("store_up", "Whether a mount's store answered when last asked", stores);
        let mut page = String::new();
        prometheus_client::encoding::text::encode(&mut page, &registry)?;
        Ok(page)
    }
}
