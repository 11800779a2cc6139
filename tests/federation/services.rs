//! Vouching for services, and what a node tells SAML software: metadata and discovery.

use std::process::Command;

use serde_json::Value;

use crate::signed_metadata::{Registrar, aggregate, valid_for};
use crate::support::assert_valid_metadata;
use crate::*;

fn service(entity_id: &str, metadata: &Page) -> String {
    format!("[[federation.service]]\nentity_id = '{entity_id}'\nmetadata = '{}'\n", metadata.url())
}

/// A service that claims a category, and has `marker` for its NameID format.
fn metadata(entity_id: &str, marker: &str, origins: &[&str]) -> String {
    let (saml, each) = ("urn:oasis:names:tc:SAML", |text: &str| -> String {
        origins
            .iter()
            .zip(0..)
            .map(|(at, index)| text.replace("@", &format!("index='{index}' Location='{at}")))
            .collect()
    });
    let discovery = format!("{saml}:profiles:SSO:idp-discovery-protocol");
    format!(
        "<EntityDescriptor xmlns='{saml}:2.0:metadata' entityID='{entity_id}'><Extensions>
        <EntityAttributes xmlns='{saml}:metadata:attribute'><Attribute xmlns='{saml}:2.0:assertion'
        Name='http://macedir.org/entity-category'><AttributeValue>urn:all-attributes</AttributeValue></Attribute>
        </EntityAttributes></Extensions><SPSSODescriptor protocolSupportEnumeration='{saml}:2.0:protocol'>
        <Extensions>{}<UIInfo xmlns='{saml}:metadata:ui'><DisplayName xml:lang='en'>R&amp;D &lt;wiki></DisplayName>
        </UIInfo></Extensions><KeyDescriptor><KeyInfo xmlns='http://www.w3.org/2000/09/xmldsig#'><X509Data>
        <X509Certificate>AAAA</X509Certificate></X509Data></KeyInfo></KeyDescriptor>
        <NameIDFormat>{marker}</NameIDFormat>{}</SPSSODescriptor></EntityDescriptor>",
        each(&format!("<DiscoveryResponse xmlns='{discovery}' Binding='{discovery}' @/back'/>")),
        each(&format!("<AssertionConsumerService Binding='{saml}:2.0:bindings:HTTP-POST' @/acs'/>")),
    )
}

fn scopes(answer: &Reply) -> Vec<String> {
    let text = answer.text();
    let document = roxmltree::Document::parse(&text).unwrap();
    document
        .descendants()
        .filter(|node| node.has_tag_name("Scope"))
        .map(|node| node.text().unwrap().into())
        .collect()
}

/// With `FEDAV_RELEASE` naming the binary of release 350ff1c, the node in the middle is of that release.
#[tokio::test]
async fn a_gateway_is_vouched_for_through_other_nodes_under_a_signature_that_xmlsec_accepts() {
    let gateway = unregistered_gateway(&rig_idp("alpha", 1.0)).await;
    let (entity_id, release) = (entity_id_of(&gateway), std::env::var_os("FEDAV_RELEASE"));
    let both = |node: &Node, trust| peer(node, "alpha.example', '127.0.0.1", trust);
    let middle =
        release.into_iter().fold(Setup::new(), Setup::binary).start(&federation(&both(&gateway, 0.9))).await;
    let node = start(&both(&middle, 0.8)).await;
    let answer = await_mdq(&node, &entity_id, 200).await.says("/.fedav/saml/acs").says("subject-id:req");
    assert_eq!(answer.header("content-type"), "application/samlmetadata+xml");
    assert_valid_metadata(&answer.text());
    middle.alice().get(WHOAMI).await.expect(200);
    assert_says(&command(&node, &["trust", "list"]).await.1, &format!("0.720  trusted  {entity_id}"));

    std::fs::write(node.folder().join("answer.xml"), &answer.body).unwrap();
    std::fs::write(node.folder().join("mdq.pem"), run(&mut node.command(&["trust", "certificate"]))).unwrap();
    let verify =
        "--verify --enabled-key-data rsa --pubkey-cert-pem mdq.pem --id-attr:ID EntityDescriptor answer.xml";
    run(Command::new("xmlsec1").args(verify.split(' ')).current_dir(node.folder()));
    let end =
        answer.text().split("validUntil=\"").nth(1).unwrap()[..20].parse::<chrono::DateTime<chrono::Utc>>();
    assert!((1..=3600).contains(&(end.unwrap().timestamp() - fake_peer::now())));

    let hashed = format!("{{sha1}}{}", hex::encode(openssl::sha::sha1(entity_id.as_bytes())));
    assert_eq!(mdq(&node, &hashed).await.expect(200).body, answer.body);
    let again =
        node.anonymous().http.get(format!("{}/.fedav/mdq/entities/{}", node.url(), encoded(&entity_id)));
    again.header("if-none-match", answer.header("etag")).reply().await.expect(304);
    for unknown in ["urn:nobody", "{sha1}00", "", "a b"] {
        mdq(&node, unknown).await.expect(404);
    }

    for (toml, words) in [
        (both(&middle, 0.5), "its value is 0.450"),
        (peer(&middle, "alpha.example", 1.0), "nobody who is believed for its host"),
        (format!("block.services = ['{entity_id}']\n{}", both(&middle, 1.0)), "blocked"),
    ] {
        assert!(node.reload(&federation(&toml)).await);
        mdq(&node, &entity_id).await.expect(404).says(words);
    }
}

