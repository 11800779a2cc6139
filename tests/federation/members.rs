//! IdPs that have no DNS record: found by their scopes and domains, and by name.

use serde_json::{Value, json};

use crate::signed_metadata::{Registrar, aggregate};
use crate::zone::{Zones, naptr};
use crate::*;

const HIDDEN: &str = "http://refeds.org/category/hide-from-discovery";

/// Adds to an entity's own extensions, or a group's.
fn extended(entity: &str, extensions: &str) -> String {
    entity.replacen(
        '>',
        &format!("><Extensions xmlns='urn:oasis:names:tc:SAML:2.0:metadata'>{extensions}</Extensions>"),
        1,
    )
}

fn tag(name: &str, value: &str) -> String {
    format!(
        "<EntityAttributes xmlns='urn:oasis:names:tc:SAML:metadata:attribute'><Attribute \
         xmlns='urn:oasis:names:tc:SAML:2.0:assertion' Name='{name}'><AttributeValue>{value}</AttributeValue>\
         </Attribute></EntityAttributes>"
    )
}

fn hidden(entity: &str) -> String {
    extended(entity, &tag("http://macedir.org/entity-category", HIDDEN))
}

fn named(entity: &str, names: &[(&str, &str)]) -> String {
    let names: String = names
        .iter()
        .map(|(code, name)| format!("<DisplayName xml:lang='{code}'>{name}</DisplayName>"))
        .collect();
    entity.replace(
        "</md:Extensions>",
        &format!("<UIInfo xmlns='urn:oasis:names:tc:SAML:metadata:ui'>{names}</UIInfo></md:Extensions>"),
    )
}

struct Federated {
    node: Node,
    config: String,
    _sources: (Page, Registrar),
}

/// `keys` are those of `[federation]`, and `narrowing` further ones of the source.
async fn federated(keys: &str, members: &str, narrowing: &str) -> Federated {
    let registrar = Registrar::new();
    let page = Page::serve(&registrar.sign(&aggregate(members))).await;
    let config =
        format!("{keys}{}{narrowing}\n", registrar.source("aggregate", page.url()).replace("'1s'", "'1h'"));
    let node = start(&config).await;
    node.await_log("aggregate loaded").await;
    Federated { node, config, _sources: (page, registrar) }
}

async fn begin(node: &Node, request: Value) -> Reply {
    node.anonymous().request("POST", "/.fedav/api/login").json(&request).reply().await
}

async fn search(node: &Node, words: &str, languages: &str) -> Vec<String> {
    let url = format!("{}/.fedav/api/institutes?q={}", node.url(), encoded(words));
    let found =
        node.anonymous().http.get(url).header("accept-language", languages).reply().await.expect(200).json();
    found.as_array().unwrap().iter().map(|institute| institute["name"].as_str().unwrap().to_owned()).collect()
}

#[tokio::test]
async fn a_scope_an_entry_or_a_peers_word_proposes_where_the_dns_names_nobody_usable() {
    let mut zones = Zones::start(1, &naptr("beta.example.", 1, "urn:untrusted")).await;
    let voucher = start(&rig_idp("delta", 1.0)).await;
    let others = zones.server_setting() + &rig_idp("beta", 1.0);
    let with_peer = others.clone() + &peer(&voucher, "delta.example", 1.0);
    let Federated { node, config, .. } = &federated(&with_peer, &rig_metadata("alpha").await, "").await;
    await_holding(node, 2).await;
    for name in ["alpha", "beta", "delta"] {
        node.user(&format!("alice@{name}.example")).get(WHOAMI).await.expect(200);
        assert_says(&explain(node, &format!("lab.{name}.example")).await.1, "alone has the best claim");
    }
    node.user("alice@gamma.example").get(WHOAMI).await.expect(401);

    // Behind a peer, a record could name an IdP with a better claim. Without one, the DNS could change nothing.
    zones.server.kill();
    assert!(node.reload(&federation(config)).await);
    let bob = async |name| node.user(&format!("bob@{name}.example")).get(WHOAMI).await.status;
    assert_eq!(tokio::join!(bob("alpha"), bob("beta")), (503, 200));
    assert!(node.reload(&federation(&config.replace(&with_peer, &others))).await);
    assert_eq!(bob("alpha").await, 200);
}

