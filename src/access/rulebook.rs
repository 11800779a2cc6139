//! All rules in memory, by object, by share and by subject.

use std::collections::{BTreeMap, HashMap};
use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::Arc;

use super::rule::{Rule, index_key};
use crate::config::subject::Subject;
use crate::state::objects::{bounds_below, lineage};

/// Up to so many rules are quicker to go through than to search.
pub(super) const FEW: usize = 16;

/// Rules in the order of one of their texts.
#[derive(Default)]
struct Sorted(Vec<Arc<Rule>>);

type SortKey = fn(&Rule) -> &str;
const BY_KEY: SortKey = |rule| &rule.key;
const BY_SHARE: SortKey = |rule| &rule.share;

impl Sorted {
    fn span(&self, order: SortKey, text: &str) -> Range<usize> {
        self.0.partition_point(|rule| order(rule) < text)..self.0.partition_point(|rule| order(rule) <= text)
    }

    fn insert(&mut self, order: SortKey, rule: &Arc<Rule>) {
        // Most lists hold one rule, and a vector's own first step is to four.
        self.0.reserve_exact(usize::from(self.0.is_empty()));
        self.0.insert(self.span(order, order(rule)).end, rule.clone());
    }

    /// Whether it is empty now.
    fn remove(&mut self, order: SortKey, rule: &Arc<Rule>) -> bool {
        if let Some(index) = self.span(order, order(rule)).find(|&index| Arc::ptr_eq(&self.0[index], rule)) {
            self.0.remove(index);
        }
        self.0.is_empty()
    }

    /// Of rules sorted by key, all that have one of `keys`, and perhaps more.
    fn with_keys<'a>(&'a self, keys: impl Fn() -> &'a [String]) -> impl Iterator<Item = &'a Arc<Rule>> {
        let (all, keys) = if self.0.len() <= FEW { (&self.0[..], &[][..]) } else { (&[][..], keys()) };
        all.iter().chain(keys.iter().flat_map(|key| &self.0[self.span(BY_KEY, key)]))
    }
}

#[derive(Default)]
pub(super) struct Rulebook {
    /// None before the first reading.
    pub(super) version: Option<i64>,
    /// Whether a grant of format version 1 has come in, which has no share name.
    pub(super) has_unnamed: bool,
    by_object: BTreeMap<Box<str>, Sorted>,
    by_share: HashMap<Arc<str>, Sorted>,
    shares_by_key: HashMap<Arc<str>, Sorted>,
    /// By a hash of scope and maker, which is a tenth of their size.
    counts: HashMap<u64, usize>,
}

impl Rulebook {
    pub(super) fn at(version: i64) -> Self {
        Self { version: Some(version), ..Self::default() }
    }

    pub(super) fn add(&mut self, rule: Rule) {
        let rule = Arc::new(rule);
        let stored = &rule.stored;
        self.by_object.entry(stored.object.as_str().into()).or_default().insert(BY_KEY, &rule);
        if rule.share.is_empty() {
            self.has_unnamed |= !stored.deny && rule.binds();
        } else {
            self.by_share.entry(rule.share.clone()).or_default().insert(BY_KEY, &rule);
            self.shares_by_key.entry(rule.key.clone()).or_default().insert(BY_SHARE, &rule);
        }
        *self.counts.entry(self.count_key(&stored.scope, &stored.granted_by)).or_default() += 1;
    }

    fn remove(&mut self, rule: &Arc<Rule>) {
        let stored = &rule.stored;
        if self.by_object.get_mut(&*stored.object).is_some_and(|rules| rules.remove(BY_KEY, rule)) {
            self.by_object.remove(&*stored.object);
        }
        if self.by_share.get_mut(&rule.share).is_some_and(|rules| rules.remove(BY_KEY, rule)) {
            self.by_share.remove(&rule.share);
        }
        if self.shares_by_key.get_mut(&rule.key).is_some_and(|rules| rules.remove(BY_SHARE, rule)) {
            self.shares_by_key.remove(&rule.key);
        }
        self.counts.entry(self.count_key(&stored.scope, &stored.granted_by)).and_modify(|count| *count -= 1);
    }

    /// Puts `current` in place of the rules of each object and subject in `changed`.
    pub(super) fn replace(&mut self, changed: &[(String, String)], current: Vec<Rule>, version: i64) {
        for (object, subject) in changed {
            let mut old = self.on(object, subject);
            old.retain(|rule| rule.stored.subject == *subject);
            old.iter().for_each(|rule| self.remove(rule));
        }
        current.into_iter().for_each(|rule| self.add(rule));
        self.version = Some(version);
    }

    /// An object's rules for a subject, ended ones too: by its very text, or by another spelling.
    pub(super) fn on(&self, object: &str, text: &str) -> Vec<Arc<Rule>> {
        let subject = Subject::stored(text).ok();
        let mut keys: Vec<_> = subject.iter().chain([&Subject::Anyone]).map(index_key).collect();
        keys.dedup();
        let is_it = |rule: &&Arc<Rule>| {
            rule.stored.subject == text || (rule.problem.is_none() && Some(&rule.subject) == subject.as_ref())
        };
        self.by_object
            .get(object)
            .iter()
            .flat_map(|rules| rules.with_keys(|| &keys))
            .filter(is_it)
            .cloned()
            .collect()
    }

