//! `[access]`

use std::collections::HashMap;

use serde::Deserialize;

use super::mount::Mount;
use super::subject::Subject;
use super::units::Span;
use super::{KeyError, require};
use crate::base::path::TreePath;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Access {
    /// Where a user finds what others share.
    pub(crate) shared_folder: TreePath,
    /// Where a user finds deleted files, if any mount keeps them.
    pub(crate) trash_folder: TreePath,
    pub(crate) admins: Vec<Subject>,
    pub(crate) group_creators: Vec<Subject>,
    /// How old a quota's figure may be before the store is listed again.
    pub(crate) quota_recount: Span,
    #[serde(skip)]
    mounts: HashMap<TreePath, MountRules>,
}

/// A mount's `read`, `write`, `manage` and `links`, parsed.
#[derive(Debug)]
pub(crate) struct MountRules {
    pub(crate) read: Vec<Subject>,
    pub(crate) write: Vec<Subject>,
    pub(crate) manage: Vec<Subject>,
    pub(crate) links: Vec<Subject>,
}

impl Default for Access {
    fn default() -> Self {
        Self {
            shared_folder: TreePath::parse("Shared with me").unwrap_or_default(),
            trash_folder: TreePath::parse("Trash").unwrap_or_default(),
            admins: Vec::new(),
            group_creators: vec![Subject::Anyone],
            quota_recount: Span::seconds(900),
            mounts: HashMap::new(),
        }
    }
}

impl Access {
    pub(crate) fn mount_rules(&self, mount: &Mount) -> Option<&MountRules> {
        self.mounts.get(&mount.path)
    }

    /// Everyone whom the configuration gives a right.
    pub(crate) fn subjects(&self) -> impl Iterator<Item = &Subject> {
        let on_mounts =
            self.mounts.values().flat_map(|rules| [&rules.read, &rules.write, &rules.manage, &rules.links]);
        on_mounts.chain([&self.admins, &self.group_creators]).flatten()
    }

    pub(super) fn finish(&mut self, mounts: &[Mount]) -> Result<(), KeyError> {
        self.shared_folder = self.shared_folder.nfc();
        require(
            self.shared_folder.names().count() == 1,
            "access.shared_folder",
            "must be one name, such as \"/Shared\"",
        )?;
        require(self.quota_recount.0.as_secs() > 0, "access.quota_recount", "must be at least 1s")?;
        self.trash_folder = self.trash_folder.nfc();
        let has_trash = mounts.iter().any(|mount| mount.keep_deleted.is_some());
        let is_free = self.trash_folder.names().count() == 1
            && self.trash_folder != self.shared_folder
            && self.trash_folder.as_str() != ".fedav";
        require(is_free || !has_trash, "access.trash_folder", "must be one free name, such as \"/Deleted\"")?;
        for (index, mount) in mounts.iter().enumerate() {
            if has_trash && mount.path.starts_with(&self.trash_folder) {
                let cause = "is where deleted files appear; choose another, or change access.trash_folder";
                return Err(KeyError::new(format!("mount[{index}].path"), cause));
            }
            if mount.path.nfc().starts_with(&self.shared_folder) {
                let cause = "is where shares appear; choose another, or change access.shared_folder";
                return Err(KeyError::new(format!("mount[{index}].path"), cause));
            }
            let parse = |key: &str, texts: &[String]| {
                let subjects: Result<_, _> = texts.iter().map(|text| Subject::parse(text)).collect();
                subjects.map_err(|cause| KeyError::new(format!("mount[{index}].{key}"), cause))
            };
            let rules = MountRules {
                read: parse("read", &mount.read)?,
                write: parse("write", &mount.write)?,
                manage: parse("manage", &mount.manage)?,
                links: parse("links", &mount.links)?,
            };
            self.mounts.insert(mount.path.clone(), rules);
        }
        Ok(())
    }
}
