//! Everything below a folder, for one request to the store for each page.

use std::collections::BTreeMap;

use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::object::Freshness;
use super::{Entry, Location, Result};
use crate::base::path::TreePath;
use crate::state::objects::is_below;
use crate::store::{DRAFT_PREFIX, Layout, Member, MemberKind, StoreError, is_path_name, split_key};

pub(crate) struct Descendant {
    /// The way from the folder that is listed.
    pub(crate) below: TreePath,
    /// None stands for the members of a folder that the store does not show.
    pub(crate) entry: Option<Entry>,
}

impl Location {
    /// What listing each folder in turn would show. A folder comes before its members.
    pub(crate) fn descendants(&self) -> BoxStream<'static, Result<Vec<Descendant>>> {
        let at = self.clone();
        let open = async move {
            let object = at.find(Freshness::Recent).await?.0;
            let mut keys = (object.store.layout() == Layout::Flat).then(Keys::default);
            let pages = object.store.walk(object.key).map_ok(Some).chain(stream::iter([Ok(None)]));
            Ok::<_, StoreError>(pages.map_ok(move |page| match (&mut keys, page) {
                (Some(keys), Some(page)) => keys.take(page),
                (Some(keys), None) => keys.finish(),
                (None, page) => page.unwrap_or_default(),
            }))
        };
        let shown = |page: Vec<Member>| page.into_iter().filter_map(descendant).collect();
        stream::once(open).try_flatten().map_ok(shown).err_into().boxed()
    }
}

fn descendant(member: Member) -> Option<Descendant> {
    let is_shown = |name| is_path_name(name) && !name.starts_with(DRAFT_PREFIX);
    if member.kind == MemberKind::Other || !member.suffix.split('/').skip(1).all(is_shown) {
        return None;
    }
    let name = split_key(&member.suffix).1.to_owned();
    let entry = (member.kind != MemberKind::Closed).then(|| Entry { name, ..member.entry() });
    Some(Descendant { below: TreePath::parse(&member.suffix).ok()?, entry })
}

/// Turns a bucket's sorted keys into files and the folders that they imply, each name once.
#[derive(Default)]
struct Keys {
    /// The folder of the latest key. It has been given out, with those above it.
    folder: String,
    /// Objects of whose name a later key may still make a folder, which then hides them.
    held: BTreeMap<String, Member>,
}

impl Keys {
    fn take(&mut self, page: Vec<Member>) -> Vec<Member> {
        let mut members = Vec::with_capacity(page.len());
        for member in page.into_iter().filter(|member| !member.suffix.is_empty()) {
            let (folder, name) = split_key(&member.suffix);
            let ends = folder.match_indices('/').skip(1).map(|(end, _)| end).chain([folder.len()]);
            for above in ends.map(|end| &folder[..end]).filter(|above| !above.is_empty()) {
                if self.folder != above && !is_below(&self.folder, above) {
                    self.held.remove(above);
                    members.push(folder_member(above.into()));
                }
            }
            folder.clone_into(&mut self.folder);
            let is_past =
                |key: &String, _: &mut _| member.suffix.strip_prefix(key).is_none_or(|rest| rest > "/");
            members.extend(self.held.extract_if(.., is_past).map(|(_, member)| member));
            if !name.is_empty() {
                let is_marker = member.kind == MemberKind::Folder;
                self.held.insert(
                    member.suffix.clone(),
                    if is_marker { folder_member(member.suffix) } else { member },
                );
            }
        }
        members
    }

    fn finish(&mut self) -> Vec<Member> {
        std::mem::take(&mut self.held).into_values().collect()
    }
}

/// Without its marker's time, which no other listing shows.
fn folder_member(suffix: String) -> Member {
    Member { suffix, ..Entry::folder("").into() }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn keys_give_each_name_once_and_after_its_folder(
            keys in prop::collection::btree_set("(/(a|a\\.|a b|a0)){1,3}/?", 0..12),
            page_size in 1..4_usize,
        ) {
            let mut expected = BTreeMap::from_iter(keys.iter().map(|key| (key.trim_end_matches('/'), MemberKind::File)));
            for key in &keys {
                expected.extend(key.match_indices('/').skip(1).map(|(end, _)| (&key[..end], MemberKind::Folder)));
            }
            let objects = Vec::from_iter(keys.iter().map(|key| Member { kind: MemberKind::File, ..folder_member(key.clone()) }));
            let mut state = Keys::default();
            let mut members = Vec::from_iter(objects.chunks(page_size).flat_map(|page| state.take(page.into())));
            members.extend(state.finish());
            let mut found = BTreeMap::new();
            for member in &members {
                let folder = split_key(&member.suffix).0;
                prop_assert!(folder.is_empty() || found.contains_key(folder));
                prop_assert!(found.insert(&*member.suffix, member.kind).is_none());
            }
            prop_assert_eq!(found, expected);
        }
    }
}