#[tokio::test]
async fn only_a_node_with_a_mount_advertises_itself_unless_it_is_told() {
    let node = start("").await;
    let own = format!("{}/.fedav/saml/metadata", support::SHARED_ORIGIN);
    std::fs::create_dir(node.folder().join("files")).unwrap();
    for (toml, status) in [
        ("", 404),
        (FILES, 200),
        ("advertise_self = true", 200),
        (&format!("advertise_self = false\n{FILES}"), 404),
    ] {
        assert!(node.reload(&federation(toml)).await);
        mdq(&node, &own).await.expect(status);
    }
}

#[tokio::test]
async fn no_node_can_replace_a_services_metadata_or_have_its_assertions_sent_elsewhere() {
    let (home, copy) = (Page::serve("").await, Page::serve("").await);
    let entity_id = format!("{}/sp", home.url());
    let disguised = format!("{}\\@{}", home.url(), copy.url().trim_start_matches("https://"));
    copy.set(
        200,
        &metadata(&entity_id, "Copy", &[copy.url(), &disguised, &format!("{}/%zz", home.url()), home.url()]),
    );
    let voucher = start(&service(&entity_id, &copy)).await;
    let node = start(&peer(&voucher, "*", 1.0)).await;
    await_holding(&node, 2).await;
    let ask = async |domain| {
        assert!(node.reload(&federation(&peer(&voucher, domain, 1.0))).await);
        mdq(&node, &entity_id).await
    };

    home.set(200, &metadata(&entity_id, "Real", &[home.url()]));
    for domain in ["*", "127.0.0.1"] {
        let answer = ask(domain).await.expect(200).says(">Real<").text();
        assert!(!answer.contains("urn:all-attributes"), "{answer}");
    }
    home.set(503, "");
    ask("127.0.0.1").await.expect(503);

    // A service that publishes nothing at its name needs a link that names its host.
    home.set(404, "");
    ask("*").await.expect(503);
    ask("other.example").await.expect(404);
    let answer = ask("127.0.0.1").await.expect(200).says(">Copy<").text();
    assert!(
        answer.matches("<md:AssertionConsumerService").count() == 1 && !answer.contains("AAAA"),
        "{answer}"
    );
    assert_valid_metadata(&answer);
    // A node behind `*` can make such a link at will.
    let behind = start(&peer(&node, "*", 1.0)).await;
    await_holding(&behind, 3).await;
    await_mdq(&behind, &entity_id, 503).await;

    copy.set(200, &metadata(&entity_id, "Copy", &[copy.url()]));
    assert!(voucher.reload(&federation(&service(&entity_id, &copy))).await);
    ask("127.0.0.1").await.expect(503);
    node.await_log("no AssertionConsumerService at").await;
    // The operator's own entry is taken as it is.
    mdq(&voucher, &entity_id).await.expect(200).says(copy.url());
}

