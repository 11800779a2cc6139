//! What operators are told of trust.

pub(super) mod explain;
pub(super) mod graph;
mod registration;
pub(super) mod table;
pub(super) mod warnings;
