//! The properties that fedav computes.

use std::fmt::{Display, Write};
use std::time::SystemTime;

use super::{href, lock_root};
use crate::access::{Right, Usage};
use crate::base::checksum::Checksums;
use crate::base::path::TreePath;
use crate::dav::markup::{DAV, push_escaped};
use crate::namespace::{Entry, Location};
use crate::state::locks::Lock;
use crate::state::properties::{Content, Name};

pub(in crate::dav) const FEDAV: &str = "urn:fedav:";
pub(in crate::dav) const OWNCLOUD: &str = "http://owncloud.org/ns";
const SUPPORTED_LOCKS: &str = "\
    <D:lockentry><D:lockscope><D:exclusive/></D:lockscope><D:locktype><D:write/></D:locktype></D:lockentry>\
    <D:lockentry><D:lockscope><D:shared/></D:lockscope><D:locktype><D:write/></D:locktype></D:lockentry>";

/// All that is known of a resource.
pub(in crate::dav) struct Described<'a> {
    pub(in crate::dav) base: &'a TreePath,
    pub(in crate::dav) path: &'a TreePath,
    /// None for a folder that no store holds.
    pub(in crate::dav) location: Option<&'a Location>,
    pub(in crate::dav) entry: &'a Entry,
    pub(in crate::dav) modified: SystemTime,
    pub(in crate::dav) created: SystemTime,
    pub(in crate::dav) right: Right,
    pub(in crate::dav) usage: Option<&'a Usage>,
    pub(in crate::dav) checksums: &'a Checksums,
    pub(in crate::dav) locks: Vec<&'a Lock>,
    pub(in crate::dav) dead: Vec<(Name, Content)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Live {
    ResourceType,
    DisplayName,
    Length,
    ContentType,
    Etag,
    Modified,
    Created,
    SupportedLock,
    LockDiscovery,
    Privileges,
    QuotaUsed,
    QuotaAvailable,
    LockHolder,
    Checksums,
}

/// Each with its namespace, its name, and whether `allprop` includes it.
pub(super) const LIVE: [(Live, &str, &str, bool); 14] = [
    (Live::ResourceType, DAV, "resourcetype", true),
    (Live::DisplayName, DAV, "displayname", true),
    (Live::Length, DAV, "getcontentlength", true),
    (Live::ContentType, DAV, "getcontenttype", true),
    (Live::Etag, DAV, "getetag", true),
    (Live::Modified, DAV, "getlastmodified", true),
    (Live::Created, DAV, "creationdate", true),
    (Live::SupportedLock, DAV, "supportedlock", true),
    (Live::LockDiscovery, DAV, "lockdiscovery", true),
    (Live::Privileges, DAV, "current-user-privilege-set", false),
    (Live::QuotaUsed, DAV, "quota-used-bytes", false),
    (Live::QuotaAvailable, DAV, "quota-available-bytes", false),
    (Live::LockHolder, FEDAV, "lock-holder", false),
    (Live::Checksums, OWNCLOUD, "checksums", false),
];

/// Whether a client is barred from setting or removing it.
pub(in crate::dav) fn is_protected(name: &Name) -> bool {
    Live::named(name).is_some_and(|live| !matches!(live, Live::DisplayName | Live::Checksums))
}

impl Live {
    pub(super) fn named(name: &Name) -> Option<Self> {
        LIVE.iter().find(|(_, namespace, local, _)| name.0 == *namespace && name.1 == *local).map(|row| row.0)
    }

    pub(super) fn applies_to(self, item: &Described) -> bool {
        match self {
            Self::Length | Self::ContentType => !item.entry.is_folder,
            Self::Etag => item.entry.etag.is_some(),
            Self::QuotaUsed | Self::QuotaAvailable => item.entry.is_folder && item.usage.is_some(),
            Self::LockHolder => !item.locks.is_empty(),
            Self::Checksums => !item.checksums.is_empty(),
            _ => true,
        }
    }

    /// Writes what goes between the property's tags.
    pub(super) fn push_value(self, xml: &mut String, item: &Described) {
        let entry = item.entry;
        match self {
            Self::ResourceType if entry.is_folder => xml.push_str("<D:collection/>"),
            Self::DisplayName => push_escaped(xml, &entry.name),
            Self::Length => push(xml, entry.size),
            Self::ContentType => xml.push_str(content_type(&entry.name)),
            Self::Etag => {
                xml.push('"');
                push_escaped(xml, entry.etag.as_deref().unwrap_or(""));
                xml.push('"');
            }
            Self::Modified => push(xml, httpdate::HttpDate::from(item.modified)),
            Self::Created => push(xml, humantime::format_rfc3339_seconds(item.created)),
            Self::SupportedLock if item.location.is_some() => xml.push_str(SUPPORTED_LOCKS),
            Self::LockDiscovery => item.locks.iter().for_each(|lock| push_lock(xml, lock, item)),
            Self::Privileges => privileges(item.right).for_each(|privilege| {
                xml.extend(["<D:privilege><D:", privilege, "/></D:privilege>"]);
            }),
            Self::QuotaUsed => push(xml, item.usage.map_or(0, |usage| usage.used)),
            Self::QuotaAvailable => push(xml, item.usage.map_or(0, |usage| usage.available)),
            Self::LockHolder => {
                let holders: Vec<&str> = item.locks.iter().map(|lock| &*lock.user_id).collect();
                push_escaped(xml, &holders.join(", "));
            }
            Self::Checksums => push(xml, format_args!("<P:checksum>{}</P:checksum>", item.checksums)),
            Self::ResourceType | Self::SupportedLock => {}
        }
    }
}

fn push(xml: &mut String, value: impl Display) {
    // Writing to a string cannot fail.
    let _ = write!(xml, "{value}");
}

pub(in crate::dav) fn content_type(name: &str) -> &'static str {
    name.rsplit_once('.')
        .and_then(|(_, extension)| mime_guess::from_ext(extension).first_raw())
        .unwrap_or("application/octet-stream")
}

fn privileges(right: Right) -> impl Iterator<Item = &'static str> {
    let all: [(Right, &[&str]); 3] = [
        (Right::Read, &["read", "read-current-user-privilege-set"]),
        (Right::Write, &["write", "write-properties", "write-content", "bind", "unbind"]),
        (Right::Manage, &["read-acl", "write-acl"]),
    ];
    all.into_iter().filter(move |(needed, _)| *needed <= right).flat_map(|(_, names)| names).copied()
}

fn push_lock(xml: &mut String, lock: &Lock, item: &Described) {
    let Some(location) = item.location else { return };
    let root = lock_root(lock, item.path, location);
    push(
        xml,
        format_args!(
            "<D:activelock><D:locktype><D:write/></D:locktype><D:lockscope><D:{}/></D:lockscope>\
             <D:depth>{}</D:depth>{}<D:timeout>Second-{}</D:timeout>\
             <D:locktoken><D:href>{}</D:href></D:locktoken><D:lockroot><D:href>{}</D:href></D:lockroot>\
             </D:activelock>",
            if lock.shared { "shared" } else { "exclusive" },
            if lock.deep { "infinity" } else { "0" },
            lock.owner,
            lock.remaining().as_millis().div_ceil(1000),
            lock.token,
            href(item.base, &root, root != *item.path || item.entry.is_folder),
        ),
    );
}