#[tokio::test]
async fn nothing_is_proposed_while_an_aggregate_may_bring_a_better_claim() {
    let (late, registrar) = (Page::serve("").await, Registrar::new());
    late.set(503, "");
    let awaited = registrar.source("aggregate", late.url());
    let Federated { node, .. } = &federated(&awaited, &member("alpha", "uni.example").await, "").await;
    let doctor = node.client("alice@med.uni.example", "alice-alpha");
    doctor.get(WHOAMI).await.expect(503).says("not loaded yet");
    late.set(200, &aggregate("unsigned"));
    late.await_two_requests().await;
    doctor.get(WHOAMI).await.expect(503);
    late.set(200, &registrar.sign(&aggregate(&member("beta", "med.uni.example").await)));
    await_status(&doctor, 401).await;
}

#[tokio::test]
async fn where_idps_share_a_domain_the_user_chooses_and_no_password_is_sent() {
    let alpha = named(&member("alpha", "uni.example").await, &[("en", "Staff")]);
    let beta = named(&member("beta", "uni.example").await, &[("en", "Students")]);
    let Federated { node, config, .. } = &federated("", &(alpha.clone() + &beta), "").await;
    let by_password = node.client("alice@uni.example", "alice-alpha");
    by_password.get(WHOAMI).await.expect(403).says("several identity providers share uni.example");
    assert!(!node.log().contains("logged in at"));
    assert_says(&explain(node, "uni.example").await.1, "none gets a password");

    let asked = begin(node, json!({ "address": "alice@uni.example" })).await.expect(200).json();
    assert_eq!((&asked["url"], &asked["choices"][1]["name"]), (&Value::Null, &json!("Students")));
    let picked =
        begin(node, json!({ "address": "alice@uni.example", "idp": asked["choices"][1]["idp"] })).await;
    picked.expect(200).says(&rig::var("BETA_SSO_URL"));
    begin(node, json!({ "address": "alice@alpha.example", "idp": rig::entity_id("beta") })).await.expect(403);
    begin(node, json!({ "idp": rig::entity_id("gamma") })).await.expect(403);

    assert!(node.reload(&federation(&(config.clone() + &pin("uni.example", "alpha")))).await);
    by_password.get(WHOAMI).await.expect(200);
    begin(node, json!({ "address": "alice@uni.example", "idp": rig::entity_id("beta") })).await.expect(403);

    // A test IdP is not offered, but its scope still keeps passwords from being sent on a guess.
    let Federated { node, .. } = &federated("", &(alpha + &hidden(&beta)), "").await;
    begin(node, json!({ "address": "alice@uni.example" })).await.expect(200).says(&rig::var("ALPHA_SSO_URL"));
    node.client("alice@uni.example", "alice-alpha").get(WHOAMI).await.expect(403).says("several");
}

#[tokio::test]
async fn a_chosen_idps_bad_day_hands_its_passwords_to_no_other() {
    let (alpha, beta) = (rig::entity_id("alpha"), member("beta", "uni.example").await);
    let records = naptr("uni.example.", 1, &alpha) + &naptr("med.uni.example.", 1, "urn:elsewhere");
    let zones = Zones::start(60, &records).await;
    let (dns, blocked) = (zones.server_setting(), format!("block.idps = ['{alpha}']\n"));
    let sirtfi = extended(&beta, &tag("http://macedir.org/entity-category", "https://refeds.org/sirtfi"));
    let main = member("alpha", "uni.example").await;
    for (keys, members, narrowing, domain, status) in [
        (dns.clone(), beta.clone(), "", "uni", 200),
        (dns.clone(), beta.clone(), "", "med.uni", 403),
        (dns.clone(), hidden(&beta), "", "uni", 403),
        (dns + &blocked, main.clone() + &beta, "", "uni", 403),
        (pin("uni.example", "alpha"), beta.clone(), "", "uni", 403),
        (String::new(), main + &sirtfi, "categories = ['sirtfi']", "uni", 403),
    ] {
        let Federated { node, .. } = &federated(&keys, &members, narrowing).await;
        let reply = node.client(&format!("alice@{domain}.example"), "alice-beta").get(WHOAMI).await;
        assert_eq!(reply.status, status, "{keys}{narrowing} {domain}: {}", reply.text());
    }
}

