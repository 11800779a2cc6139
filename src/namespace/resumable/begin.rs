//! Beginning an upload, if a PUT of the same file could.

use super::{NewUpload, Progress, Resumable, not_here, to_json};
use crate::base::checksum::{Algorithm, SMALL_FILE_BYTES};
use crate::base::running_checksums::RunningChecksums;
use crate::base::secret::{fingerprint, random_bytes};
use crate::namespace::object::Object;
use crate::namespace::task::SavedObject;
use crate::namespace::{Location, NamespaceError, Reservation, Result, lease};
use crate::state::uploads::{self, StoredUpload};

impl Location {
    pub(crate) async fn begin_upload(&self, new: NewUpload) -> Result<StoredUpload> {
        // Without the user's own login, nobody could remove an abandoned one.
        if self.mount().is_personal() || new.most_per_user == 0 {
            return Err(not_here());
        }
        let (object, old) = self.check_write(&new.precondition, new.conditional).await?;
        let (shared, top, reservation) = (self.shared(), self.top(), self.reserve().await?);
        let Some(old) = old.filter(|_| reservation.is_some()) else {
            return self.record(object, new, 0, reservation).await;
        };
        // The file can be renamed and counted on again, so all uploads together count on no more than there is.
        let record = async {
            let freed = old.size.min(uploads::uncounted(&shared.db, top.id()).await?.max(0).unsigned_abs());
            self.record(object, new, freed, reservation).await
        };
        shared.with_write_latch(&format!("uploads in {}", fingerprint(top.id())), record).await
    }

    /// Whether an upload of `length` would fit into a quota with `free` bytes, once the `earlier` ones were gone.
    pub(crate) async fn would_fit_without(
        &self,
        earlier: &[StoredUpload],
        length: u64,
        free: u64,
    ) -> Result<bool> {
        let held: i64 = earlier.iter().map(|upload| upload.held).sum();
        let spared: i64 = earlier.iter().map(|upload| upload.length - upload.held).sum();
        let uncounted = uploads::uncounted(&self.shared().db, self.top().id()).await? + spared;
        let freed = self.stat().await?.map_or(0, |old| old.size).min(uncounted.max(0).unsigned_abs());
        Ok(length.saturating_sub(freed) <= free.saturating_add_signed(held))
    }

    /// `freed` is the room that it may count on, of the file that it will replace.
    async fn record(
        &self,
        object: Object,
        new: NewUpload,
        freed: u64,
        mut reservation: Option<Box<dyn Reservation>>,
    ) -> Result<StoredUpload> {
        let NewUpload { length, mut algorithms, request, expiry, most_per_user, .. } = new;
        let (db, top, held) = (&self.shared().db, self.top(), length.saturating_sub(freed));
        if let Some(reservation) = &mut reservation {
            reservation.grow_to(held).await?;
        }
        let stored = StoredUpload {
            id: hex::encode(random_bytes::<16>()),
            user_id: self.caller().user_id.to_string(),
            object: self.id().into(),
            scope: top.id().into(),
            held: held.cast_signed(),
            length: length.cast_signed(),
            site: to_json(&SavedObject::of(&object))?,
            request,
            received: 0,
            finished: false,
            expires: lease::expiry(expiry),
        };
        algorithms.extend([Algorithm::Adler32, Algorithm::Md5]);
        algorithms.extend(Algorithm::OFFERED.into_iter().filter(|_| length <= SMALL_FILE_BYTES));
        let progress = Progress { checksums: RunningChecksums::new(algorithms), ..Progress::default() };
        let mut upload = Resumable::new(stored, progress, object)?;
        if length > 0 {
            upload.progress.token = upload.parts.begin(&upload.file()).await?;
        }
        let inserted = upload.stored.insert(db, &to_json(&upload.progress)?, most_per_user).await;
        if let Some(reservation) = reservation {
            reservation.settle(0).await;
        }
        if !matches!(inserted, Ok(true)) {
            upload.parts.discard(&upload.file()).await.ok();
        }
        if inserted? { Ok(upload.stored) } else { Err(NamespaceError::TooManyUploads(most_per_user)) }
    }
}
