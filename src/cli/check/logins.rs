//! Whether anyone could sign in.

use std::collections::BTreeSet;

use futures::{StreamExt, stream};

use super::{Finding, Report};
use crate::base::address::Domain;
use crate::config::Config;
use crate::federation::{Federation, Home};

const AT_ONCE: usize = 8;

/// Tries `domain`, or else one domain of each listed IdP.
pub(super) async fn check(
    config: &Config,
    federation: &Federation,
    domain: Option<Domain>,
    report: &mut Report,
) {
    report.add("federation", [Ok("the keys and certificates load".into())]);
    let serves_files = !config.mounts.is_empty();
    if serves_files && !config.federation.admits_anyone() {
        let advice = "add a [[federation.idp]], a [[federation.peer]] or a [[federation.source]]";
        report.add(
            "federation",
            [Err(format!("no identity provider is trusted, so nobody can sign in; {advice}"))],
        );
    }
    report.add("federation", federation.catch_up().await);
    report.warn("federation", federation.warnings());

    let gaps = federation.service_provider().registration_gaps();
    let fits = "the metadata has what saml2int, R&S, the Code of Conduct and Sirtfi ask for";
    report.add("registration", gaps.is_empty().then(|| Ok(fits.into())));
    for gap in gaps {
        match gap.breaks_claim {
            true => report.add("registration", [Err(gap.advice)]),
            false => report.warn("registration", [gap.advice]),
        }
    }

    let listed = federation.listed_domains().into_iter().filter(|_| serves_files);
    let domains: BTreeSet<_> = domain.map_or_else(|| listed.collect(), |domain| [domain].into());
    let mut tried = stream::iter(&domains)
        .map(async |domain| (domain, try_domain(federation, domain, serves_files).await))
        .buffered(AT_ONCE);
    while let Some((domain, (findings, warnings))) = tried.next().await {
        report.add(domain.as_str(), findings);
        report.warn(domain.as_str(), warnings);
    }
}

/// Nobody signs in at a trust node, so no IdP needs to know one.
async fn try_domain(
    federation: &Federation,
    domain: &Domain,
    serves_files: bool,
) -> (Vec<Finding>, Vec<String>) {
    let (mut findings, mut warnings) = (federation.check(domain).await, Vec::new());
    if !serves_files || findings.iter().any(Result::is_err) {
        return (findings, warnings);
    }
    let idps = match federation.home_of(domain, &[]).await {
        Ok(Home::At(idp)) => vec![Ok(idp)],
        Ok(Home::OneOf(choices)) => {
            let named = choices.iter().take(AT_ONCE).map(|choice| federation.named_idp(domain, &choice.idp));
            futures::future::join_all(named).await
        }
        Err(error) => vec![Err(error)],
    };
    for idp in idps {
        let (finding, warning) = match idp {
            Ok(idp) => federation.check_registration(&idp, domain).await,
            Err(error) => (Err(error.to_string()), None),
        };
        findings.push(finding.map(|text| format!("login: {text}")).map_err(|text| format!("login: {text}")));
        warnings.extend(warning);
    }
    (findings, warnings)
}
