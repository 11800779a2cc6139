//! Samples, their medians, and table rows.

use std::fmt;

#[derive(Clone, Default)]
pub struct Samples(pub Vec<f64>);

impl Samples {
    /// The value that this share of the samples lies below.
    pub fn quantile(&self, share: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        sorted[((sorted.len() - 1) as f64 * share).round() as usize]
    }

    pub fn median(&self) -> f64 {
        self.quantile(0.5)
    }
}

/// The median, with the lowest and highest sample.
impl fmt::Display for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return Ok(());
        }
        let digits = match self.median() {
            100.0.. => 0,
            10.0.. => 1,
            _ => 2,
        };
        write!(f, "{:.digits$}", self.median())?;
        if self.0.len() > 1 {
            write!(f, " ({:.digits$}–{:.digits$})", self.quantile(0.0), self.quantile(1.0))?;
        }
        Ok(())
    }
}

pub struct Row {
    pub title: &'static str,
    pub unit: &'static str,
    /// The store directly, rclone and fedav.
    pub samples: [Samples; 3],
}

impl Row {
    pub const HEAD: &str = "| Work | Store directly | rclone | fedav | fedav ÷ direct | fedav ÷ rclone |\n| --- | --- | --- | --- | --- | --- |";

    pub fn new(title: &'static str, unit: &'static str) -> Self {
        Self { title, unit, samples: Default::default() }
    }

    pub fn is_rate(&self) -> bool {
        self.unit.ends_with("/s")
    }

    /// fedav's median over another contender's.
    pub fn ratio_to(&self, contender: usize) -> Option<f64> {
        let other = &self.samples[contender];
        (!other.0.is_empty()).then(|| self.samples[2].median() / other.median())
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [direct, rclone, fedav] = &self.samples;
        let [to_direct, to_rclone] =
            [0, 1].map(|other| self.ratio_to(other).map_or_else(String::new, |ratio| format!("{ratio:.2}")));
        write!(
            f,
            "| {}, {} | {direct} | {rclone} | {fedav} | {to_direct} | {to_rclone} |",
            self.title, self.unit
        )
    }
}
