//! `[transfers]`

use serde::Deserialize;

use super::KeyError;
use super::units::{Size, Span};

const MIB: u64 = 1 << 20;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Transfers {
    /// For the buffers of all transfers together.
    pub(crate) memory: Size,
    pub(crate) part_size: Size,
    /// Parts of one upload that travel at once.
    pub(crate) parallel_parts: usize,
    /// Ranges of one download that travel at once, if a single request proves slow.
    pub(crate) parallel_ranges: usize,
    /// Parts of all uploads to one mount that travel at once.
    pub(crate) parts_per_mount: usize,
    /// Files of one tree that are copied at once.
    pub(crate) parallel_files: usize,
    /// The largest object that S3 copies in one request.
    pub(crate) largest_copy: Size,
    /// The largest file that is read only to answer a request for its checksum.
    pub(crate) largest_checksum: Size,
    /// How long a store may be silent.
    pub(crate) store_timeout: Span,
    /// How long a node may be silent before another finishes its work.
    pub(crate) takeover: Span,
}

impl Default for Transfers {
    fn default() -> Self {
        Self {
            memory: Size(128 * MIB),
            part_size: Size(8 * MIB),
            parallel_parts: 5,
            parallel_ranges: 12,
            parts_per_mount: 24,
            parallel_files: 32,
            largest_copy: Size(5120 * MIB),
            largest_checksum: Size(65_536 * MIB),
            store_timeout: Span::seconds(10),
            takeover: Span::seconds(15),
        }
    }
}

impl Transfers {
    pub(super) fn check(&self) -> Result<(), KeyError> {
        let require = KeyError::checker("transfers");
        require((MIB..=1 << 40).contains(&self.memory.0), "memory", "must be from 1 MiB to 1 TiB")?;
        require(
            (5 * MIB..=1024 * MIB).contains(&self.part_size.0),
            "part_size",
            "must be from 5 MiB to 1 GiB",
        )?;
        require((1..=64).contains(&self.parallel_parts), "parallel_parts", "must be from 1 to 64")?;
        require((1..=64).contains(&self.parallel_ranges), "parallel_ranges", "must be from 1 to 64")?;
        require((1..=1024).contains(&self.parts_per_mount), "parts_per_mount", "must be from 1 to 1024")?;
        require((1..=256).contains(&self.parallel_files), "parallel_files", "must be from 1 to 256")?;
        require(
            (5 * MIB..=5120 * MIB).contains(&self.largest_copy.0),
            "largest_copy",
            "must be from 5 MiB to 5 GiB",
        )?;
        require(self.store_timeout.0.as_millis() >= 100, "store_timeout", "must be at least 100ms")?;
        require(self.takeover.0.as_secs() >= 3, "takeover", "must be at least 3s")
    }
}
