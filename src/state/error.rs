//! Why the database gave no answer.

pub(super) type Result<T, E = DbError> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
#[error("database: {cause}")]
pub(crate) struct DbError {
    cause: String,
    is_final: bool,
}

impl DbError {
    pub(crate) fn new(cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), is_final: false }
    }

    /// Whether the database refused the data itself, and would again.
    pub(crate) fn is_final(&self) -> bool {
        self.is_final
    }

    /// Logs the cause, and gives what a user may be told.
    pub(crate) fn report(&self) -> &'static str {
        tracing::warn!(error = %self, "a request needed the database");
        let is_full = self.cause.contains("disk is full") || self.cause.contains("No space left");
        if is_full { "the database's disk is full" } else { "the database is out of reach" }
    }
}

impl From<sqlx::Error> for DbError {
    fn from(error: sqlx::Error) -> Self {
        // PostgreSQL's classes for bad data, broken constraints and exceeded limits.
        let postgres = error.as_database_error().and_then(|error| error.try_downcast_ref());
        let is_final = postgres.is_some_and(|error: &sqlx::postgres::PgDatabaseError| {
            ["22", "23", "54"].iter().any(|class| error.code().starts_with(class))
        });
        Self { cause: error.to_string(), is_final }
    }
}
