//! What a copy takes over from its original: the time and the checksums.

use std::collections::BTreeMap;

use parking_lot::Mutex;
use unicode_normalization::UnicodeNormalization;

use crate::base::checksum::Checksums;
use crate::namespace::object::Object;
use crate::namespace::{Entry, times};
use crate::state::arrivals::{self, Arrival};
use crate::state::objects::MAX_ID_BYTES;
use crate::state::{DbError, properties};
use crate::store::Member;

const ARRIVALS_PER_WRITE: usize = 500;

#[derive(Clone)]
pub(super) struct Inheritance {
    pub(super) modified: Option<i64>,
    pub(super) checksums: Checksums,
}

/// Without the database, files are still copied, and show what their store says of them.
pub(super) struct Heirs<'a> {
    pub(super) source: &'a Object,
    pub(super) target: &'a Object,
    pub(super) operation: &'a str,
    pub(super) is_move: bool,
    pub(super) arrived: Mutex<BTreeMap<String, Arrival>>,
}

fn id_of(top: &Object, member: &Member) -> String {
    top.at.id().chars().chain(member.suffix.nfc()).collect()
}

impl Heirs<'_> {
    /// Each member with its client's time and its checksums, unless those cannot be read.
    pub(super) async fn look_up(&self, members: Vec<Member>) -> Vec<(Member, Option<Inheritance>)> {
        let found = self.read(&members).await.inspect_err(warn).unwrap_or_default();
        members.into_iter().zip(found.into_iter().map(Some).chain(std::iter::repeat(None))).collect()
    }

    async fn read(&self, members: &[Member]) -> Result<Vec<Inheritance>, DbError> {
        let shared = self.source.at.shared();
        let (ids, entries): (Vec<_>, Vec<_>) =
            members.iter().map(|member| (id_of(self.source, member), member.entry())).unzip();
        // PostgreSQL takes no text with a null in it.
        let ids: Vec<_> = ids.into_iter().map(|id| id.replace('\0', "\n")).collect();
        let files: Vec<_> = ids.iter().map(String::as_str).zip(&entries).collect();
        let (checksums, set) =
            (shared.known_checksums(&files).await?, properties::times(&shared.db, &ids).await?);
        let inheritance = |((id, entry), checksums): (&(&str, &Entry), _)| Inheritance {
            modified: times::applying(entry, set.get(*id)),
            checksums,
        };
        Ok(files.iter().zip(checksums).map(inheritance).collect())
    }

    /// `copy` has the content of `original`, and the key `to`.
    pub(super) async fn pass_on(
        &self,
        original: &Member,
        inheritance: Inheritance,
        to: &str,
        mut copy: Entry,
    ) {
        let Inheritance { modified, checksums } = inheritance;
        if let Some(seconds) = modified.filter(|_| !copy.is_folder) {
            copy = self.target.store.set_modified(to, copy, times::at_second(seconds), true).await;
        }
        let object = id_of(self.target, original);
        if object.len() > MAX_ID_BYTES || object.contains('\0') || copy.size != original.size {
            return;
        }
        let (version, size) = (copy.content_version().unwrap_or_default(), copy.size.cast_signed());
        let arrival = Arrival {
            object: object.clone(),
            etag: copy.etag.unwrap_or_default(),
            size,
            modified,
            version,
            checksums,
        };
        let waiting = {
            let mut arrived = self.arrived.lock();
            arrived.insert(object, arrival);
            arrived.len()
        };
        if waiting >= ARRIVALS_PER_WRITE {
            self.save().await;
        }
    }

    pub(super) async fn save(&self) {
        let arrived = std::mem::take(&mut *self.arrived.lock());
        let saved = arrivals::add(&self.target.at.shared().db, self.operation, arrived.into_values()).await;
        saved.inspect_err(warn).ok();
    }
}

fn warn(error: &DbError) {
    tracing::warn!(%error, "times and checksums cannot follow their files");
}
