//! The log on standard error and the audit file. Threads of their own do the writing.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use parking_lot::Mutex;
use tracing::Level;
use tracing_appender::non_blocking::{NonBlocking, NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use crate::config::server::{LogFormat, Server};
use crate::config::{Apply, KeyError};
use crate::state::keys::give_to_folders_owner;

const DEFAULT_LEVELS: &str = "warn,fedav=info,audit=info";
const QUEUED_LINES: usize = 8192;

static WRITERS: Mutex<Vec<WorkerGuard>> = Mutex::new(Vec::new());
static AUDIT_FILE: Mutex<Option<File>> = Mutex::new(None);

/// The first call in a process decides the format.
pub(crate) fn start(server: &Server) -> Result<(), String> {
    if !WRITERS.lock().is_empty() {
        return Ok(());
    }
    let levels = std::env::var("FEDAV_LOG").unwrap_or_else(|_| DEFAULT_LEVELS.into());
    let levels: Targets = levels.parse().map_err(|error| format!("FEDAV_LOG: {error}"))?;
    let plain = tracing_subscriber::fmt::layer().with_ansi(false).with_writer(queued(OneLine(io::stderr())));
    let main = match server.log_format {
        LogFormat::Text => plain.boxed(),
        LogFormat::Json => plain.json().flatten_event(true).with_span_list(false).boxed(),
    };
    let audit = server.audit_log.is_some().then(audit_layer);
    tracing_subscriber::registry()
        .with(main.with_filter(levels))
        .with(audit)
        .try_init()
        .map_err(|error| error.to_string())
}

/// For a command that changes state and serves nothing. Blocks.
pub(crate) fn start_audit_only(server: &Server) -> Result<(), super::StartError> {
    if let Some(path) = &server.audit_log {
        open_audit_file(path)?();
        tracing_subscriber::registry().with(audit_layer()).try_init()?;
    }
    Ok(())
}

fn audit_layer<S: tracing::Subscriber + for<'a> LookupSpan<'a>>() -> impl Layer<S> {
    // The second target lets the request's span through, which carries its id.
    let audited =
        Targets::new().with_target("audit", Level::INFO).with_target("fedav::server::exchange", Level::ERROR);
    let json = tracing_subscriber::fmt::layer().json().flatten_event(true).with_span_list(false);
    json.with_level(false).with_target(false).with_writer(queued(AuditFile)).with_filter(audited)
}

/// Opens the audit file anew, so that it can be rotated. Blocks.
pub(crate) fn open_audit_file(path: &Path) -> Result<Apply, KeyError> {
    let is_new = !path.exists();
    let file = OpenOptions::new().create(true).append(true).mode(0o600).open(path);
    let file =
        file.and_then(|file| if is_new { give_to_folders_owner(path).map(|()| file) } else { Ok(file) });
    let file =
        file.map_err(|error| KeyError::new("server.audit_log", format!("{}: {error}", path.display())))?;
    Ok(Box::new(|| *AUDIT_FILE.lock() = Some(file)))
}

/// Writes what is still queued, before the process ends.
pub(crate) fn finish() {
    WRITERS.lock().clear();
}

fn queued(writer: impl Write + Send + 'static) -> NonBlocking {
    let (queue, guard) =
        NonBlockingBuilder::default().lossy(false).buffered_lines_limit(QUEUED_LINES).finish(writer);
    WRITERS.lock().push(guard);
    queue
}

struct AuditFile;

impl Write for AuditFile {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if let Some(file) = AUDIT_FILE.lock().as_mut()
            && let Err(error) = file.write_all(line)
        {
            writeln!(io::stderr(), "fedav: cannot write to the audit log: {error}")?;
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Gets one event per write, and keeps text in it from starting a line or steering a terminal.
struct OneLine<W>(W);

impl<W: Write> Write for OneLine<W> {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let line = String::from_utf8_lossy(event.trim_ascii_end()).replace(char::is_control, " ") + "\n";
        self.0.write_all(line.as_bytes()).map(|()| event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_cannot_forge_a_line() {
        let mut log = OneLine(Vec::new());
        log.write_all(b"name=a\nINFO login\x1b[2J\n").unwrap();
        assert_eq!(log.0, b"name=a INFO login [2J\n");
    }
}
