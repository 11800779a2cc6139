//! `fedav login`, `ls`, `get`, `put` and `rm`, through the real binary.

#[path = "../support/mod.rs"]
mod support;

#[allow(dead_code, reason = "the tests of federated stores use the rest")]
#[path = "../providers/apache.rs"]
mod apache;
mod downloads;
mod files;
mod hostile;
mod login;
mod object_store;
mod terminal;
mod user;
mod wiretap;
