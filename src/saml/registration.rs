//! The gateway's own metadata, and what a registrar would miss in it.

use askama::Template;

use super::attributes::attribute_uri;
use super::keys::is_strong;
use super::label::{CATEGORY, CERTIFICATION, SUBJECT_REQUIREMENT, Tags};
use super::service::Requested;
use super::{ServiceProvider, decrypt, xml};
use crate::config::registration::{
    CODE_OF_CONDUCT, ContactKind, Localized, RESEARCH_AND_SCHOLARSHIP, SIRTFI, SIRTFI_2,
};
use crate::config::saml::Saml;

/// The Code of Conduct's advice, so that a consent page can show it.
const DESCRIPTION_CHARS: usize = 140;

#[derive(Template)]
#[template(path = "saml/gateway.xml")]
struct Descriptor<'a> {
    provider: &'a ServiceProvider,
    settings: &'a Saml,
    tags: Tags,
    requested: Vec<Requested>,
}

/// Whether it is met, what it is, and who asks for it, by name and by the URI of any category.
type Need<'a> = (bool, &'a str, &'a [(&'a str, &'a str)]);

/// Something that a registrar would ask for.
pub(crate) struct Gap {
    pub(crate) advice: String,
    /// The metadata claims a category that needs it.
    pub(crate) breaks_claim: bool,
}

impl ServiceProvider {
    pub(crate) fn metadata_xml(&self) -> String {
        let settings = &self.settings;
        Descriptor { provider: self, settings, tags: tags(settings), requested: requested(settings) }
            .to_string()
    }

    pub(crate) fn registration_gaps(&self) -> Vec<Gap> {
        fn in_english<T>(texts: &Localized<T>) -> bool {
            texts.0.contains_key("en")
        }
        let settings = &self.settings;
        let contact = |kind| settings.contacts.iter().find(|contact| contact.kind == kind);
        let (int, federations) = (("saml2int", ""), ("most federations", ""));
        let (research, conduct) =
            (("R&S", RESEARCH_AND_SCHOLARSHIP), ("the Code of Conduct", CODE_OF_CONDUCT));
        let is_named = settings.display_name.0.get("en").is_some_and(|name| name.0 != "fedav");
        let is_brief =
            settings.description.0.values().all(|text| text.0.chars().count() <= DESCRIPTION_CHARS);
        let needs: [Need; 12] = [
            (self.entity_id().starts_with("https://"), "an https:// server.public_url", &[int]),
            (
                self.keys.published().all(|key| is_strong(key.certificate_der())),
                "a key of 2,048 bits or more",
                &[int],
            ),
            (is_named, "saml.display_name in English", &[int, research, conduct]),
            (in_english(&settings.description), "saml.description in English", &[conduct]),
            (is_brief, "a saml.description of at most 140 characters", &[federations]),
            (settings.logo.is_some(), "saml.logo", &[int]),
            (in_english(&settings.information_url), "saml.information_url in English", &[research]),
            (in_english(&settings.privacy_url), "saml.privacy_url in English", &[int, conduct]),
            (settings.organization.is_some(), "saml.organization", &[federations]),
            (
                contact(ContactKind::Technical).is_some(),
                "a technical contact in saml.contacts",
                &[int, research],
            ),
            (
                contact(ContactKind::Security).is_some_and(|contact| contact.name.is_some()),
                "a security contact with a name in saml.contacts",
                &[("Sirtfi", SIRTFI)],
            ),
            (!settings.required_attributes.is_empty(), "saml.required_attributes", &[conduct]),
        ];
        let claimed: Vec<_> = tags(settings).into_values().flatten().collect();
        let gap = |(_, what, askers): Need| {
            let names: Vec<_> = askers.iter().map(|(name, _)| *name).collect();
            Gap {
                advice: format!("a registrar would miss {what}, for {}", names.join(" and ")),
                breaks_claim: askers.iter().any(|(_, uri)| claimed.iter().any(|claimed| claimed == uri)),
            }
        };
        needs.into_iter().filter(|(is_met, ..)| !is_met).map(gap).collect()
    }
}

fn tags(settings: &Saml) -> Tags {
    let mut tags = Tags::from([(SUBJECT_REQUIREMENT.into(), vec![settings.subject_id.to_string()])]);
    let given = settings.categories.iter().map(|category| category.0.as_str());
    // The second version of Sirtfi is always claimed together with the first.
    for uri in given.flat_map(|uri| (uri == SIRTFI_2).then_some(SIRTFI).into_iter().chain([uri])) {
        let values =
            tags.entry(if uri.starts_with(SIRTFI) { CERTIFICATION } else { CATEGORY }.into()).or_default();
        if !values.iter().any(|value| value == uri) {
            values.push(uri.into());
        }
    }
    tags
}

fn requested(settings: &Saml) -> Vec<Requested> {
    let mut requested = Vec::<Requested>::new();
    for (names, is_required) in
        [(&settings.required_attributes, true), (&settings.optional_attributes, false)]
    {
        for name in names.iter().map(|name| attribute_uri(&name.0).unwrap_or(&name.0)) {
            if requested.iter().all(|earlier| earlier.name != name) {
                requested.push(Requested {
                    name: name.into(),
                    format: Some(xml::URI_FORMAT.into()),
                    is_required,
                });
            }
        }
    }
    requested
}