#[tokio::test]
async fn the_next_best_claim_inherits_no_passwords_until_it_is_chosen() {
    let blocked = format!("block.idps = ['{}']\n", rig::entity_id("alpha"));
    let beta = member("beta", "uni.example").await;
    let listed = idp(&rig::entity_id("alpha"), "uni.example", 1.0);
    for (domain, entry, parents_pin) in [
        ("uni.example", listed.replace("['uni.example']", "['uni.example', 'alpha.example']"), String::new()),
        ("med.uni.example", String::new(), String::new()),
        ("med.uni.example", String::new(), pin("uni.example", "beta")),
    ] {
        let members = member("alpha", domain).await + &beta;
        let Federated { node, config, .. } = &federated(&(entry + &parents_pin), &members, "").await;
        node.client(&format!("alice@{domain}"), "alice-alpha").get(WHOAMI).await.expect(200);

        let at_beta = node.client(&format!("bob@{domain}"), "bob-beta");
        assert!(node.reload(&federation(&(blocked.clone() + config))).await);
        at_beta.get(WHOAMI).await.expect(403).says(&format!("passwords of {domain} went to"));
        assert_says(&explain(node, domain).await.1, "gets none until");
        begin(node, json!({ "address": format!("bob@{domain}") })).await.expect(200);
        assert!(node.reload(&federation(&(blocked.clone() + config + &pin(domain, "beta")))).await);
        at_beta.get(WHOAMI).await.expect(200);
    }
}

#[tokio::test]
async fn a_peers_outage_hands_no_password_to_an_idp_that_the_record_does_not_name() {
    let mut voucher = start(&format!("advertisement_lifetime = '4s'\n{}", rig_idp("alpha", 1.0))).await;
    let link = peer(&voucher, "alpha.example", 1.0);
    let Federated { node, .. } = &federated(&link, &member("beta", "alpha.example").await, "").await;
    await_holding(node, 2).await;
    await_status(&node.alice(), 200).await;
    voucher.server.kill();
    await_status(&node.alice(), 403).await;
    node.client("bob@alpha.example", "bob-beta").get(WHOAMI).await.expect(403).says("gets none until");
}

#[tokio::test]
async fn check_warns_of_settings_that_protect_less_than_they_seem_to() {
    let (alpha, beta) = (rig::entity_id("alpha"), rig::entity_id("beta"));
    let members = rig_metadata("alpha").await + &member("beta", "alpha.example").await;
    let pins = pin("alpha.example", "alpha") + &pin("alpah.example", "alpha");
    let keys = format!("block.idps = ['{beta}/']\n{pins}");
    let mapping = format!("[[saml.idp]]\nentity_id = '{beta}'\nscope = 'bta.example'");
    let Federated { node, config, .. } = &federated(&keys, &members, &mapping).await;
    let report = command(node, &["check"]).await.1;
    assert_says(&report, &format!("block.idps names {beta}/, for which nobody vouches"));
    assert_says(&report, &format!("a pin names {alpha} for alpah.example, which it does not hold"));
    assert_says(&report, "for bta.example, which it does not hold");
    assert_says(&report, "Despite the pin");

    assert!(node.reload(&federation(&(config.clone() + &rig_idp("alpha", 1.0)))).await);
    assert!(!command(node, &["check"]).await.1.contains("Despite the pin"));
}

#[tokio::test]
async fn a_pin_keeps_an_idp_with_no_other_scope_from_being_picked() {
    let test_idp = rig_metadata("beta").await.replace(">beta.example<", ">alpha.example<");
    let members = rig_metadata("alpha").await + &test_idp;
    let Federated { node, .. } = &federated(&pin("alpha.example", "alpha"), &members, "").await;
    begin(node, json!({ "idp": rig::entity_id("alpha") })).await.expect(200);
    begin(node, json!({ "idp": rig::entity_id("beta") })).await.expect(403).says("another IdP is used");
}

#[tokio::test]
async fn a_second_scope_is_no_way_past_a_pin() {
    let members = member("alpha", "beta.example").await + &member("beta", "test.example").await;
    let pinned = pin("beta.example", "alpha");
    for (pins, status) in [
        (pinned.clone(), 403),
        (pinned.clone() + &pin("beta.example", "beta"), 200),
        (pinned + &pin("test.example", "beta"), 200),
    ] {
        let Federated { node, .. } = &federated(&pins, &members, "").await;
        // The IdP names bob@beta.example.
        node.client("bob@test.example", "bob-beta").get(WHOAMI).await.expect(status);
    }
}

