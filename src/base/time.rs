//! Wall-clock time as the database keeps it.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// Microseconds in a second.
pub(crate) const MICROS: i64 = 1_000_000;

/// Seconds since 1970.
pub(crate) fn now() -> i64 {
    unix_seconds(SystemTime::now())
}

/// Seconds since 1970; earlier times count as 0.
pub(crate) fn unix_seconds(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH).map_or(0, seconds)
}

/// Seconds since 1970, for a message.
pub(crate) fn readable(seconds: i64) -> String {
    chrono::DateTime::from_timestamp_secs(seconds)
        .map_or_else(|| seconds.to_string(), |time| time.to_string())
}

/// Milliseconds since 1970.
pub(crate) fn now_ms() -> i64 {
    chrono::Utc::now().timestamp_millis()
}

/// Microseconds since 1970.
pub(crate) fn now_micros() -> i64 {
    unix_micros(SystemTime::now())
}

pub(crate) fn unix_micros(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH).map_or(0, |span| i64::try_from(span.as_micros()).unwrap_or(i64::MAX))
}

pub(crate) fn seconds(span: Duration) -> i64 {
    i64::try_from(span.as_secs()).unwrap_or(i64::MAX)
}

pub(crate) fn milliseconds(span: Duration) -> i64 {
    i64::try_from(span.as_millis()).unwrap_or(i64::MAX)
}
