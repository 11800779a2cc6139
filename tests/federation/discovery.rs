//! NAPTR records, DNSSEC and entitlement.

use crate::zone::{Zones, naptr};
use crate::*;

fn alice_at(node: &Node, domain: &str) -> Client {
    node.client(&format!("alice@{domain}"), "alice-alpha")
}

fn configured(toml: &str) -> Setup {
    let setup = Setup::new();
    setup.write_config(&federation(toml));
    setup
}

#[tokio::test]
async fn the_rigs_records_lead_to_the_idps_that_they_name() {
    let setup = configured("");
    let [alpha, beta, gamma, delta] = rig::IDPS.map(rig::entity_id);
    for (domain, expected) in [
        ("ALPHA.Example", format!("alpha.example names {alpha}\n")),
        ("gamma.example", format!("gamma.example names {gamma}\n")),
        ("delta.example", format!("delta.example names {delta}\n")),
        ("physics.alpha.example", format!("DNS: alpha.example names {alpha}\n")),
        ("a.b.nowhere.alpha.example", format!("DNS: alpha.example names {alpha}\n")),
        ("lab.alpha.example", format!("lab.alpha.example names {beta}\n")),
        ("multi.example", format!("names {alpha}, then {beta}, then {gamma}\n")),
        ("chain.example", format!("chain.example names {alpha}\n")),
        ("alias.example", format!("alias.example names {alpha}\n")),
        ("loop.example", "has no NAPTR record".into()),
        ("none.example", "has no NAPTR record".into()),
    ] {
        assert_says(&explain(&setup, domain).await.1, &expected);
    }
}

#[tokio::test]
async fn expressions_international_names_and_public_suffixes() {
    let mut records = naptr("xn--mnchen-3ya.example.", 10, "urn:munich")
        + &naptr("co.uk.", 10, "urn:suffix")
        + &naptr("example.", 10, "urn:suffix")
        + &naptr("hop12.example.", 10, "urn:far")
        + r#"
        uni.example. NAPTR 10 10 "" "" "!^([a-z]+)\\.example$!\\1.hosted.example!" .
        uni.example. NAPTR 5 10 "u" "aai+idp" "!^nothing$!urn:no-match!" .
        uni.example. NAPTR 6 10 "u" "aai+idp" "!(!urn:malformed!" .
        uni.hosted.example. NAPTR 10 10 "u" "aai+idp" "!^(.*)\\.(example)$!https://login.\\2/\\1!i" .
        "#;
    records.extend(
        (0..12).map(|hop| format!("hop{hop}.example. NAPTR 1 1 \"\" \"\" \"\" hop{}.example.\n", hop + 1)),
    );
    let zones = Zones::start(60, &records).await;
    let setup = configured(&zones.server_setting());
    for (domain, expected) in [
        ("zoe@München.example", "names urn:munich\n"),
        // Each expression applies to the domain that the search began with.
        ("uni.example", "names https://login.example/uni\n"),
        ("hop4.example", "names urn:far\n"),
        ("hop0.example", "has no NAPTR record"),
        ("shop.co.uk", "has no NAPTR record"),
        ("other.example", "has no NAPTR record"),
    ] {
        assert_says(&explain(&setup, domain).await.1, expected);
    }
}

#[tokio::test]
async fn answers_and_misses_are_cached_for_their_ttl() {
    for ttl in [600, 1] {
        let mut zones = Zones::start(ttl, &naptr("a.example.", 10, "urn:untrusted")).await;
        let node = start(&zones.server_setting()).await;
        let statuses = async |name: &str| {
            let status =
                async |domain| node.client(&format!("{name}@{domain}"), "x").get(WHOAMI).await.status;
            tokio::join!(status("a.example"), status("missing.example"))
        };
        assert_eq!(statuses("first").await, (403, 401));
        zones.server.kill();
        if ttl == 1 {
            tokio::time::sleep(std::time::Duration::from_millis(1100)).await;
        }
        assert_eq!(statuses("second").await, if ttl == 1 { (503, 503) } else { (403, 401) });
    }
}