#[tokio::test]
async fn an_idps_scopes_are_cut_down_to_what_it_is_entitled_to() {
    let (alpha, registrar) = (rig::entity_id("alpha"), Registrar::new());
    let greedy = Page::serve(&member("alpha", "lab.alpha.example").await.replace(
        "</md:Extensions>",
        "<Scope xmlns='urn:mace:shibboleth:metadata:1.0'>beta.example</Scope></md:Extensions>",
    ))
    .await;
    let entry = rig_idp("alpha", 1.0) + &format!("metadata = '{}'\n", greedy.url());
    let voucher = start(&(entry.clone() + &rig_idp("gamma", 1.0))).await;
    assert_eq!(scopes(&mdq(&voucher, &alpha).await), ["alpha.example", "lab.alpha.example"]);
    assert_eq!(scopes(&mdq(&voucher, &rig::entity_id("gamma")).await), ["gamma.example"]);

    let signed = Page::serve(&registrar.sign(&aggregate(&member("beta", "lab.alpha.example").await))).await;
    let anchor = format!("dnssec_anchor = '{}'\n", rig::var("IDP_DNSSEC_ANCHOR_FILE"));
    let node = start("").await;
    for (toml, expected) in [
        (peer(&voucher, "physics.alpha.example", 1.0), &["physics.alpha.example"][..]),
        (anchor + &peer(&voucher, "*", 1.0), &["alpha.example"]),
        (idp(&rig::entity_id("beta"), "lab.alpha.example", 1.0) + &entry, &["alpha.example"]),
        (
            peer(&voucher, "alpha.example", 1.0) + &registrar.source("aggregate", signed.url()),
            &["alpha.example"],
        ),
    ] {
        assert!(node.reload(&federation(&toml)).await);
        eventually(&format!("the scopes are {expected:?}"), async || {
            let answer = mdq(&node, &alpha).await;
            answer.status == 200 && scopes(&answer) == expected
        })
        .await;
    }
    assert_valid_metadata(&mdq(&node, &alpha).await.text());
    for toml in [peer(&voucher, "*", 1.0), peer(&voucher, "alpha.example", 0.4), entry + "advertise = false"]
    {
        assert!(node.reload(&federation(&toml)).await);
        mdq(&node, &alpha).await.expect(404);
    }
}

#[tokio::test]
async fn a_node_that_is_believed_for_another_domain_cannot_take_an_idps_place() {
    let (alpha, false_keys) = (rig::entity_id("alpha"), Page::serve(&with_wrong_key().await).await);
    let honest = start(&rig_idp("alpha", 0.6)).await;
    let liar =
        start(&(idp(&alpha, "liar.example", 1.0) + &format!("metadata = '{}'\n", false_keys.url()))).await;
    let truth = mdq(&honest, &alpha).await.text().split("<md:IDPSSODescriptor").nth(1).unwrap().to_owned();
    let lying = peer(&liar, "liar.example", 1.0);
    let node = start(&(peer(&honest, "alpha.example", 1.0) + &lying)).await;
    await_holding(&node, 3).await;
    mdq(&node, &alpha).await.expect(404).says("described differently");
    let by_name =
        node.anonymous().request("POST", "/.fedav/api/login").json(&serde_json::json!({ "idp": alpha }));
    by_name.reply().await.expect(403).says("described differently");
    node.alice().get(WHOAMI).await.expect(200);
    for better in [peer(&honest, "alpha.example', 'localhost", 1.0), rig_idp("alpha", 0.6)] {
        assert!(node.reload(&federation(&(better + &lying))).await);
        mdq(&node, &alpha).await.expect(200).says(&truth);
    }
}

#[tokio::test]
async fn a_crowd_or_a_bad_day_does_not_hand_an_idps_name_to_another_node() {
    let (alpha, false_keys) = (rig::entity_id("alpha"), Page::serve(&with_wrong_key().await).await);
    let lie = idp(&alpha, "liar.example", 1.0) + &format!("metadata = '{}'\n", false_keys.url());
    let crowd = futures::future::join_all([(); 4].map(|()| start(&lie))).await;
    let liar = start(&crowd.iter().fold(lie.clone(), |toml, node| toml + &peer(node, "*", 1.0))).await;
    let (honest, lying) = (start(&rig_idp("alpha", 0.6)).await, peer(&liar, "liar.example", 1.0));
    let node = start(&(peer(&honest, "alpha.example", 1.0) + &lying)).await;
    await_holding(&node, 7).await;
    mdq(&node, &alpha).await.expect(404).says("described differently");

    let (registrar, page) = (Registrar::new(), Page::serve("").await);
    page.set(503, "");
    assert!(node.reload(&federation(&(lying + &registrar.source("aggregate", page.url())))).await);
    mdq(&node, &alpha).await.expect(503);
    let members = aggregate(&rig_metadata("alpha").await);
    page.set(200, &registrar.sign(&members));
    assert_eq!(scopes(&await_mdq(&node, &alpha, 200).await), ["alpha.example"]);
    page.set(200, &registrar.sign(&valid_for(4, &members)));
    await_mdq(&node, &alpha, 404).await.says("described differently");
}

