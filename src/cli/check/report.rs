//! The lines that `fedav check` prints, and its exit code.

use std::process::ExitCode;

use crate::cli::{Outcome, terminal};
use crate::federation::Finding;

#[derive(Default)]
pub(super) struct Report {
    failed: Vec<String>,
}

impl Report {
    pub(super) fn add(&mut self, subject: &str, findings: impl IntoIterator<Item = Finding>) {
        for finding in findings {
            let (verdict, text) = match &finding {
                Ok(text) => ("ok", text),
                Err(text) => ("FAILED", text),
            };
            say(verdict, subject, text);
            if finding.is_err() && !self.failed.iter().any(|known| known == subject) {
                self.failed.push(subject.to_owned());
            }
        }
    }

    pub(super) fn warn(&self, subject: &str, warnings: impl IntoIterator<Item = String>) {
        warnings.into_iter().for_each(|warning| say("warn", subject, &warning));
    }

    pub(super) fn finish(self) -> Outcome {
        match self.failed.is_empty() {
            true => Ok(ExitCode::SUCCESS),
            false => Err(format!("these checks failed: {}", self.failed.join(", ")).into()),
        }
    }
}

fn say(verdict: &str, subject: &str, text: &str) {
    // Without a reader, the exit code still tells.
    let _ = terminal::print(&format!("{verdict:6} {subject}: {}", terminal::printable(text)));
}
