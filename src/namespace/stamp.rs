//! The name of one change that took files away. It is their folder among the kept files.

use std::fmt;

use chrono::{DateTime, NaiveDateTime};
use serde::{Deserialize, Serialize};

use crate::base::secret::random_bytes;

const TIME_FORMAT: &str = "%Y%m%dT%H%M%S%.6fZ";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Cause {
    Deleted,
    Replaced,
    /// To a name whose deletion would keep nothing.
    Renamed,
}

impl Cause {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Deleted => "deleted",
            Self::Replaced => "replaced",
            Self::Renamed => "renamed",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Stamp {
    /// In microseconds.
    pub(super) time: i64,
    pub(super) cause: Cause,
    /// The number of names in the path of what the request named.
    pub(super) depth: usize,
    random: u32,
}

impl Stamp {
    pub(super) fn new(time: i64, cause: Cause, depth: usize) -> Self {
        Self { time, cause, depth, random: u32::from_le_bytes(random_bytes()) }
    }

    /// None for any text that is not a stamp's own.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let [time, cause, depth, random] = text.split('-').collect::<Vec<_>>()[..] else { return None };
        let stamp = Self {
            time: NaiveDateTime::parse_from_str(time, TIME_FORMAT).ok()?.and_utc().timestamp_micros(),
            cause: [Cause::Deleted, Cause::Replaced, Cause::Renamed]
                .into_iter()
                .find(|known| known.name() == cause)?,
            depth: depth.parse().ok()?,
            random: u32::from_str_radix(random, 16).ok()?,
        };
        (stamp.to_string() == text).then_some(stamp)
    }
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = DateTime::from_timestamp_micros(self.time).unwrap_or_default().format(TIME_FORMAT);
        write!(f, "{time}-{}-{}-{:08x}", self.cause.name(), self.depth, self.random)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn the_stored_format_stays_readable() {
        let stamp = Stamp::parse("20261224T143635.000012Z-replaced-2-0a2b3c4d").unwrap();
        assert_eq!((stamp.time, stamp.cause, stamp.depth), (1_798_122_995_000_012, Cause::Replaced, 2));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_stamp_is_read_as_it_was_written(time in 0..4_000_000_000_000_000_i64, depth in 0..300_usize, noise in "\\PC{1,3}") {
            let stamp = Stamp::new(time, Cause::Deleted, depth);
            prop_assert_eq!(Stamp::parse(&format!("{stamp}{noise}")), None);
            prop_assert_eq!(Stamp::parse(&stamp.to_string()), Some(stamp));
        }
    }
}
