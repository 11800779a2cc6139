//! `fedav bridge` and `fedav demo`, through the real binary.

#[path = "../support/mod.rs"]
mod support;

mod demo;
mod institute;
mod ldap;
mod limits;
mod outside_provider;
mod requests;
mod sources;
mod user_file;
