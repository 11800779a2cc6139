//! What a bucket cannot hold: SQL tables and their migrations, and the node's keys.

#[macro_use]
mod value;

pub(crate) mod access;
pub(crate) mod acme;
pub(crate) mod arrivals;
pub(crate) mod attempts;
pub(crate) mod backup;
mod batch;
pub(crate) mod checksums;
mod db;
mod driver;
mod error;
pub(crate) mod journal;
pub(crate) mod kept;
pub(crate) mod keys;
pub(crate) mod latches;
pub(crate) mod links;
pub(crate) mod listing;
pub(crate) mod litter;
pub(crate) mod locks;
pub(crate) mod mounts;
pub(crate) mod objects;
pub(crate) mod password_homes;
pub(crate) mod people;
pub(crate) mod portal;
mod postgres;
pub(crate) mod properties;
pub(crate) mod replay;
mod schema;
pub(crate) mod sessions;
mod sqlite;
#[cfg(test)]
pub(crate) mod testing;
pub(crate) mod trust;
pub(crate) mod unfinished_moves;
pub(crate) mod uploads;

pub(crate) use db::{Db, SQLITE_FILE, Tx};
pub(crate) use error::DbError;
use error::Result;
use value::number;
pub(crate) use value::{Row, Value};
