//! Entity ids by the domains that are named for them.

use std::collections::HashMap;

use super::address::Domain;

#[derive(Default)]
pub(crate) struct Claimants(HashMap<String, Vec<String>>);

impl Claimants {
    pub(crate) fn add<'a>(&mut self, entity_id: &str, domains: impl IntoIterator<Item = &'a Domain>) {
        for domain in domains {
            self.0.entry(domain.to_string()).or_default().push(entity_id.to_owned());
        }
    }

    /// Those for exactly this name.
    pub(crate) fn of(&self, name: &str) -> &[String] {
        self.0.get(name).map_or(&[], Vec::as_slice)
    }

    /// The names that are this domain or lie in it.
    pub(crate) fn within(&self, domain: &Domain) -> Vec<Domain> {
        let alike = self.0.keys().filter(|name| name.ends_with(domain.as_str()));
        alike.filter_map(|name| Domain::parse(name).ok()).filter(|name| domain.covers(name)).collect()
    }
}
