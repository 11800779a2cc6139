//! Denials that must return with restored files, before those show.

use std::collections::BTreeMap;

use super::{Result, Right, View};

use crate::namespace::{Kept, Location};
use crate::state::access::following;
use crate::state::access::rules::StoredRule;
use crate::state::kept::{denials, rules};
use crate::state::objects::{covers, lineage};

/// Denials to be made, by object and subject.
type Owed = BTreeMap<(String, String), StoredRule>;

impl View {
    /// For `files` that are each to be restored to the place beside it, folders first. A denial that bore on one, then
    /// or since, returns unless it was lifted: on its own folder if that returns too, and otherwise on the file.
    /// A file that is there now gets none, unless the caller has checked that it `may_replace` it.
    pub(crate) async fn before_restoring(
        &self,
        files: &[(&Kept, &Location)],
        may_replace: bool,
    ) -> Result<()> {
        let db = &self.0.access.db;
        let mut snapshots = rules::load(db, files.iter().map(|(kept, _)| &kept.file.rules).collect()).await?;
        snapshots.values_mut().for_each(|rules| rules.retain(|rule| rule.deny && !rule.has_ended()));
        let noted =
            denials::in_scopes(db, files.iter().map(|(kept, _)| kept.file.scope.clone()).collect()).await?;
        let mut owed = Owed::new();
        for (kept, to) in files {
            let (id, ended) = (kept.at.id(), kept.file.ended);
            let (lifted, later): (Vec<_>, Vec<_>) = noted
                .iter()
                .filter(|it| ended < it.until && covers(&it.rule.object, id))
                .partition(|it| it.rule.has_ended());
            let stands = |rule: &&StoredRule| {
                let key = (&rule.object, &rule.subject, rule.created);
                covers(&rule.object, id)
                    && !lifted.iter().any(|it| {
                        it.since < ended && key == (&it.rule.object, &it.rule.subject, it.rule.created)
                    })
            };
            let then = snapshots.get(&kept.file.rules).into_iter().flatten().filter(stands);
            for rule in Vec::from_iter(then.chain(later.iter().map(|it| &it.rule))) {
                if self.is_in_force(rule, to, &owed) {
                    continue;
                }
                // Another folder that it is merged into holds other people's files.
                let may_be_there = if kept.file.is_folder { to.id() == rule.object } else { may_replace };
                match to.top().reach(&rule.object).filter(|folder| covers(folder.id(), to.id())) {
                    Some(folder) if folder.stat().await?.is_none() => owe(rule, &folder, &mut owed),
                    _ if may_be_there || to.stat().await?.is_none() => owe(rule, to, &mut owed),
                    _ => {}
                }
            }
        }
        self.make(owed).await
    }

    /// For files that go back one by one, since their folder could not, with its denials.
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
