//! Several nodes on one PostgreSQL, behind nginx in round robin.

mod nodes;
mod resumable;
mod servers;
mod soak;
#[path = "../support/mod.rs"]
mod support;
mod workload;
