//! Compares this machine's clock with those of the servers it works with.

use std::collections::BTreeSet;
use std::time::Duration;

use secrecy::ExposeSecret;

use super::Finding;
use crate::base::outbound::Outbound;
use crate::base::time;
use crate::config::Config;
use crate::state::Db;

const LARGEST_SKEW_SECONDS: u64 = 30;
const MOST_SERVERS: usize = 8;

pub(super) async fn check(config: &Config, db: &Db) -> Vec<Finding> {
    let mut findings = Vec::new();
    if db.is_shared() {
        let rows =
            db.query("SELECT CAST(EXTRACT(EPOCH FROM now()) AS BIGINT)", &[]).await.unwrap_or_default();
        findings.extend(
            rows.first().and_then(|row| row.get(0).ok()).map(|theirs| compare("the database", theirs)),
        );
    }
    let outbound = Outbound::new(config.federation.ca_file.as_deref()).ok();
    if let Some(client) =
        outbound.and_then(|outbound| outbound.client().timeout(Duration::from_secs(5)).build().ok())
    {
        let asked = origins(config).into_iter().take(MOST_SERVERS).map(async |origin| {
            let reply = client.head(&origin).send().await.ok()?;
            let date = httpdate::parse_http_date(reply.headers().get("date")?.to_str().ok()?).ok()?;
            Some(compare(&origin, time::unix_seconds(date)))
        });
        findings.extend(futures::future::join_all(asked).await.into_iter().flatten());
    }
    if findings.is_empty() {
        findings.push(Ok("not compared, since no configured server tells its time".into()));
    }
    findings
}

fn origins(config: &Config) -> BTreeSet<String> {
    let stores =
        config.mounts.iter().filter_map(|mount| Some(mount.options.get("endpoint")?.expose_secret()));
    let idps = config.federation.idps.iter().filter_map(|idp| idp.metadata().ok().map(|at| at.to_string()));
    let urls = stores.map(str::to_owned).chain(idps).filter_map(|text| url::Url::parse(&text).ok());
    urls.filter(|url| url.scheme().starts_with("http"))
        .map(|url| url.origin().ascii_serialization())
        .collect()
}

fn compare(server: &str, theirs: i64) -> Finding {
    match theirs.abs_diff(time::now()) {
        ..=LARGEST_SKEW_SECONDS => Ok(format!("agrees with {server}")),
        skew => Err(format!("differs from {server} by {skew} s; run NTP on both machines")),
    }
}