#[tokio::test]
async fn a_source_is_narrowed_by_category_or_registrar() {
    let registered = |authority| {
        format!(
            "<RegistrationInfo xmlns='urn:oasis:names:tc:SAML:metadata:rpi' registrationAuthority='{authority}'/>"
        )
    };
    let sirtfi =
        tag("urn:oasis:names:tc:SAML:attribute:assurance-certification", "https://refeds.org/sirtfi");
    let alpha =
        extended(&member("alpha", "uni.example").await, &(registered("https://one.example/") + &sirtfi));
    let beta = member("beta", "med.uni.example").await;
    let members = alpha
        + &extended(&format!("<EntitiesDescriptor>{beta}</EntitiesDescriptor>"), &registered("urn:two"));
    for (narrowing, statuses) in [
        ("categories = ['sirtfi']", [200, 403]),
        ("registrars = ['urn:two']", [403, 200]),
        ("registrars = ['https://one.example', 'urn:two']", [200, 200]),
        ("categories = ['sirtfi', 'research-and-scholarship']", [403, 403]),
    ] {
        let Federated { node, .. } = &federated("", &members, narrowing).await;
        for (name, status) in ["alpha", "beta"].into_iter().zip(statuses) {
            node.user(&format!("alice@{name}.example")).get(WHOAMI).await.expect(status);
            assert_eq!(search(node, name, "").await.len(), usize::from(status == 200), "{narrowing}");
        }
        let (passed, report) = command(node, &["check"]).await;
        assert_eq!(passed, statuses != [403, 403], "{report}");
        if statuses == [200, 403] {
            // The parent's IdP does not inherit the passwords of one that is left out.
            node.client("alice@med.uni.example", "alice-alpha")
                .get(WHOAMI)
                .await
                .expect(403)
                .says("lacks a category");
            let answer =
                mdq(node, &rig::entity_id("alpha")).await.expect(200).says("sirtfi").says("one.example");
            support::assert_valid_metadata(&answer.text());
        }
    }
}

#[tokio::test]
async fn institutes_are_found_by_name_in_any_language() {
    let alpha = rig_metadata("alpha").await;
    let copy = |number: usize, names: &[(&str, &str)]| {
        let entity = alpha.replace(&rig::entity_id("alpha"), &format!("urn:idp:{number}"));
        named(&entity.replace(">alpha.example<", &format!(">u{number}.example<")), names)
    };
    let mut members: String =
        (10..310).map(|number| copy(number, &[("en", &format!("College {number}"))])).collect();
    members += &copy(1, &[("en", "University of Cologne"), ("de", "Universität zu Köln")]);
    members += &hidden(&copy(2, &[("en", "University of Cologne (test)")]));
    members += &copy(3, &[("en", "Blocked University")]);
    let page = Page::serve(&named(&rig_metadata("beta").await, &[("fr", "École &lt;b>Bêta")])).await;
    let voucher = start(&(rig_idp("beta", 1.0) + &format!("metadata = '{}'\n", page.url()))).await;
    let others = format!(
        "block.idps = ['urn:idp:3']\n{}{}",
        rig_idp("gamma", 1.0),
        peer(&voucher, "beta.example", 1.0)
    );
    let Federated { node, .. } = &federated(&others, &members, "").await;
    await_holding(node, 2).await;

    assert_eq!(search(node, "koeln", "en-GB").await, ["University of Cologne"]);
    assert_eq!(search(node, "univ", "nl, de-AT;q=0.8, en;q=0.5").await, ["Universität zu Köln"]);
    assert_eq!(search(node, "college", "").await.len(), 20);
    assert_eq!(search(node, "college 20", "").await[0], "College 20");
    assert_eq!(search(node, "ann@u77.example", "").await, ["College 77"]);
    eventually("a peer's IdP is found", async || search(node, "ecole beta", "").await == ["École <b>Bêta"])
        .await;
    eventually("a listed IdP is found", async || search(node, "gamma", "").await.len() == 1).await;
    assert_eq!(page.requests(), 1);
    assert_eq!(search(node, "", "").await, [""; 0]);
}
