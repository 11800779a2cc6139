//! When a failed request is sent again.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::failure::{FailedTry, Kind};

const MAX_ATTEMPTS: u32 = 7;
const FIRST_PAUSE: Duration = Duration::from_millis(40);
const LONGEST_PAUSE: Duration = Duration::from_secs(3);
/// How long a change outwaits throttling while nothing else of its upload gets through.
pub(super) const THROTTLE_WAIT: Duration = Duration::from_secs(60);

/// When the store last took a request of one upload.
#[derive(Default)]
pub(super) struct Headway(Mutex<Option<Instant>>);

impl Headway {
    pub(super) fn note(&self) {
        *self.0.lock() = Some(Instant::now());
    }
}

/// The failures of one request.
pub(super) struct Attempts<'a> {
    throttle_wait: Duration,
    headway: Option<&'a Headway>,
    throttled_since: Option<Instant>,
    throttles: u32,
    faults: u32,
    silences: u32,
}

impl<'a> Attempts<'a> {
    pub(super) fn new(throttle_wait: Duration, headway: Option<&'a Headway>) -> Self {
        Self { throttle_wait, headway, throttled_since: None, throttles: 0, faults: 0, silences: 0 }
    }

    /// The pause before the next attempt, if there is to be one. A store that `is_down` gets no second silence.
    pub(super) fn pause_after(
        &mut self,
        failure: &FailedTry,
        is_down: bool,
        now: Instant,
    ) -> Option<Duration> {
        self.throttles += u32::from(failure.kind == Kind::Throttled);
        self.faults += u32::from(failure.kind != Kind::Throttled);
        self.silences += u32::from(failure.kind == Kind::Silent);
        let (goes_on, count) = match failure.kind {
            Kind::Final => (false, 0),
            Kind::Silent => (self.silences < 2 && !is_down, self.faults),
            Kind::Unreachable => (self.faults < 3, self.faults),
            Kind::Busy | Kind::Broken => (self.faults < MAX_ATTEMPTS, self.faults),
            Kind::Throttled => {
                let since = *self.throttled_since.get_or_insert(now);
                let since =
                    self.headway.and_then(|headway| *headway.0.lock()).map_or(since, |at| at.max(since));
                (now.saturating_duration_since(since) < self.throttle_wait, self.throttles)
            }
        };
        let pause = (FIRST_PAUSE * (1 << count.saturating_sub(1).min(8))).min(LONGEST_PAUSE);
        let asked = failure.retry_after.filter(|_| failure.kind == Kind::Throttled).unwrap_or_default();
        goes_on.then(|| pause.mul_f64(0.5 + rand::random::<f64>()).max(asked.min(self.throttle_wait)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For how long a request that always fails in this way is sent.
    fn endures(kind: Kind, headway_after: Option<Duration>) -> Duration {
        let (failure, began) = (FailedTry { kind, ..FailedTry::silent() }, Instant::now());
        let (headway, mut waited) = (Headway::default(), Duration::ZERO);
        let mut attempts = Attempts::new(THROTTLE_WAIT, Some(&headway));
        while let Some(pause) = attempts.pause_after(&failure, false, began + waited) {
            waited += pause;
            *headway.0.lock() = headway_after.map(|after| began + after.min(waited));
        }
        waited
    }

    #[test]
    fn throttling_is_outwaited_for_a_minute_after_the_last_progress_and_faults_are_not() {
        assert!((60..66).contains(&endures(Kind::Throttled, None).as_secs()));
        assert!((360..366).contains(&endures(Kind::Throttled, Some(Duration::from_secs(300))).as_secs()));
        for kind in [Kind::Busy, Kind::Broken, Kind::Unreachable, Kind::Silent, Kind::Final] {
            assert!(endures(kind, None) < Duration::from_secs(4));
        }
    }
}
