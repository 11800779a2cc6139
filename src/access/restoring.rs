//! Denials that must return with restored files, before those show.

use std::collections::{BTreeMap, HashMap};

use super::{Result, Right, View};
use crate::base::time::now_micros;
use crate::namespace::{Kept, Location};
use crate::state::access::following;
use crate::state::access::rules::StoredRule;
use crate::state::kept::{denials, rules};
use crate::state::objects::{covers, lineage};

/// Denials to be made, by object and subject.
type Owed = BTreeMap<(String, String), StoredRule>;

impl View {
    /// For `files` that are each to be restored to the place beside it, folders first. A denial that bore on
    /// one returns unless it was lifted: on its own folder if that returns too, and otherwise on the file.
    pub(crate) async fn before_restoring(&self, files: &[(&Kept, &Location)]) -> Result<()> {
        let db = &self.0.access.db;
        let mut snapshots = rules::load(db, files.iter().map(|(kept, _)| &kept.file.rules).collect()).await?;
        snapshots.values_mut().for_each(|rules| rules.retain(|rule| rule.deny && !rule.has_ended()));
        let scopes = files.iter().filter(|_| !snapshots.is_empty()).map(|(kept, _)| kept.file.scope.clone());
        let noted = denials::in_scopes(db, scopes.collect()).await?;
        let lifts: HashMap<_, _> = noted.iter().map(|it| ((&it.object, &it.subject), it.lifted)).collect();
        let mut owed = Owed::new();
        for (kept, to) in files {
            for rule in snapshots.get(&kept.file.rules).into_iter().flatten() {
                let is_lifted = lifts
                    .get(&(&rule.object, &rule.subject))
                    .is_some_and(|time| (kept.file.ended..now_micros()).contains(time));
                if !covers(&rule.object, kept.at.id()) || is_lifted || self.is_in_force(rule, to, &owed) {
                    continue;
                }
                match to.top().reach(&rule.object).filter(|folder| covers(folder.id(), to.id())) {
                    Some(folder) if folder.stat().await?.is_none() => owe(rule, &folder, &mut owed),
                    _ => owe(rule, to, &mut owed),
                }
            }
        }
        self.make(owed).await
    }

    /// For files that fedav moves on the user's behalf, and perhaps out of a folder that has denials.
    pub(crate) async fn before_moving_back(&self, moves: &[(Location, Location)]) -> Result<()> {
        let mut owed = Owed::new();
        for (from, to) in moves {
            for rule in from.parent().map(|folder| self.denials_over(&folder)).unwrap_or_default() {
                if !self.is_in_force(&rule, to, &owed) {
                    owe(&rule, to, &mut owed);
                }
            }
        }
        self.make(owed).await
    }

    fn denials_over(&self, at: &Location) -> Vec<StoredRule> {
        let rulebook = self.0.access.rulebook.read();
        let rules = lineage(at.id()).flat_map(|object| rulebook.of(object)).map(|rule| &rule.stored);
        rules.filter(|rule| rule.deny && rule.stands()).cloned().collect()
    }

    fn is_in_force(&self, denial: &StoredRule, at: &Location, owed: &Owed) -> bool {
        let is_as_strict = |rule: &StoredRule| rule.level == denial.level || rule.level == Right::Read.name();
        let rulebook = self.0.access.rulebook.read();
        lineage(at.id()).any(|object| {
            let made = rulebook.on(object, &denial.subject);
            let standing = made.iter().map(|rule| &rule.stored).filter(|rule| rule.deny && rule.stands());
            standing.chain(owed.get(&(object.into(), denial.subject.clone()))).any(is_as_strict)
        })
    }

    async fn make(&self, owed: Owed) -> Result<()> {
        let (access, mut by_scope) = (&self.0.access, BTreeMap::<_, Vec<_>>::new());
        owed.into_values().for_each(|rule| by_scope.entry(rule.scope.clone()).or_default().push(rule));
        for (scope, rules) in by_scope {
            let mut change = access.begin_change().await?;
            following::arrive(&mut change, rules, &scope).await?;
            access.publish(change).await?;
            access.outwait_other_nodes().await;
        }
        Ok(())
    }
}

/// Nothing is owed in another mount or home, where the denial's maker has no say.
fn owe(denial: &StoredRule, at: &Location, owed: &mut Owed) {
    if let Some(rule) = denial.followed(&denial.object, &at.as_destination()) {
        let rule = StoredRule { vacated: None, vacated_by: String::new(), moved_to: String::new(), ..rule };
        owed.insert((rule.object.clone(), rule.subject.clone()), rule);
    }
}
