//! Vocabulary that every layer shares. Nothing here imports another part of fedav.

pub(crate) mod address;
pub(crate) mod background;
pub(crate) mod backoff;
pub(crate) mod batches;
pub(crate) mod blocking;
pub(crate) mod certificates;
pub(crate) mod checksum;
pub(crate) mod claimants;
pub(crate) mod mutex;
pub(crate) mod outbound;
pub(crate) mod path;
pub(crate) mod running_checksums;
pub(crate) mod secret;
pub(crate) mod text;
pub(crate) mod time;
