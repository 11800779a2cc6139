//! IdPs that send other identifiers and attributes than the usual ones.

use serde_json::{Value, json};

use crate::answers::{USER, attribute, edit, sign};
use crate::fake_idp::{Attempt, FakeIdp};

const CLAIMS: &str = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims";
const OBJECT_ID: &str = "http://schemas.microsoft.com/identity/claims/objectidentifier";

async fn idp(settings: &str) -> FakeIdp {
    FakeIdp::start(&["HTTP-Redirect"], &format!("[[saml.idp]]\nentity_id = 'ENTITY'\n{settings}")).await
}

/// An assertion with only these attributes, and a NameID of this format and value.
async fn sending(idp: &FakeIdp, attributes: &[(&str, &str)], (format, value): (&str, &str)) -> Attempt {
    let attributes: String = attributes.iter().map(|(name, value)| attribute(name, &[value])).collect();
    let name_id = format!("<saml:NameID Format='urn:oasis:names:tc:SAML:2.0:nameid-format:{format}'>{value}");
    idp.answering(move |asked| {
        let assertion =
            edit(&asked.assertion(), &attribute("urn:oid:1.3.6.1.4.1.5923.1.1.1.6", &[USER]), &attributes);
        asked.response(&sign(&edit(&assertion, "<saml:NameID>transient", &name_id)))
    })
    .await
}

const TRANSIENT: (&str, &str) = ("transient", "once");

fn user(attempt: Attempt) -> Value {
    attempt.reply.expect(200).json()
}

#[tokio::test]
async fn any_scoped_identifier_signs_in_with_no_setting() {
    let idp = idp("").await;
    for (number, name) in [
        "urn:oasis:names:tc:SAML:attribute:pairwise-id",
        "urn:oid:1.3.6.1.4.1.5923.1.1.1.13",
        "urn:oid:1.3.6.1.4.1.25178.4.1.6",
    ]
    .into_iter()
    .enumerate()
    {
        let id = format!("k{number}=@fake.example");
        assert_eq!(user(sending(&idp, &[(name, &id.to_uppercase())], TRANSIENT).await)["id"], id);
        sending(&idp, &[(name, "k@alpha.example")], TRANSIENT).await.refused(403, "outside");
    }
    sending(&idp, &[(OBJECT_ID, "1")], ("persistent", "lasting"))
        .await
        .refused(403, "the operator to map one");
}

#[tokio::test]
async fn one_value_in_two_kinds_is_not_one_person_and_a_foreign_value_is_passed_over() {
    let idp = idp("").await;
    user(sending(&idp, &[("eduPersonPrincipalName", "1001@fake.example")], TRANSIENT).await);
    sending(&idp, &[("voPersonID", "1001@fake.example")], TRANSIENT).await.refused(403, "as another kind");
    let from_hub = [("voPersonID", "7@hub.example"), ("pairwise-id", "8@fake.example")];
    assert_eq!(user(sending(&idp, &from_hub, TRANSIENT).await)["id"], "8@fake.example");
}

#[tokio::test]
async fn a_persistent_name_id_is_enough_with_a_scope() {
    let idp = idp("scope = 'fake.example'").await;
    let id = async |value| {
        user(sending(&idp, &[], ("persistent", value)).await)["id"].as_str().unwrap().to_owned()
    };
    let first = id("aB/c+").await;
    assert!(first.ends_with("@fake.example"));
    assert_eq!(id("aB/c+").await, first);
    assert_ne!(id("Ab/c+").await, first);
    sending(&idp, &[], TRANSIENT).await.refused(403, "identifier");
    // The IdP begins to send a name as well.
    let later = sending(&idp, &[("eduPersonPrincipalName", "Ann")], ("persistent", "aB/c+")).await;
    assert_eq!(user(later)["id"], first);

    let mapped = "scope = 'fake.example'\nattributes.subject-id = 'NameID'";
    let id_at = async |idp: FakeIdp| user(sending(&idp, &[], ("persistent", "1001")).await)["id"].clone();
    assert_ne!(id_at(self::idp(mapped).await).await, id_at(self::idp(mapped).await).await);
}

#[tokio::test]
async fn entra_claims_are_mapped_and_stay_within_the_idps_domains() {
    let map = format!(
        "subject-id = '{OBJECT_ID}', eduPersonPrincipalName = 'NameID', MAIL = '{CLAIMS}/emailaddress'"
    );
    let idp = idp(&format!("scope = 'fake.example'\nattributes = {{ {map} }}")).await;
    let claims =
        [(OBJECT_ID, "6f1c-42"), (&format!("{CLAIMS}/emailaddress"), "a@mail.example"), ("mail", "own@x")];
    let ann = user(sending(&idp, &claims, ("emailAddress", "Ann@fake.example")).await);
    assert_eq!(ann["id"], "6f1c-42@fake.example");
    assert_eq!(ann["attributes"]["eduPersonPrincipalName"], json!(["Ann@fake.example"]));
    assert_eq!(ann["attributes"]["mail"], json!(["a@mail.example"]));
    sending(&idp, &[], ("emailAddress", "alice@alpha.example")).await.refused(403, "outside");
    sending(&idp, &[("subject-id", "6f1c-42@fake.example")], TRANSIENT).await.refused(403, "identifier");

    let idp = self::idp("scope = 'alpha.example'").await;
    sending(&idp, &[("eduPersonPrincipalName", "alice")], TRANSIENT).await.refused(403, "outside");
}

#[tokio::test]
async fn a_home_organization_of_another_domain_is_dropped() {
    let idp = idp("").await;
    for (home, kept) in
        [("Fake.example", json!(["Fake.example"])), ("alpha.example", Value::Null), ("no name", Value::Null)]
    {
        let attributes = [("eduPersonPrincipalName", USER), ("urn:oid:1.3.6.1.4.1.25178.1.2.9", home)];
        assert_eq!(
            user(sending(&idp, &attributes, TRANSIENT).await)["attributes"]["schacHomeOrganization"],
            kept
        );
    }
}
