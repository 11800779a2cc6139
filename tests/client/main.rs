//! `fedav login`, `ls`, `get`, `put` and `rm`, through the real binary.

#[path = "../support/mod.rs"]
mod support;

mod downloads;
mod files;
mod hostile;
mod login;
mod object_store;
mod terminal;
mod user;
mod wiretap;
