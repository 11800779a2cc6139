//! The owner, permissions and extended attributes of local files and folders. Every call here blocks.

use std::ffi::CString;
use std::fs::{File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

use rustix::fs::{XattrFlags, fgetxattr, flistxattr, flistxattr_query, fsetxattr};

use crate::store::attributes::FileAttributes;

/// Linux's limit for a list of names, and for one value.
const MAX_BYTES: usize = 64 << 10;
/// These describe the old content, or give it privileges.
const NOT_KEPT: [&str; 4] = ["user.fedav.", "security.capability", "security.ima", "security.evm"];

impl FileAttributes {
    /// For a file that fedav may not read.
    pub(super) fn plain(owner: u32, group: u32, mode: u32) -> Self {
        Self { owner, group, mode: mode & 0o777, extended: Vec::new() }
    }

    pub(super) fn of(file: &File) -> Option<Self> {
        let metadata = file.metadata().ok().filter(|metadata| metadata.is_file() || metadata.is_dir())?;
        let mut attributes = Self::plain(metadata.uid(), metadata.gid(), metadata.mode());
        if metadata.is_dir() {
            // Its members are still to be written. The sticky and set-group bits give no privilege here.
            attributes.mode = metadata.mode() & 0o3777 | 0o700;
        }
        if flistxattr_query(file).is_ok_and(|length| length > 0) {
            let (mut names, mut value) = (vec![0_u8; MAX_BYTES], vec![0_u8; MAX_BYTES]);
            let length = flistxattr(file, &mut names[..]).unwrap_or(0);
            let is_kept = |name: &&[u8]| !NOT_KEPT.iter().any(|start| name.starts_with(start.as_bytes()));
            for name in names[..length].split(|byte| *byte == 0).filter(is_kept).flat_map(CString::new) {
                if let Ok(length) = fgetxattr(file, &name, &mut value[..]) {
                    attributes.extended.push((name, value[..length].into()));
                }
            }
        }
        Some(attributes)
    }

    /// As far as the file system and fedav's own user allow.
    pub(super) fn give_to(&self, file: &File) {
        fchown(file, None, Some(self.group)).ok();
        for (name, value) in &self.extended {
            fsetxattr(file, name, value, XattrFlags::empty()).ok();
        }
        file.set_permissions(Permissions::from_mode(self.mode)).ok();
        fchown(file, Some(self.owner), None).ok();
    }
}
