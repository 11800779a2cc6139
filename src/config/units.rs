//! Sizes and durations as people write them.

use std::time::Duration;

use serde::de::{Deserialize, Deserializer, Error};

/// A number of bytes: `4096` or `"10 GiB"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Size(pub(crate) u64);

/// A length of time, up to a century: `"30s"`, `"8h"` or `"90 days"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span(pub(crate) Duration);

impl Span {
    const LONGEST: Duration = Duration::from_secs(100 * 366 * 86_400);

    pub(crate) const fn seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        let value = toml::Value::deserialize(source)?;
        match &value {
            toml::Value::Integer(bytes) => u64::try_from(*bytes).ok(),
            toml::Value::String(text) => text.trim().parse::<bytesize::ByteSize>().ok().map(|size| size.0),
            _ => None,
        }
        .filter(|&bytes| i64::try_from(bytes).is_ok())
        .map(Self)
        .ok_or_else(|| Error::custom(format!("{value} is not a size such as \"10 GiB\"")))
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        let value = toml::Value::deserialize(source)?;
        value
            .as_str()
            .and_then(|text| humantime::parse_duration(text).ok())
            .filter(|span| *span <= Self::LONGEST)
            .map(Self)
            .ok_or_else(|| Error::custom(format!("{value} is not a duration such as \"30s\" or \"8h\"")))
    }
}
