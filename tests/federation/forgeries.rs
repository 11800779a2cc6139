//! A peer that lies.

use serde_json::{Value, json};

use crate::fake_peer::{FakePeer, Signer, claims, now};
use crate::*;

fn listing(name: &str, trust: f64) -> Value {
    json!({ "entity_id": rig::entity_id(name), "domains": [format!("{name}.example")], "trust": trust })
}

async fn voucher_for(name: &str) -> Value {
    let (entity_id, metadata) = (rig::entity_id(name), rig_metadata(name).await);
    json!({ "entity_id": entity_id, "issued": now(), "expires": now() + 3600, "metadata": metadata })
}

fn with(mut value: Value, key: &str, replacement: impl Into<Value>) -> Value {
    value[key] = replacement.into();
    value
}

#[tokio::test]
async fn forged_replayed_and_expired_advertisements_have_no_effect() {
    let (fake, signer, stranger) = (FakePeer::start().await, Signer::new(), Signer::new());
    let old = signer.advertise(5, &[listing("alpha", 1.0)], &[]);
    let current = signer.advertise(10, &[listing("alpha", 0.6)], &[]);
    fake.offer(&signer.key, 10, &current);
    fake.vouch(&signer.seal("metadata", &voucher_for("alpha").await));
    let mut node = start(&link(&fake.mock.url, &signer.key, "alpha.example", 1.0)).await;
    await_status(&node.alice(), 200).await;

    let better = claims(20, &[listing("alpha", 1.0)], &[]);
    let signed = |claims: Value| signer.seal("advertisement", &claims);
    let cases = [
        ("altered", with(current, "payload", better.to_string())),
        ("signed by another", with(stranger.seal("advertisement", &better), "key", &*signer.key)),
        ("from a node that nobody believes", stranger.seal("advertisement", &better)),
        ("unsigned", with(signed(better.clone()), "signature", "")),
        ("signed as another kind", signer.seal("metadata", &better)),
        ("of an unknown version", with(signed(better.clone()), "version", 2)),
        ("with a used number", signed(with(better.clone(), "sequence", 10))),
        ("expired", signed(with(better.clone(), "expires", now() - 1))),
        ("from the future", signed(with(better.clone(), "issued", now() + 1800))),
        ("valid for years", signed(with(better.clone(), "expires", i64::MAX))),
        ("with a weight above 1", signer.advertise(20, &[listing("alpha", 1.5)], &[])),
        ("replayed", old.clone()),
    ];
    for (announced, (case, envelope)) in (100..).step_by(2).zip(cases) {
        fake.deliver(&signer.key, announced, &envelope).await;
        assert_eq!(trust_of(&node.alice()).await, 0.6, "{case}");
    }
    node.await_log("an advertisement was refused").await;
    node.restart().await;
    fake.deliver(&signer.key, 200, &old).await;
    assert_eq!(trust_of(&node.alice()).await, 0.6);

    // The same means do work for an honest advertisement.
    fake.deliver(&signer.key, 300, &signed(better)).await;
    assert_eq!(trust_of(&node.alice()).await, 1.0);
}

#[tokio::test]
async fn metadata_counts_only_under_the_vouching_nodes_fresh_signature() {
    let (fake, signer) = (FakePeer::start().await, Signer::new());
    fake.offer(&signer.key, 1, &signer.advertise(1, &[listing("alpha", 1.0)], &[]));
    let setup = Setup::new();
    setup.write_config(&federation(&link(&fake.mock.url, &signer.key, "alpha.example", 1.0)));
    let good = voucher_for("alpha").await;
    let signed = |voucher: Value| signer.seal("metadata", &voucher);
    for (envelope, words) in [
        (Signer::new().seal("metadata", &good), "it is not what"),
        (with(signed(voucher_for("beta").await), "payload", good.to_string()), "does not bear the signature"),
        (signed(voucher_for("beta").await), "it is not what"),
        (
            signed(with(good.clone(), "metadata", rig_metadata("beta").await)),
            "describes no SAML 2.0 identity provider named",
        ),
        (signed(with(good.clone(), "issued", now() - 1000)), "too long ago"),
        (signed(with(good.clone(), "expires", now() - 1)), "expired"),
        (signed(good), "are admitted"),
    ] {
        fake.vouch(&envelope);
        assert_says(&explain(&setup, "alpha.example").await.1, words);
    }
}

#[tokio::test]
async fn a_thousand_fake_nodes_gain_nothing_and_crowd_nobody_out() {
    let honest = start(&rig_idp("alpha", 1.0)).await;
    let hub = start(&peer(&honest, "alpha.example", 1.0)).await;
    let (fake, gate) = (FakePeer::start().await, Signer::new());
    let fakes: Vec<_> = (0..1000).map(|_| Signer::new()).collect();
    let link_to =
        |to: &Signer| json!({ "url": fake.mock.url, "key": to.key, "domains": ["*"], "trust": 1.0 });
    let own_idp = json!({ "entity_id": "urn:fake", "domains": ["fake.example"], "trust": 1.0 });
    for (number, signer) in fakes.iter().enumerate() {
        let ring = [link_to(&fakes[(number + 1) % 1000]), link_to(&gate)];
        fake.offer(&signer.key, 1, &signer.advertise(1, &[own_idp.clone(), listing("alpha", 0.0)], &ring));
    }
    fake.offer(&gate.key, 1, &gate.advertise(1, &[], &fakes.iter().map(link_to).collect::<Vec<_>>()));
    let links = peer(&hub, "*", 0.55) + &link(&fake.mock.url, &gate.key, "*", 0.6);

    let node = start(&links).await;
    await_holding(&node, 1004).await;
    assert_eq!(trust_of(&node.alice()).await, 0.5, "slander lowers it to the minimum, and no further");
    assert_says(&command(&node, &["trust", "list"]).await.1, "0.600  dnssec   fake.example");

    assert!(node.reload(&federation(&format!("block.nodes = ['{}']\n{links}", gate.key))).await);
    assert_eq!(trust_of(&node.alice()).await, 0.55);
}

#[tokio::test]
async fn a_flood_of_large_advertisements_stays_within_the_tables_memory() {
    let (fake, gate) = (FakePeer::start().await, Signer::new());
    let fakes: Vec<_> = (0..100).map(|_| Signer::new()).collect();
    let bulk = [
        json!({ "entity_id": "urn:fake", "domains": (0..500).map(|n| format!("d{n}.example")).collect::<Vec<_>>(), "trust": 1.0 }),
    ];
    fakes.iter().for_each(|signer| fake.offer(&signer.key, 1, &signer.advertise(1, &bulk, &[])));
    let link_to =
        |to: &Signer| json!({ "url": fake.mock.url, "key": to.key, "domains": ["*"], "trust": 1.0 });
    fake.offer(&gate.key, 1, &gate.advertise(1, &[], &fakes.iter().map(link_to).collect::<Vec<_>>()));
    let flooded = format!("table_memory = '1 MiB'\n{}", link(&fake.mock.url, &gate.key, "*", 1.0));
    let node = start(&flooded).await;
    node.await_log("do not fit in federation.table_memory").await;
    assert!(summary(&node).await.len() <= 10);

    // A newcomer still finds room.
    let honest = start(&rig_idp("alpha", 1.0)).await;
    assert!(node.reload(&federation(&(flooded + &peer(&honest, "alpha.example", 0.6)))).await);
    assert_eq!(await_status(&node.alice(), 200).await.json()["trust"], 0.6);
}
