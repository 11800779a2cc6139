//! The graph's arithmetic, on advertisements made in memory.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::advertisement::{Advertised, AdvertisedPeer, Advertisement, Listing};
use super::budget::{self, ByNode};
use super::envelope::Identity;
use super::graph::Graph;
use crate::base::address::Domain;
use crate::config::federation::{Domains, Federation, NodeKey, Peer, Weight};
use crate::config::units::Size;

const IDP: &str = "urn:idp";
const NAMES: [&str; 4] = ["*", "a.example", "lab.a.example", "b.example"];

/// From, to, weight and domain. Node 0 is this node.
type Edge = (usize, usize, f64, &'static str);

fn key(node: usize) -> NodeKey {
    Identity::numbered(node).key
}

fn domains(name: &str) -> Domains {
    vec![name.to_owned()].try_into().unwrap()
}

/// `listings` are the nodes that list the IdP, each with a weight and a domain.
fn network(edges: &[Edge], listings: &[(usize, f64, &str)]) -> (Federation, ByNode) {
    let claims_of = |node: usize| {
        edges.iter().filter(move |edge| edge.0 == node).map(|&(_, to, trust, name)| AdvertisedPeer {
            url: format!("https://n{to}.example").try_into().unwrap(),
            key: key(to),
            domains: domains(name),
            trust: Weight(trust),
        })
    };
    let peers = claims_of(0).map(|AdvertisedPeer { url, key, domains, trust }| Peer {
        url,
        key,
        domains,
        trust,
        require_dnssec: false,
        advertise: true,
    });
    let last = edges.iter().map(|edge| edge.0.max(edge.1)).max().unwrap_or(0);
    let held = (1..=last).map(|node| {
        let idps = listings.iter().filter(|listing| listing.0 == node).map(|&(_, trust, name)| Listing {
            entity_id: IDP.to_owned().try_into().unwrap(),
            domains: domains(name),
            trust: Weight(trust),
        });
        let says = Advertised {
            expires: 1,
            idps: idps.collect(),
            peers: claims_of(node).collect(),
            ..Advertised::default()
        };
        (key(node), Advertisement::sign(&Identity::numbered(node), says))
    });
    (Federation { peers: peers.collect(), ..Federation::default() }, held.collect())
}

/// The product, the reputed value and the need for DNSSEC of each chain, best first.
fn values((config, held): &(Federation, ByNode), domain: &str) -> Vec<(f64, f64, bool)> {
    let chains = Graph::new(key(0), config, held, 0).chains(IDP, &Domain::parse(domain).unwrap());
    let mut values: Vec<_> =
        chains.iter().map(|chain| (chain.product, chain.reputed, chain.needs_dnssec)).collect();
    values.sort_by(|a, b| b.0.total_cmp(&a.0));
    values
}

/// Tries every path without a repeated node.
fn best_by_enumeration(
    edges: &[Edge],
    path: &mut Vec<usize>,
    target: usize,
    domain: &Domain,
    hops: usize,
) -> Option<f64> {
    let here = *path.last().unwrap();
    if here == target {
        return Some(1.0);
    }
    let mut best = None;
    for &(from, to, trust, name) in edges {
        if from == here && path.len() <= hops && !path.contains(&to) && domains(name).allows(domain) {
            path.push(to);
            let value = best_by_enumeration(edges, path, target, domain, hops).map(|rest| rest * trust);
            best = if value > best { value } else { best };
            path.pop();
        }
    }
    best
}

#[test]
fn a_worse_but_shorter_path_wins_where_the_better_one_runs_out_of_hops() {
    let edges = [(0, 1, 1.0, "*"), (1, 2, 1.0, "*"), (0, 2, 0.5, "*"), (2, 3, 1.0, "a.example")];
    let mut network = network(&edges, &[(3, 1.0, "*")]);
    assert_eq!(values(&network, "a.example"), [(1.0, 1.0, false)]);
    network.0.max_hops = 2;
    assert_eq!(values(&network, "a.example"), [(0.5, 0.5, false)]);
    assert_eq!(values(&network, "b.example"), []);
}

#[test]
fn a_detour_through_a_named_link_does_not_spare_dnssec() {
    let edges = [(0, 1, 1.0, "*"), (1, 2, 1.0, "a.example"), (2, 1, 1.0, "*"), (1, 1, 1.0, "a.example")];
    assert_eq!(values(&network(&edges, &[(1, 1.0, "a.example")]), "a.example"), [(1.0, 1.0, true)]);
}

#[test]
fn reputation_lowers_by_rank_and_never_raises() {
    let edges = [
        (0, 1, 1.0, "a.example"),
        (0, 2, 1.0, "a.example"),
        (0, 3, 0.25, "a.example"),
        (0, 4, 1.0, "b.example"),
    ];
    // Node 3 is below the minimum, and node 4 is not believed for this domain: neither has a voice.
    let listings = [(1, 1.0, "*"), (2, 0.5, "*"), (3, 0.0, "*"), (4, 0.0, "*")];
    assert_eq!(
        values(&network(&edges, &listings), "a.example"),
        [(1.0, 0.75, false), (0.5, 0.5, false), (0.0, 0.0, false)]
    );
}

#[test]
fn a_crowd_behind_one_link_has_the_voice_of_few() {
    let slandered = |crowd: usize| {
        let mut edges = vec![(0, 1, 1.0, "a.example"), (0, 2, 0.5, "*")];
        edges.extend((3..3 + crowd).flat_map(|fake| [(2, fake, 1.0, "*"), (fake, 2, 1.0, "*")]));
        let listings: Vec<_> = (2..3 + crowd).map(|fake| (fake, 0.0, "*")).chain([(1, 1.0, "*")]).collect();
        let mut network = network(&edges, &listings);
        network.0.min_trust = Weight(0.1);
        values(&network, "a.example")[0].1
    };
    assert!(slandered(1) > 0.5 && (slandered(200) - slandered(1)).abs() < 1e-9);
}

#[test]
fn a_crowd_behind_a_shared_hub_loses_its_room_first() {
    let mut edges =
        vec![(0, 1, 1.0, "*"), (1, 2, 0.5, "*"), (2, 3, 0.5, "*"), (1, 4, 1.0, "*"), (4, 3, 1.0, "*")];
    edges.extend((5..200).map(|fake| (4, fake, 1.0, "*")));
    edges.push((200, 1, 1.0, "*"));
    let (mut config, mut held) = network(&edges, &[]);
    config.table_memory = Size(400_000);
    let in_reach = budget::retain(&mut held, key(0), &config, 0);
    assert!((1..=4).all(|node| held.contains_key(&key(node))));
    assert!(held.values().map(|one| one.cost).sum::<usize>() <= 400_000 && held.len() > 10);
    assert!(in_reach.len() == 199 && !held.contains_key(&key(200)));
}

#[test]
fn the_table_shows_the_domains_that_links_narrow_an_idp_to() {
    let edges = [(0, 1, 1.0, "lab.a.example"), (0, 2, 1.0, "*")];
    let (config, held) = network(&edges, &[(1, 1.0, "a.example"), (2, 1.0, "*")]);
    let table = Graph::new(key(0), &config, &held, 0).table();
    let mut rows: Vec<_> =
        table.iter().map(|entry| (entry.domain.as_ref().map(Domain::as_str), entry.chains.len())).collect();
    rows.sort_unstable();
    assert_eq!(rows, [(None, 1), (Some("a.example"), 1), (Some("lab.a.example"), 2)]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 128, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn the_search_finds_the_best_of_all_paths(
        edges in prop::collection::vec((0..5_usize, 1..6_usize, 0..=8_u8, prop::sample::select(&NAMES[..])), 1..24),
        domain in prop::sample::select(&NAMES[1..]),
        hops in 1..5_usize,
    ) {
        let edges: Vec<_> = edges.into_iter().map(|(from, to, eighths, name)| (from, to, f64::from(eighths) / 8.0, name)).collect();
        let mut network = network(&edges, &[(5, 1.0, "*")]);
        network.0.max_hops = hops;
        let expected = best_by_enumeration(&edges, &mut vec![0], 5, &Domain::parse(domain).unwrap(), hops);
        prop_assert_eq!(values(&network, domain).first().map(|best| best.0), expected);
    }

    #[test]
    fn no_damage_to_an_advertisement_panics(place in 0..400_usize, length in 0..12_usize, patch in r#"[-0-9e".*\[\]{},:]{0,20}"#) {
        let (_, held) = network(&[(0, 1, 1.0, "*"), (1, 2, 0.5, "a.example")], &[(1, 1.0, "b.example")]);
        let mut payload = serde_json::to_string(&*held[&key(1)].says).unwrap();
        let start = place % payload.len();
        payload.replace_range(start..payload.len().min(start + length), &patch);
        super::exercise_advertisement(payload.as_bytes());
    }
}