#[tokio::test]
async fn a_node_cannot_add_a_role_to_a_service_or_take_one_from_an_idp() {
    let (alpha, wiki) = (rig::entity_id("alpha"), "https://wiki.example/sp");
    let page = Page::serve(&metadata(wiki, "Wiki", &["https://wiki.example"])).await;
    let as_idp = Page::serve(&rig_metadata("beta").await.replace(&rig::entity_id("beta"), wiki)).await;
    let entries = idp(wiki, "liar.example", 1.0) + &format!("metadata = '{}'\n", as_idp.url());
    let liar = start(&(entries + &service(&alpha, &page))).await;
    let honest = start(&rig_idp("alpha", 1.0)).await;
    let links = peer(&liar, "liar.example', 'localhost", 1.0) + &peer(&honest, "alpha.example", 1.0);
    let node = start(&(service(wiki, &page) + &links)).await;
    await_holding(&node, 3).await;
    assert!(!mdq(&node, wiki).await.expect(200).says("SPSSODescriptor").text().contains("IDPSSODescriptor"));
    assert_eq!(scopes(&mdq(&node, &alpha).await.expect(200)), ["alpha.example"]);
    // Its own scope is not one that it holds.
    let answer = mdq(&liar, wiki).await.expect(200);
    assert_eq!(scopes(&answer), ["liar.example"]);
    assert_valid_metadata(&answer.text());
}

#[tokio::test]
async fn discovery_gives_the_home_idp_and_returns_only_to_the_services_own_urls() {
    let (wiki, registrar) = ("https://wiki.example", Registrar::new());
    let page = Page::serve(&metadata("urn:wiki", "Wiki", &[wiki])).await;
    let members = member("alpha", "uni.example").await + &member("beta", "uni.example").await;
    let signed = Page::serve(&registrar.sign(&aggregate(&members))).await;
    let private = rig_idp("gamma", 1.0) + "advertise = false\n";
    let node =
        start(&(private + &service("urn:wiki", &page) + &registrar.source("aggregate", signed.url()))).await;
    node.await_log("aggregate loaded").await;
    let browser = Client::builder().build().unwrap();
    let url = |query: &str| format!("{}/.fedav/discovery?entityID=urn:wiki&{query}", node.url());
    let tell =
        async |query: &str, name, value: &str| browser.post(url(query)).form(&[(name, value)]).reply().await;
    let (beta, back) =
        (encoded(&rig::entity_id("beta")), format!("return={}", encoded(&format!("{wiki}/back?a=b"))));

    let page = browser.get(url(&back)).reply().await.expect(200).says("R&#38;D &#60;wiki&#62;");
    assert!(!page.text().contains("Last time"));
    let found = tell(&back, "address", " Bob@Beta.example").await.expect(303);
    assert_eq!(found.header("location"), format!("{wiki}/back?a=b&entityID={beta}"));
    let renamed = tell("returnIDParam=idp", "address", "beta.example").await.expect(303);
    assert_eq!(renamed.header("location"), format!("{wiki}/back?idp={beta}"));
    tell(&back, "address", "bob@uni.example")
        .await
        .expect(200)
        .says("Several share")
        .says(&rig::entity_id("alpha"));
    tell(&back, "address", "bet").await.expect(200).says(&rig::entity_id("beta"));
    tell(&back, "address", "bob@none.example").await.expect(200).says("no identity provider is known");
    tell(&back, "idp", &rig::entity_id("beta")).await.expect(303);
    for unknown in ["gamma", "delta"] {
        tell(&back, "idp", &rig::entity_id(unknown)).await.expect(200).says("trusted here");
        tell(&back, "address", unknown).await.expect(200).says("no institute of this name");
    }

    let cookie = found.header("set-cookie").split(';').next().unwrap();
    browser.get(url(&back)).header("cookie", cookie).reply().await.expect(200).says("Last time");
    for (cookie, expected) in [("", String::new()), (cookie, format!("?entityID={beta}"))] {
        let passive = browser.get(url("isPassive=true")).header("cookie", cookie).reply().await.expect(303);
        assert_eq!(passive.header("location"), format!("{wiki}/back{expected}"));
    }

    for elsewhere in [
        "/back/more",
        "/acs",
        ".other.example/back",
        ":8443/back",
        "@other.example/back",
        "/back#x",
        "/back?entityID=x",
    ] {
        let query = format!("isPassive=true&return={}", encoded(&format!("{wiki}{elsewhere}")));
        browser.get(url(&query)).reply().await.expect(400);
    }
    browser.get(url("policy=urn:other")).reply().await.expect(400);
    browser.get(url(&back).replace("urn:wiki", "urn:other")).reply().await.expect(403).says("not trusted");
    let graph: Value = serde_json::from_str(&run(&mut node.command(&["trust", "list", "--json"]))).unwrap();
    assert_eq!(graph["services"][0]["entity_id"], "urn:wiki");
}
