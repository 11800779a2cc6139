//! A share's name, which is fixed when it is made, and leads a guest to nothing else.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::Access;
use super::rule::{Rule, share_path};
use super::rulebook::Rulebook;
use crate::config::subject::Subject;
use crate::namespace::{Caller, Location};
use crate::state::DbError;
use crate::state::access::rules::{self, StoredRule};
use crate::state::objects::lineage;

pub(super) fn plain_name(at: &Location) -> String {
    let (path, mount) = (at.path().nfc(), at.mount().config.path.nfc());
    path.name().or(mount.name()).unwrap_or("files").to_owned()
}

/// Where the search for a free name begins.
#[derive(Clone, Copy)]
pub(super) enum FirstChoice {
    Plain,
    Number(usize),
}

/// `name`, or that with a number ahead of its extension. It is none that the
/// sharer uses for another object, for anyone whom `guests`, which all name the same, may include.
pub(super) fn free_name(
    books: &[&Rulebook],
    grant: &StoredRule,
    guests: &[Subject],
    name: &str,
    first_choice: FirstChoice,
) -> String {
    let meets = |other: &Arc<Rule>| {
        let both_are_people = matches!((&other.subject, guests), (Subject::User(_), [Subject::User(_), ..]));
        (!both_are_people || guests.contains(&other.subject)) && other.stored.object != grant.object
    };
    let is_taken = |name: &str| {
        let share = share_path(&grant.granted_by, name);
        books.iter().any(|book| book.holding(&share).iter().any(meets))
    };
    let first_number = match first_choice {
        FirstChoice::Plain if !is_taken(name) => return name.to_owned(),
        FirstChoice::Plain => 2,
        FirstChoice::Number(number) => number,
    };
    let (stem, extension) = name.split_at(name.rfind('.').filter(|&dot| dot > 0).unwrap_or(name.len()));
    let numbered = |step: usize| format!("{stem} ({}){extension}", first_number + step - 1);
    // By doubling and halving, since thousands of folders may have one name.
    let (mut taken, mut free) = (0, 1);
    while is_taken(&numbered(free)) {
        (taken, free) = (free, 2 * free);
    }
    while free - taken > 1 {
        let middle = taken.midpoint(free);
        if is_taken(&numbered(middle)) { taken = middle } else { free = middle }
    }
    numbered(free)
}

impl Access {
    /// Format version 1 numbered shares for each guest anew, oldest first.
    pub(super) async fn name_older_shares(&self) -> Result<(), DbError> {
        if !self.rulebook.read().has_unnamed {
            return Ok(());
        }
        let mut change = self.begin_change().await?;
        rules::put(&mut change, self.older_shares_named()).await?;
        self.publish(change).await?;
        self.rulebook.write().has_unnamed = false;
        Ok(())
    }

    fn older_shares_named(&self) -> Vec<StoredRule> {
        let (rulebook, mounts, caller) = (self.rulebook.read(), self.namespace.mounts(), Caller::operator());
        let mut alike = BTreeMap::<_, Vec<_>>::new();
        for rule in rulebook.all().filter(|rule| rule.share.is_empty() && !rule.stored.deny && rule.binds()) {
            let last_name = || rule.stored.object.rsplit('/').next().unwrap_or_default().to_owned();
            let name = rule.locate(&mounts, &caller).map_or_else(last_name, |at| plain_name(&at));
            alike.entry((&rule.stored.granted_by, name)).or_default().push(rule);
        }
        let mut all = Vec::new();
        for ((_, name), mut grants) in alike {
            grants.sort_by_key(|rule| (rule.stored.created, &rule.stored.object));
            let first_choice = safe_choice(&rulebook, &grants);
            all.extend(grants.into_iter().map(|rule| (rule, name.clone(), first_choice)));
        }
        all.sort_by_key(|(rule, ..)| (rule.stored.created, &rule.stored.object));
        let mut named = Rulebook::default();
        for (rule, name, first_choice) in all {
            let guests = std::slice::from_ref(&rule.subject);
            let share_name = free_name(&[&rulebook, &named], &rule.stored, guests, &name, first_choice);
            named.add(Rule::read(StoredRule { share_name, ..rule.stored.clone() }));
        }
        named.all().map(|rule| rule.stored.clone()).collect()
    }
}

/// For one sharer's grants of one name, oldest first. Where guests may have seen different objects under
/// one number, no number that any of them saw is used again.
fn safe_choice(rulebook: &Rulebook, grants: &[&Arc<Rule>]) -> FirstChoice {
    let objects: BTreeSet<_> = grants.iter().map(|rule| &rule.stored.object).collect();
    let runs =
        |text: fn(&StoredRule) -> &String| grants.chunk_by(|a, b| text(&a.stored) == text(&b.stored)).count();
    // A guest did not see, or number, what was denied or was first shared by someone else.
    let is_plain = |object: &&String| {
        let is_denied = lineage(object).flat_map(|above| rulebook.of(above)).any(|rule| rule.stored.deny);
        !is_denied
            && rulebook.of(object).iter().all(|rule| rule.stored.granted_by == grants[0].stored.granted_by)
    };
    let are_people = grants.iter().all(|rule| matches!(rule.subject, Subject::User(_)));
    let guests: BTreeSet<_> = grants.iter().map(|rule| &rule.stored.subject).collect();
    let guests_are_known = are_people || guests.len() == 1;
    let nobody_saw_two = objects.len() == 1 || (are_people && guests.len() == grants.len());
    let is_reproduced = runs(|rule| &rule.object) == 2 || (guests_are_known && runs(|rule| &rule.scope) == 1);
    match nobody_saw_two || (is_reproduced && objects.iter().all(is_plain)) {
        true => FirstChoice::Plain,
        false => FirstChoice::Number(objects.len() + 1),
    }
}
