//! The command-line client, through the real binary.

#[path = "../support/mod.rs"]
mod support;

mod arranging;
mod downloads;
mod files;
mod hostile;
mod login;
mod object_store;
mod terminal;
mod transfers;
mod user;
mod wiretap;