    /// The rules in force on an object and the folders above it: all with one of `keys`, and perhaps more.
    pub(super) fn over<'a>(
        &'a self,
        id: &'a str,
        keys: impl Fn() -> &'a [String] + Copy,
    ) -> impl Iterator<Item = &'a Arc<Rule>> {
        let lists = lineage(id).filter_map(|object| self.by_object.get(object));
        lists.flat_map(move |rules| rules.with_keys(keys)).filter(|rule| rule.binds())
    }

    /// Every row for exactly this object.
    pub(super) fn of(&self, id: &str) -> &[Arc<Rule>] {
        self.by_object.get(id).map_or(&[], |rules| &rules.0)
    }

    /// Every row for an object and for everything in it.
    pub(super) fn within(&self, id: &str) -> impl Iterator<Item = &Arc<Rule>> {
        let (after, before) = bounds_below(id);
        let members = self.by_object.range(after.into_boxed_str()..before.into_boxed_str());
        self.of(id).iter().chain(members.flat_map(|(_, rules)| &rules.0))
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Arc<Rule>> {
        self.by_object.values().flat_map(|rules| &rules.0)
    }

    /// Every grant that has or keeps this `SHARER/NAME`.
    pub(super) fn holding(&self, share: &str) -> &[Arc<Rule>] {
        self.by_share.get(share).map_or(&[], |rules| &rules.0)
    }

    /// Of those, all with one of `keys`, and perhaps more.
    pub(super) fn shared_as<'a>(
        &'a self,
        share: &str,
        keys: impl Fn() -> &'a [String] + Copy,
    ) -> Vec<Arc<Rule>> {
        self.by_share.get(share).into_iter().flat_map(|rules| rules.with_keys(keys)).cloned().collect()
    }

    /// Up to `most` of the grants with one of `keys` whose share begins with `start`.
    pub(super) fn shares(&self, keys: &[String], start: &str, most: usize) -> Vec<Arc<Rule>> {
        let lists = keys.iter().filter_map(|key| self.shares_by_key.get(key.as_str()));
        let from_start = lists.flat_map(|rules| {
            rules.0[rules.span(BY_SHARE, start).start..]
                .iter()
                .take_while(|rule| rule.share.starts_with(start))
        });
        from_start.take(most).cloned().collect()
    }

    /// How many rules someone has made in a mount or home, counting those that have ended or only wait.
    pub(super) fn count(&self, scope: &str, granted_by: &str) -> usize {
        self.counts.get(&self.count_key(scope, granted_by)).copied().unwrap_or(0)
    }

    fn count_key(&self, scope: &str, granted_by: &str) -> u64 {
        self.counts.hasher().hash_one((scope, granted_by))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::state::access::rules::StoredRule;

    fn rule(object: &str, subject: &str) -> Rule {
        let (object, subject, level, share_name) = (object.into(), subject.into(), "read".into(), "n".into());
        Rule::read(StoredRule { object, subject, level, share_name, ..StoredRule::default() })
    }

    const ID: &str = "[a.0]{1,2}(/[a.0]{1,2}){0,2}";

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn rules_reach_whole_names_only(objects in prop::collection::btree_set(ID, 0..40), id in ID) {
            let mut book = Rulebook::default();
            objects.iter().for_each(|object| book.add(rule(object, "*")));
            let holds = |outer: &str, inner: &str| format!("{inner}/").starts_with(&format!("{outer}/"));
            let over = book.over(&id, || &[]).map(|rule| &rule.stored.object);
            prop_assert!(over.eq(objects.iter().rev().filter(|object| holds(object, &id))));
            let within = book.within(&id).map(|rule| &rule.stored.object);
            prop_assert!(within.eq(objects.iter().filter(|object| holds(&id, object))));
        }

        #[test]
        fn every_index_follows_changes(changes in prop::collection::vec(("[ab]", "[a-z]@x\\.example|bad", 0..4), 0..120)) {
            let (mut book, mut model) = (Rulebook::default(), BTreeSet::new());
            for (object, subject, kept) in changes {
                let current = Vec::from_iter((kept > 0).then(|| rule(&object, &subject)));
                let key = (object, subject);
                book.replace(std::slice::from_ref(&key), current, 0);
                if kept > 0 { model.insert(key) } else { model.remove(&key) };
            }
            prop_assert_eq!((book.all().count(), book.count("", "")), (model.len(), model.len()));
            for (object, subject) in model.iter().filter(|(_, subject)| subject != "bad") {
                let keys = [subject.clone()];
                let is_it = |rule: &Arc<Rule>| rule.stored.object == *object && rule.stored.subject == *subject;
                prop_assert_eq!(book.over(object, || &keys).filter(|rule| is_it(rule)).count(), 1);
                prop_assert_eq!(book.shared_as("/n", || &keys).into_iter().filter(is_it).count(), 1);
                prop_assert_eq!(book.shares(&keys, "/", usize::MAX).into_iter().filter(is_it).count(), 1);
            }
        }
    }
}
