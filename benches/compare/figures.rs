//! Samples, their medians, and tables.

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
    /// One for each column. The last is measured against the others.
    pub samples: Vec<Samples>,
}

impl Row {
    pub fn is_rate(&self) -> bool {
        self.unit.ends_with("/s")
    }

    /// The last column's median over another's.
    pub fn ratio_to(&self, column: usize) -> Option<f64> {
        let (own, other) = (self.samples.last()?, &self.samples[column]);
        (!other.0.is_empty()).then(|| own.median() / other.median())
    }
}

/// It is printed as it grows.
pub struct Table {
    columns: usize,
    pub rows: Vec<Row>,
}

impl Table {
    pub fn new(columns: &[&str]) -> Self {
        let (own, others) = columns.split_last().unwrap();
        let ratios: String = others.iter().map(|other| format!(" {own} ÷ {other} |")).collect();
        println!("\n| Work | {} |{ratios}\n|{}", columns.join(" | "), " --- |".repeat(2 * columns.len()));
        Self { columns: columns.len(), rows: Vec::new() }
    }

    pub fn row(&self, title: &'static str, unit: &'static str) -> Row {
        Row { title, unit, samples: vec![Samples::default(); self.columns] }
    }

    /// Each round begins with another column, so that none always follows the same one.
    pub fn turns(&self, rounds: usize) -> impl Iterator<Item = usize> + use<> {
        let columns = self.columns;
        (0..rounds).flat_map(move |round| (round..round + columns).map(move |turn| turn % columns))
    }

    pub fn add(&mut self, row: Row) {
        let ratio = |column| row.ratio_to(column).map_or_else(String::new, |ratio| format!("{ratio:.2}"));
        let cells = row.samples.iter().map(Samples::to_string).chain((0..self.columns - 1).map(ratio));
        println!("| {}, {} | {} |", row.title, row.unit, cells.collect::<Vec<_>>().join(" | "));
        self.rows.push(row);
    }

    /// Adds a row whose every sample is one call of `sample`, unless `FEDAV_BENCH_ROWS` leaves it out.
    pub async fn measure(
        &mut self,
        title: &'static str,
        unit: &'static str,
        rounds: usize,
        mut sample: impl AsyncFnMut(usize) -> f64,
    ) {
        if is_wanted(title) {
            let mut row = self.row(title, unit);
            for column in self.turns(rounds) {
                row.samples[column].0.push(sample(column).await);
            }
            self.add(row);
        }
    }
}

pub fn is_wanted(title: &str) -> bool {
    title.contains(&std::env::var("FEDAV_BENCH_ROWS").unwrap_or_default())
}
