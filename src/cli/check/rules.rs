//! Rules that cannot be read, that match nobody, or that match more people than they seem to.

use super::Report;
use crate::access::Access;
use crate::base::address::Address;
use crate::config::Config;
use crate::config::subject::Subject;
use crate::federation::Federation;
use crate::saml::attributes::{SCOPED, attribute_uri};

pub(super) async fn check_stored(access: &Access, report: &mut Report) {
    match access.problems().await {
        Ok([errors, warnings]) => {
            report.add("rules", errors.is_empty().then(|| Ok("every stored rule is readable".into())));
            report.add("rules", errors.into_iter().map(Err));
            report.warn("groups", warnings);
        }
        Err(error) => report.add("rules", [Err(error.to_string())]),
    }
}

pub(super) async fn check_configured(
    config: &Config,
    access: &Access,
    federation: &Federation,
    report: &mut Report,
) {
    for (key, subjects) in
        [("admins", &config.access.admins), ("group_creators", &config.access.group_creators)]
    {
        matches_anyone(federation, "access", key, subjects, report).await;
    }
    // Peers and sources may bring a better value at any time.
    let settings = &config.federation;
    let best_trust = match settings.peers.is_empty() && settings.sources.is_empty() {
        true => settings.idps.iter().map(|idp| idp.trust.0).reduce(f64::max),
        false => None,
    };
    for mount in &config.mounts {
        let Some(rules) = config.access.mount_rules(mount) else { continue };
        let (name, mut is_open) = (format!("mount {}", mount.path), access.has_grants_in(&mount.path));
        for (key, subjects) in [("read", &rules.read), ("write", &rules.write), ("manage", &rules.manage)] {
            is_open |= matches_anyone(federation, &name, key, subjects, report).await;
        }
        matches_anyone(federation, &name, "links", &rules.links, report).await;
        if !is_open {
            let advice = r#"name someone in read, write or manage, such as write = ["@institute.example"]"#;
            report.add(&name, [Err(format!("no rule lets anyone in; {advice}"))]);
        }
        if let Some((needed, best)) = mount.min_trust.zip(best_trust).filter(|(needed, best)| needed > best) {
            report.add(
                &name,
                [Err(format!("min_trust is {needed}, but no identity provider has more than {best}"))],
            );
        }
    }
}

/// Warns of each subject that is doubtful.
async fn matches_anyone(
    federation: &Federation,
    section: &str,
    key: &str,
    subjects: &[Subject],
    report: &Report,
) -> bool {
    let mut matches = false;
    for subject in subjects {
        let domain_of = |text| Address::parse(text).ok().map(|address| address.domain().clone());
        let (domain, or_below) = match subject {
            Subject::User(id) => (domain_of(id), false),
            Subject::Domain(domain) | Subject::Attribute { within: Some(domain), .. } => {
                (Some(domain.clone()), true)
            }
            // A login drops such a value unless the IdP speaks for its domain.
            Subject::Attribute { name, value, .. } if SCOPED.contains(&name.as_str()) => {
                (domain_of(value), false)
            }
            _ => (None, false),
        };
        let warn = |what: String| report.warn(section, [format!("{key} has \"{subject}\", which {what}")]);
        match (domain, subject) {
            (Some(domain), _) if matches!(federation.has_idp_for(&domain, or_below).await, Ok(false)) => {
                warn(format!("matches nobody, since no trusted identity provider speaks for {domain}"));
                continue;
            }
            (_, Subject::Attribute { name, .. }) if attribute_uri(name).is_none() && !name.contains(':') => {
                warn(format!(
                    "matches only if an identity provider or a mapping gives the unusual attribute {name}"
                ));
            }
            (None, Subject::Attribute { .. }) => {
                warn(format!(
                    "any trusted institute can assert; \"@institute.example:{subject}\" means only one"
                ));
            }
            _ => {}
        }
        matches = true;
    }
    matches
}
