//! The plain resolver, and the one that validates DNSSEC.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hickory_resolver::config::{NameServerConfig, ResolveHosts, ResolverConfig, ResolverOpts};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::net::xfer::FirstAnswer;
use hickory_resolver::net::{DnsHandle, NetError};
use hickory_resolver::proto::dnssec::rdata::{DNSKEY, RRSIG};
use hickory_resolver::proto::dnssec::{TrustAnchors, Verifier};
use hickory_resolver::proto::op::{DnsRequestOptions, Query};
use hickory_resolver::proto::rr::{DNSClass, Name, Record, RecordData, RecordType, SerialNumber};
use hickory_resolver::{NameServerPool, PoolContext, TlsConfig, TokioResolver};
use tokio::sync::Mutex;

use crate::base::{text, time};

const QUERY_TIMEOUT: Duration = Duration::from_secs(2);
const LONGEST_TTL: Duration = Duration::from_secs(86_400);
const LONGEST_MISS: Duration = Duration::from_secs(3600);
const SHORTEST_KEY_TTL: Duration = Duration::from_secs(1);

/// Most logins need no DNSSEC, so a second resolver validates, and only on demand.
/// Each caches answers and misses by their TTL.
pub(super) struct Resolvers {
    pub(super) plain: TokioResolver,
    servers: Vec<NameServerConfig>,
    anchors: TrustAnchors,
    /// The zones below the root that have an anchor.
    anchored_zones: BTreeSet<Name>,
    /// With the time until which its keys are good.
    validating: Mutex<Option<(Instant, TokioResolver)>>,
}

impl Resolvers {
    /// Blocks.
    pub(super) fn new(servers: &[SocketAddr], anchor_file: Option<&Path>) -> Result<Self, String> {
        let (anchors, anchored_zones) = anchor_file.map(read_anchors).transpose()?.unwrap_or_default();
        let servers = name_servers(servers);
        let plain = resolver(&servers, None).map_err(|error| error.to_string())?;
        Ok(Self { plain, servers, anchors, anchored_zones, validating: Mutex::default() })
    }

    /// Below the root, hickory looks for a DS record unless every key of a zone is an anchor. An anchor
    /// is usually the key-signing key alone, so the keys that it signs are added here.
    pub(super) async fn validating(&self) -> Result<TokioResolver, NetError> {
        let mut cached = self.validating.lock().await;
        if let Some((_, resolver)) = cached.as_ref().filter(|(until, _)| *until > Instant::now()) {
            return Ok(resolver.clone());
        }
        let (mut anchors, mut lifetime) = (self.anchors.clone(), LONGEST_MISS);
        for zone in &self.anchored_zones {
            let records = self.key_records(zone).await?;
            let keys = signed_keys(zone, &records, &self.anchors, time::now());
            let ttl = records.iter().map(|record| record.ttl).min().filter(|_| !keys.is_empty());
            lifetime = lifetime.min(Duration::from_secs(ttl.unwrap_or(0).into()).max(SHORTEST_KEY_TTL));
            for key in keys {
                anchors.insert_with_name(key.public_key(), zone.into());
            }
        }
        let resolver = resolver(&self.servers, Some(anchors))?;
        *cached = Some((Instant::now() + lifetime, resolver.clone()));
        Ok(resolver)
    }

    /// A zone's DNSKEY records with their signatures, which a resolver would strip.
    async fn key_records(&self, zone: &Name) -> Result<Vec<Record>, NetError> {
        let context = Arc::new(PoolContext::new(options(), TlsConfig::new()?));
        let pool =
            NameServerPool::from_config(self.servers.clone(), context, TokioRuntimeProvider::default());
        let mut request = DnsRequestOptions::default();
        (request.use_edns, request.edns_set_dnssec_ok) = (true, true);
        match pool.lookup(Query::query(zone.clone(), RecordType::DNSKEY), request).first_answer().await {
            Ok(reply) => Ok(reply.into_message().answers),
            Err(error) if error.is_no_records_found() => Ok(Vec::new()),
            Err(error) => Err(error),
        }
    }
}

