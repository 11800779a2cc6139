//! Settings that name nobody, or that protect less than they seem to, for `fedav check`.

use crate::federation::admit::Assessor;

pub(crate) fn warnings(assessor: &Assessor) -> Vec<String> {
    let (settings, mut warnings) = (assessor.settings(), Vec::new());
    // An MDQ server may know any IdP, so with one of those there is no telling.
    if assessor.sources.iter().all(|source| source.aggregate.is_some()) {
        let pinned = settings.pins.iter().map(|pin| ("a pin", pin.entity_id.as_str(), Some(&pin.domain)));
        let mapped = assessor.config.saml.idps.iter();
        let mapped = mapped.map(|idp| ("a [[saml.idp]]", idp.entity_id.as_str(), idp.scope.as_ref()));
        let blocked = settings.block.idps.iter().map(|entity_id| ("block.idps", entity_id.as_str(), None));
        for (setting, entity_id, domain) in pinned.chain(mapped).chain(blocked) {
            if !assessor.knows(entity_id) {
                warnings.push(format!("{setting} names {entity_id}, for which nobody vouches"));
            } else if let Some(domain) = domain.filter(|domain| !assessor.may_hold(entity_id, domain)) {
                warnings.push(format!("{setting} names {entity_id} for {domain}, which it does not hold"));
            }
        }
    }
    for pin in &settings.pins {
        let is_pinned =
            |id: &str| settings.pins.iter().any(|it| it.domain == pin.domain && it.entity_id.as_str() == id);
        let others = assessor.best_claims(&pin.domain).into_iter();
        for other in others.filter(|claim| !claim.is_operators() && !is_pinned(&claim.entity_id)) {
            if assessor.may_hold(&other.entity_id, &pin.domain) && other.names(&pin.domain) {
                warnings.push(format!(
                    "{other}. Despite the pin, services are told so, and a record for another of its domains lets \
                     it name these users; to stop both, list the pinned identity provider in a [[federation.idp]]"
                ));
            }
        }
    }
    warnings.dedup();
    warnings
}
