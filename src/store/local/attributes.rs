//! The owner, permissions and extended attributes of local files and folders. Every call here blocks.

use std::ffi::{CStr, CString};
use std::fs::{File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

use rustix::fs::{
    Access, AtFlags, XattrFlags, accessat, fgetxattr, flistxattr, flistxattr_query, fremovexattr, fsetxattr,
};
use rustix::process::geteuid;

use crate::store::attributes::FileAttributes;

/// Linux's limit for a list of names, and for one value.
const MAX_BYTES: usize = 64 << 10;
/// These describe the old content, or give it privileges.
const NOT_KEPT: [&str; 4] = ["user.fedav.", "security.capability", "security.ima", "security.evm"];
const ACCESS_ACL: &CStr = c"system.posix_acl_access";
const ACLS: [&CStr; 2] = [ACCESS_ACL, c"system.posix_acl_default"];
const STICKY: u32 = 0o1000;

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

    /// As far as the file system and fedav's own user allow, and never to more people than before.
    pub(super) fn give_to(&self, file: &File) {
        fchown(file, None, Some(self.group)).ok();
        let has_group = file.metadata().is_ok_and(|metadata| metadata.gid() == self.group);
        let others = self.mode & 0o7;
        let keeps_group_bits = self.give_extended(file, (!has_group).then_some(others)).unwrap_or(has_group);
        let mode = if keeps_group_bits { self.mode } else { self.mode & (!0o070 | others << 3) };
        file.set_permissions(Permissions::from_mode(mode)).ok();
        if fchown(file, Some(self.owner), None).is_ok() && is_unfillable_folder(file, mode) {
            fchown(file, Some(geteuid().as_raw()), None).ok();
        }
    }

    /// If there is an access ACL, says whether it was set. The group's bits are then its mask.
    fn give_extended(&self, file: &File, group_limit: Option<u32>) -> Option<bool> {
        // What it inherited from its folder.
        for name in ACLS {
            fremovexattr(file, name).ok();
        }
        let mut has_acl = None;
        for (name, value) in &self.extended {
            let mut value = value.clone();
            if let Some(rights) = group_limit.filter(|_| ACLS.contains(&&**name)) {
                limit_owning_group(&mut value, rights as u8);
            }
            let is_set = fsetxattr(file, name, &value, XattrFlags::empty()).is_ok();
            if **name == *ACCESS_ACL {
                has_acl = Some(is_set);
            }
        }
        has_acl
    }
}

/// Whether fedav may not write a folder's members. In a sticky one, that takes the right that `chmod` takes.
fn is_unfillable_folder(file: &File, mode: u32) -> bool {
    let all = Access::READ_OK | Access::WRITE_OK | Access::EXEC_OK;
    file.metadata().is_ok_and(|metadata| metadata.is_dir())
        && (accessat(file, ".", all, AtFlags::EACCESS).is_err()
            || (mode & STICKY != 0 && file.set_permissions(Permissions::from_mode(mode)).is_err()))
}

/// Linux keeps an ACL as four bytes of version, and then eight for each entry: tag, rights and id.
fn limit_owning_group(acl: &mut [u8], rights: u8) {
    const OWNING_GROUP: [u8; 2] = 4_u16.to_le_bytes();
    for entry in acl.get_mut(4..).unwrap_or_default().chunks_exact_mut(8) {
        if entry[..2] == OWNING_GROUP {
            entry[2] &= rights;
        }
    }
}