#[tokio::test]
async fn untrusted_unentitled_and_unreachable_idps_are_passed_over() {
    let [untrusted, unentitled, weak, blocked] = [(); 4].map(|()| Page::serve(""));
    let pages = futures::future::join_all([untrusted, unentitled, weak, blocked]).await;
    let (no_metadata, alpha) =
        (format!("https://127.0.0.1:{}/", support::free_port()), rig::entity_id("alpha"));
    let down =
        rig_metadata("alpha").await.replace(&alpha, "urn:down").replace(&rig::var("ALPHA_URL"), &no_metadata);
    let down = Page::serve(&down).await;

    let mut records = String::new();
    for (order, entity_id) in (1..).zip(pages.iter().map(Page::url).chain([&no_metadata, "urn:down", &alpha]))
    {
        records += &naptr("alpha.example.", order, entity_id);
    }
    records += &(naptr("stolen.example.", 1, pages[1].url()) + &naptr("down.alpha.example.", 1, "urn:down"));
    let zones = Zones::start(60, &records).await;
    let node = start(
        &[
            zones.server_setting(),
            format!("block.idps = ['{}']\n", pages[3].url()),
            idp(pages[1].url(), "other.example", 1.0),
            idp(pages[2].url(), "alpha.example", 0.4),
            idp(pages[3].url(), "alpha.example", 1.0),
            idp(&no_metadata, "alpha.example", 1.0),
            idp("urn:down", "alpha.example", 1.0) + &format!("metadata = '{}'\n", down.url()),
            rig_idp("alpha", 0.8),
        ]
        .concat(),
    )
    .await;

    assert_eq!(trust_of(&node.alice()).await, 0.8);
    assert_says(
        &alice_at(&node, "stolen.example").get(WHOAMI).await.expect(403).text(),
        "not entitled to stolen.example",
    );
    alice_at(&node, "down.alpha.example").get(WHOAMI).await.expect(503).header("retry-after");
    let (admitted, text) = explain(&node, "alpha.example").await;
    assert!(admitted, "{text}");
    for reason in
        ["nobody that this server believes", "not entitled", "its value is 0.400", "blocked", "out of reach"]
    {
        assert_says(&text, reason);
    }
    assert_eq!(pages.iter().map(Page::requests).collect::<Vec<_>>(), [0; 4]);
}

#[tokio::test]
async fn a_pin_stands_in_for_a_record_but_not_for_trust() {
    let zones = Zones::start(60, "").await;
    let pin = |name| {
        format!("[[federation.pin]]\ndomain = '{name}.example'\nentity_id = '{}'\n", rig::entity_id(name))
    };
    let node =
        start(&[zones.server_setting(), rig_idp("alpha", 1.0), pin("alpha"), pin("beta")].concat()).await;
    assert_eq!(
        alice_at(&node, "lab.alpha.example").get(WHOAMI).await.expect(200).json()["id"],
        "alice@alpha.example"
    );
    node.user("alice@beta.example").get(WHOAMI).await.expect(403);
}

#[tokio::test]
async fn a_wildcard_needs_secure_records_all_the_way() {
    let (alpha, witness) = (rig::entity_id("alpha"), Page::serve("").await);
    let records = [
        naptr("alpha.example.", 1, &alpha),
        naptr("other.example.", 1, &alpha),
        naptr("plain.example.", 1, witness.url()),
        naptr("signed.example.", 1, witness.url()),
        "alias.example. CNAME alpha.example.\n".into(),
        "alias.plain.example. CNAME signed.example.\n".into(),
        "next.plain.example. NAPTR 1 1 \"\" \"\" \"\" signed.example.\n".into(),
        "leaving.example. NAPTR 1 1 \"\" \"\" \"\" plain.example.\n".into(),
    ];
    let zones = Zones::start(60, &records.concat()).await;
    let voucher = start(&(idp(&alpha, "*", 1.0) + &idp(witness.url(), "*", 1.0))).await;
    let believing = zones.server_setting() + &peer(&voucher, "*", 0.9);
    let mut node = start(&(zones.anchor_setting() + &believing)).await;
    await_holding(&node, 2).await;

    for domain in ["plain.example", "alias.plain.example", "next.plain.example", "leaving.example"] {
        assert_says(&alice_at(&node, domain).get(WHOAMI).await.expect(403).text(), "not DNSSEC-secure");
    }
    assert_eq!(witness.requests(), 0);
    assert!(explain(&node, "alias.example").await.0);
    assert!(explain(&node, "sub.alpha.example").await.0);
    // A secure record entitles the IdP to that domain alone, and using it so is not the IdP's fault.
    assert_says(&alice_at(&node, "other.example").get(WHOAMI).await.expect(403).text(), "outside");
    assert_eq!(trust_of(&node.alice()).await, 0.9);

    // Under the rig's anchor, this server's signatures are forgeries.
    let wrong_anchor = format!("dnssec_anchor = '{}'\n", rig::var("IDP_DNSSEC_ANCHOR_FILE"));
    assert!(node.reload(&federation(&(wrong_anchor + &believing))).await);
    await_status(&node.alice(), 403).await;
    node.write_config(&federation(&believing));
    node.restart().await;
    assert_says(&node.alice().get(WHOAMI).await.expect(403).text(), "not DNSSEC-secure");
}

#[tokio::test]
async fn only_a_link_can_name_a_domain_and_the_operator_can_still_ask_for_dnssec() {
    let voucher = start(&rig_idp("alpha", 1.0)).await;
    let anchor = format!("dnssec_anchor = '{}'\n", rig::var("IDP_DNSSEC_ANCHOR_FILE"));
    let (named, any) = (peer(&voucher, "alpha.example", 1.0), peer(&voucher, "*", 1.0));
    let strict = named.clone() + "require_dnssec = true\n";
    for (toml, admitted) in [
        (named, true),
        (any.clone(), false),
        (strict.clone(), false),
        (anchor.clone() + &any, true),
        (anchor + &strict, true),
    ] {
        let (outcome, text) = explain(&configured(&toml), "alpha.example").await;
        assert_eq!(outcome, admitted, "{toml}\n{text}");
    }
}
