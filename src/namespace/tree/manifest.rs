//! The versions that an operation saw, and so may destroy.

use std::collections::HashMap;
use std::time::UNIX_EPOCH;

use aws_lc_rs::digest::{SHA256, digest};

use crate::namespace::lease::Lease;
use crate::store::{Member, MemberKind, StoreError};

type Name = [u8; 16];
type Version = [u8; 8];

/// What is not a file has no versions.
const UNVERSIONED: Version = [0; 8];
/// A saved member is its side, its name and its version.
const SAVED_BYTES: usize = 1 + size_of::<Name>() + size_of::<Version>();
const MEMBERS_PER_PART: usize = 40_000;

/// Keeps hashes, so a member takes 24 bytes however long its key.
#[derive(Default)]
pub(super) struct Manifest(HashMap<Name, Version>);

impl Manifest {
    pub(super) fn insert(&mut self, member: &Member) {
        self.0.insert(name(member), version(member));
    }

    pub(super) fn has_name(&self, member: &Member) -> bool {
        self.0.contains_key(&name(member))
    }

    pub(super) fn has_version(&self, member: &Member) -> bool {
        self.0.get(&name(member)) == Some(&version(member))
    }

    pub(super) fn members(&self) -> usize {
        self.0.len()
    }

    pub(super) fn files(&self) -> usize {
        self.0.values().filter(|version| **version != UNVERSIONED).count()
    }
}

fn name(member: &Member) -> Name {
    hash(&format!("{}\0{}", member.kind as u8, member.without_marker_slash()))
}

/// In a bucket the same content has the same ETag, and only the time tells that it was written again.
fn version(member: &Member) -> Version {
    if member.kind != MemberKind::File {
        return UNVERSIONED;
    }
    let time = member.modified.and_then(|time| time.duration_since(UNIX_EPOCH).ok()).unwrap_or_default();
    hash(&format!("{} {} {}", member.size, time.as_secs(), member.version().unwrap_or_default()))
}

fn hash<const N: usize>(text: &str) -> [u8; N] {
    digest(&SHA256, text.as_bytes()).as_ref().first_chunk().copied().unwrap_or([0; N])
}

#[derive(Default)]
pub(super) struct Seen {
    pub(super) source: Manifest,
    pub(super) target: Manifest,
}

impl Seen {
    pub(super) fn parts(&self) -> impl Iterator<Item = Vec<u8>> + Send {
        let mut members = (0_u8..).zip([&self.source, &self.target]).flat_map(|(side, manifest)| {
            manifest.0.iter().map(move |(name, version)| [&[side], &name[..], version].concat())
        });
        std::iter::from_fn(move || {
            Some(members.by_ref().take(MEMBERS_PER_PART).flatten().collect::<Vec<_>>())
                .filter(|part| !part.is_empty())
        })
    }

    pub(super) async fn load(lease: &Lease) -> Result<Self, StoreError> {
        let (mut seen, mut number) = (Self::default(), 0);
        while let Some(part) = lease.entry.versions(&lease.db, number).await? {
            seen.add_part(&part);
            number += 1;
        }
        Ok(seen)
    }

    fn add_part(&mut self, part: &[u8]) {
        for [side, member @ ..] in part.as_chunks::<SAVED_BYTES>().0 {
            if let (Some(name), Some(version)) = (member.first_chunk(), member.last_chunk()) {
                if *side == 0 { &mut self.source } else { &mut self.target }.0.insert(*name, *version);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::Entry;

    fn file(name: usize, etag: &str) -> Member {
        Entry { is_folder: false, etag: Some(etag.into()), ..Entry::folder(name.to_string()) }.into()
    }

    #[test]
    fn versions_survive_the_journal_each_on_its_own_side() {
        let (mut seen, mut loaded) = (Seen::default(), Seen::default());
        (0..=MEMBERS_PER_PART).for_each(|name| seen.source.insert(&file(name, "old")));
        seen.target.insert(&Entry::folder("7").into());
        seen.parts().for_each(|part| loaded.add_part(&part));

        assert_eq!([&loaded.source, &loaded.target].map(Manifest::files), [MEMBERS_PER_PART + 1, 0]);
        assert!(loaded.source.has_version(&file(7, "old")) && !loaded.target.has_name(&file(7, "old")));
        assert!(loaded.source.has_name(&file(7, "new")) && !loaded.source.has_version(&file(7, "new")));
        assert!(loaded.target.has_version(&Member { suffix: "/7/".into(), ..Entry::folder("").into() }));
    }

    /// A row that one release wrote is read by the next.
    #[test]
    fn the_saved_form_is_fixed() {
        let mut seen = Seen::default();
        seen.target.insert(&file(7, "old"));
        assert_eq!(
            hex::encode(seen.parts().next().unwrap()),
            "015ff7709d817f17b4c3da67487854a355cb0d2ee8bbd98c53"
        );
    }
}
