//! A local file's ETag, and giving it a client's time without a new one. Every call here blocks.
//!
//! The ETag comes from the modification time, which is as good as unique until it is set to a whole
//! second. Such a file notes the ETag that it had in an extended attribute.

use std::fmt::Write;
use std::fs::File;
use std::io;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use cap_std::fs::{Metadata, MetadataExt};
use rustix::fs::{XattrFlags, fgetxattr, fsetxattr};

/// The ETag, and the seconds with which it holds.
const NOTE: &str = "user.fedav.etag";

pub(super) fn may_have_note(metadata: &Metadata) -> bool {
    metadata.mtime_nsec() == 0
}

/// `open` is called only for a file that may have a note.
pub(super) fn etag(metadata: &Metadata, open: impl FnOnce() -> Option<File>) -> String {
    let (inode, size) = (metadata.ino(), metadata.len());
    let noted = || {
        let mut note = [0_u8; 128];
        let length = fgetxattr(open()?, NOTE, &mut note[..]).ok()?;
        let mut words = str::from_utf8(&note[..length]).ok()?.split(' ');
        let is_own = |etag: &&str| {
            etag.starts_with(&format!("{inode:x}-{size:x}-"))
                && etag.bytes().all(|byte| byte.is_ascii_hexdigit() || b"-.".contains(&byte))
        };
        let etag = words.next().filter(is_own)?;
        words.any(|seconds| seconds.parse() == Ok(metadata.mtime())).then(|| etag.to_owned())
    };
    let noted = if may_have_note(metadata) { noted() } else { None };
    noted.unwrap_or_else(|| {
        let mut etag = String::with_capacity(48);
        write!(etag, "{inode:x}-{size:x}-{:x}.{:x}", metadata.mtime(), metadata.mtime_nsec()).ok();
        etag
    })
}

/// Where no note can be made, only a file that `is_new` gets the time, with a fraction that keeps its ETag unique.
pub(super) fn set_modified(file: &File, etag: &str, time: SystemTime, is_new: bool) -> io::Result<()> {
    let before = Metadata::from_file(file)?;
    let seconds = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    // The earlier second is named too, for whoever looks between the two steps.
    let note = format!("{etag} {seconds} {}", before.mtime());
    let fraction = match fsetxattr(file, NOTE, note.as_bytes(), XattrFlags::empty()) {
        Ok(()) => 0,
        Err(_) if is_new => before.mtime_nsec().try_into().unwrap_or(0),
        Err(errno) => return Err(errno.into()),
    };
    file.set_modified(UNIX_EPOCH + Duration::new(seconds, fraction))?;
    // A file system may not reach that far.
    if fraction == 0 && Metadata::from_file(file)?.mtime().unsigned_abs() != seconds {
        return file.set_modified(before.modified()?.into_std());
    }
    fsetxattr(file, NOTE, format!("{etag} {seconds}").as_bytes(), XattrFlags::REPLACE).ok();
    Ok(())
}
