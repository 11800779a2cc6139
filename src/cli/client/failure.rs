//! What went wrong, and the exit code that says so.

use std::cell::Cell;
use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::path::Path;

use http::StatusCode;
use http::header::CONTENT_TYPE;
use reqwest::Response;

use crate::base::outbound::read_reply;
use crate::cli::terminal;
use crate::federation::LoginError;

const MAX_REASON_BYTES: usize = 2048;

pub(super) type Result<T, E = Failure> = std::result::Result<T, E>;

/// The values are exit codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Other = 1,
    Usage = 2,
    Login = 3,
    Denied = 4,
    Missing = 5,
    Unavailable = 6,
    Conflict = 7,
    Full = 8,
    /// What a shell reports for a command that SIGPIPE ended.
    ClosedPipe = 141,
}

impl Kind {
    pub(super) fn because(self, message: impl Display) -> Failure {
        Failure {
            kind: self,
            message: message.to_string(),
            is_final: matches!(self, Self::Login | Self::ClosedPipe),
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(super) struct Failure {
    pub(super) kind: Kind,
    message: String,
    /// Going on would only repeat it, and might send the password again.
    is_final: bool,
}

impl Failure {
    pub(super) fn local(path: &Path, error: io::Error) -> Self {
        let failure = Self::from(error);
        Self { message: format!("{}: {}", path.display(), failure.message), ..failure }
    }

    pub(super) fn ending(self) -> Self {
        Self { is_final: true, ..self }
    }

    pub(super) fn adding(self, advice: &str) -> Self {
        Self { message: format!("{}; {advice}", self.message), ..self }
    }

    pub(super) fn folder(name: impl Display) -> Self {
        Kind::Conflict.because(format!("{name} is a folder; use --recursive"))
    }

    pub(super) fn exists(name: impl Display) -> Self {
        Kind::Conflict.because(format!("{name} exists"))
    }

    /// A server's refusal, with its reason if it gave one in plain text.
    pub(super) async fn of(reply: Response) -> Self {
        let kind = match reply.status().as_u16() {
            401 | 403 => Kind::Denied,
            404 | 410 => Kind::Missing,
            405 | 409 | 412 | 423 => Kind::Conflict,
            413 | 507 => Kind::Full,
            408 | 429 | 500 | 502..=504 => Kind::Unavailable,
            _ => Kind::Other,
        };
        let mut message = format!(
            "{}{}: {}",
            reply.url().origin().ascii_serialization(),
            reply.url().path(),
            reply.status()
        );
        if reply.headers().get(CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"text/plain"))
            && let Ok(reason) = read_reply(reply, MAX_REASON_BYTES).await
        {
            message = format!("{message}: {}", String::from_utf8_lossy(&reason).trim());
        }
        kind.because(message)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        let kind = match error.kind() {
            ErrorKind::NotFound => Kind::Missing,
            ErrorKind::PermissionDenied => Kind::Denied,
            ErrorKind::AlreadyExists | ErrorKind::IsADirectory | ErrorKind::NotADirectory => Kind::Conflict,
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => Kind::Full,
            ErrorKind::BrokenPipe => Kind::ClosedPipe,
            _ => Kind::Other,
        };
        kind.because(error)
    }
}

impl From<LoginError> for Failure {
    fn from(error: LoginError) -> Self {
        match error {
            LoginError::Unreachable(_) => Kind::Unavailable.because(error),
            LoginError::Failed(_) => Kind::Unavailable.because(error).ending(),
            _ => Kind::Login.because(error),
        }
    }
}

/// Accepts the reply to a change. A 207 lists what failed, so it is no success.
pub(super) async fn require_done(reply: Response) -> Result<()> {
    match reply.status() {
        StatusCode::OK | StatusCode::CREATED | StatusCode::NO_CONTENT => Ok(()),
        StatusCode::MULTI_STATUS => Err(Kind::Other.because(format!("{}: some members remain", reply.url()))),
        _ => Err(Failure::of(reply).await),
    }
}

/// Lets a command go on after one file has failed. The first failure decides the exit code.
#[derive(Default)]
pub(super) struct Tally(Cell<Option<Kind>>);

impl Tally {
    pub(super) fn report(&self, failure: &Failure) {
        if failure.kind != Kind::ClosedPipe {
            eprintln!("fedav: {}", terminal::printable(&failure.message));
        }
        self.0.set(self.0.get().or(Some(failure.kind)));
    }

    /// Reports a failure, unless it must end the command.
    pub(super) fn go_on(&self, outcome: Result<()>) -> Result<()> {
        match &outcome {
            Err(failure) if !failure.is_final => {
                self.report(failure);
                Ok(())
            }
            _ => outcome,
        }
    }

    pub(super) fn exit_code(&self) -> u8 {
        self.0.get().map_or(0, |kind| kind as u8)
    }
}

pub(super) async fn require_status(reply: Response, status: StatusCode) -> Result<Response> {
    if reply.status() == status { Ok(reply) } else { Err(Failure::of(reply).await) }
}
