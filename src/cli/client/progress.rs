//! A transfer's progress bar, drawn only if standard error is a terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::base::path::TreePath;
use crate::cli::terminal;

const LAYOUT: &str = "{msg:24!} {wide_bar} {bytes}/{total_bytes} {bytes_per_sec} {eta}";

pub(super) fn bar(path: &TreePath) -> ProgressBar {
    ProgressBar::no_length()
        .with_style(ProgressStyle::with_template(LAYOUT).unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(terminal::printable(path.name().unwrap_or_default()))
        .with_finish(ProgressFinish::Abandon)
}
