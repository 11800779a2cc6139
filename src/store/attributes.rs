//! What a file has besides its bytes, on the way to its copy. Each store keeps what it can hold.

use std::ffi::CString;
use std::time::SystemTime;

use crate::config::mount::Scheme;

pub(super) type Headers = Vec<(String, String)>;

#[derive(Clone, Default)]
pub(crate) struct Attributes {
    /// Whether the original is deleted afterwards.
    pub(crate) is_move: bool,
    /// Whether the copy goes to another mount, whose own settings then count first.
    pub(crate) changes_mount: bool,
    /// As in `Details`, where a listing does not have it.
    pub(crate) stated: Option<SystemTime>,
    pub(super) object: ObjectAttributes,
    pub(super) file: Option<FileAttributes>,
}

/// Of an object in a bucket.
#[derive(Clone, Default)]
pub(super) struct ObjectAttributes {
    pub(super) content: Headers,
    /// Without the cloud's prefix.
    pub(super) metadata: Headers,
    pub(super) tags: Vec<(String, String)>,
    pub(super) class: Option<(Scheme, String)>,
    /// The rest mean something only in the bucket with this address.
    pub(super) bucket_url: String,
    pub(super) encryption: Headers,
    pub(super) grants: Headers,
}

/// Of a file or folder on a disk.
#[derive(Clone)]
pub(super) struct FileAttributes {
    pub(super) owner: u32,
    pub(super) group: u32,
    pub(super) mode: u32,
    pub(super) extended: Vec<(CString, Vec<u8>)>,
}
