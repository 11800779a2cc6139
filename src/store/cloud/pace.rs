//! Judges from the start of a download whether its one connection is the bottleneck.

use std::time::Duration;

const SAMPLE_BYTES: u64 = 4 << 20;
/// A cold disk or a new connection makes one sample slow. A limit on the connection slows them all.
const SLOW_SAMPLES: u32 = 3;
/// A single connection that is faster than this gains little from company.
const FAST_BYTES_PER_SECOND: f64 = 100e6;

#[derive(Default)]
pub(super) struct Pace {
    slow_samples: u32,
    bytes: u64,
    for_store: Duration,
    for_client: Duration,
}

impl Pace {
    /// Takes a chunk and the waits for each side since the one before. Says whether more
    /// connections would help, once that is clear.
    pub(super) fn judge(&mut self, bytes: u64, for_store: Duration, for_client: Duration) -> Option<bool> {
        self.bytes += bytes;
        self.for_store += for_store;
        self.for_client += for_client;
        if self.bytes < SAMPLE_BYTES {
            return None;
        }
        let is_slow = (self.bytes as f64) < FAST_BYTES_PER_SECOND * self.for_store.as_secs_f64()
            && self.for_store > self.for_client;
        *self = Self { slow_samples: self.slow_samples + 1, ..Self::default() };
        (!is_slow || self.slow_samples == SLOW_SAMPLES).then_some(is_slow)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Chunks of 1 MiB, with the milliseconds waited for the store and the client.
    fn verdict(waits: impl Fn(u64) -> (u64, u64)) -> Option<bool> {
        let mut pace = Pace::default();
        (0..100).map(waits).find_map(|(store, client)| {
            pace.judge(1 << 20, Duration::from_millis(store), Duration::from_millis(client))
        })
    }

    #[test]
    fn only_a_store_that_stays_slower_than_its_client_gets_more_connections() {
        assert_eq!(verdict(|_| (20, 0)), Some(true));
        assert_eq!(verdict(|_| (1, 0)), Some(false));
        assert_eq!(verdict(|_| (20, 30)), Some(false));
        assert_eq!(verdict(|chunk| (if chunk < 6 { 900 } else { 1 }, 0)), Some(false));
    }
}