/// All of a zone's keys, if an anchor among them has a current signature over the set; else none.
fn signed_keys<'a>(zone: &Name, records: &'a [Record], anchors: &TrustAnchors, now: i64) -> Vec<&'a DNSKEY> {
    let in_zone = || records.iter().filter(|record| record.name == *zone && record.dns_class == DNSClass::IN);
    let key_set = || in_zone().filter(|record| record.record_type() == RecordType::DNSKEY);
    let keys: Vec<_> = key_set().filter_map(|record| DNSKEY::try_borrow(&record.data)).collect();
    // DNSSEC's times wrap around at 32 bits.
    let now = SerialNumber::new(now as u32);
    let is_current = |signature: &&RRSIG| {
        let input = signature.input();
        (input.type_covered, &input.signer_name) == (RecordType::DNSKEY, zone)
            && input.sig_inception <= now
            && now <= input.sig_expiration
    };
    let signatures = || in_zone().filter_map(|record| RRSIG::try_borrow(&record.data)).filter(is_current);
    let is_signed = (keys.iter())
        .filter(|key| {
            key.zone_key() && !key.revoke() && anchors.contains_with_name(key.public_key(), &zone.into())
        })
        .any(|key| {
            signatures().any(|signature| key.verify_rrsig(zone, DNSClass::IN, signature, key_set()).is_ok())
        });
    if is_signed { keys } else { Vec::new() }
}

fn read_anchors(file: &Path) -> Result<(TrustAnchors, BTreeSet<Name>), String> {
    let failure = |cause: &dyn std::fmt::Display| format!("{}: {cause}", file.display());
    let text = text::read(file).map_err(|error| failure(&error))?;
    let lines: Vec<_> =
        text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with(';')).collect();
    if lines.is_empty() {
        return Err(failure(&"holds no DNSKEY record"));
    }
    let anchors = (lines.join("\n") + "\n").parse();
    let anchors = anchors.map_err(|error| failure(&format!("is not a list of DNSKEY records: {error}")))?;
    let records =
        lines.iter().filter(|line| line.split_whitespace().any(|word| word.eq_ignore_ascii_case("DNSKEY")));
    let owners =
        records.filter_map(|line| Name::parse(line.split_whitespace().next()?, Some(&Name::root())).ok());
    Ok((anchors, owners.filter(|owner| !owner.is_root()).collect()))
}

fn name_servers(addresses: &[SocketAddr]) -> Vec<NameServerConfig> {
    if addresses.is_empty() {
        // A machine without DNS can still run with pins, or as a trust node.
        return hickory_resolver::system_conf::read_system_conf()
            .inspect_err(
                |error| tracing::warn!(%error, "the system names no DNS server; set federation.dns_servers"),
            )
            .map_or_else(|_| Vec::new(), |(config, _)| config.name_servers().to_vec());
    }
    let at = |address: &SocketAddr| {
        let mut server = NameServerConfig::udp_and_tcp(address.ip());
        server.connections.iter_mut().for_each(|connection| connection.port = address.port());
        server
    };
    addresses.iter().map(at).collect()
}

fn options() -> ResolverOpts {
    let mut options = ResolverOpts::default();
    options.timeout = QUERY_TIMEOUT;
    options.attempts = 1;
    options.edns0 = true;
    options.use_hosts_file = ResolveHosts::Never;
    options.preserve_intermediates = true;
    options.positive_max_ttl = Some(LONGEST_TTL);
    options.negative_max_ttl = Some(LONGEST_MISS);
    options
}

fn resolver(servers: &[NameServerConfig], anchors: Option<TrustAnchors>) -> Result<TokioResolver, NetError> {
    let config = ResolverConfig::from_name_servers(servers.to_vec());
    let builder =
        TokioResolver::builder_with_config(config, TokioRuntimeProvider::default()).with_options(options());
    match anchors {
        Some(anchors) => builder.with_trust_anchor(Arc::new(anchors)).build(),
        None => builder.build(),
    }
}

#[cfg(test)]
mod tests {
    use hickory_resolver::proto::dnssec::{Algorithm, PublicKeyBuf};

    use super::*;

    #[tokio::test]
    async fn an_anchor_vouches_only_for_the_very_set_that_it_signed_and_only_in_time() {
        let setting = |name| std::env::var(name).expect("the rig is not up; use `make test`");
        let (server, anchor) =
            (setting("IDP_DNS_SERVER").parse().unwrap(), setting("IDP_DNSSEC_ANCHOR_FILE"));
        let resolvers = Resolvers::new(&[server], Some(anchor.as_ref())).unwrap();
        let zone: Name = "example.".parse().unwrap();
        let mut records = resolvers.key_records(&zone).await.unwrap();
        let count = |records: &[Record], anchors, now| signed_keys(&zone, records, anchors, now).len();
        let (anchors, others, now, year) =
            (&resolvers.anchors, TrustAnchors::default(), time::now(), 366 * 86_400);

        assert_eq!(count(&records, anchors, now), 2);
        assert_eq!([count(&records, anchors, now - year), count(&records, anchors, now + year)], [0, 0]);
        assert_eq!(count(&records, &others, now), 0);
        let intruder = DNSKEY::with_flags(256, PublicKeyBuf::new(vec![7; 32], Algorithm::ED25519));
        records.push(Record::from_rdata(zone.clone(), 60, intruder.into_rdata()));
        assert_eq!(count(&records, anchors, now), 0);
    }
}
