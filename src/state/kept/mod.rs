//! The index of deleted and overwritten files.

pub(crate) mod denials;
pub(crate) mod files;
pub(crate) mod moves;
pub(crate) mod rules;
pub(crate) mod scopes;
