//! Stores and the namespace, through the real binary.

#[path = "../support/mod.rs"]
mod support;

mod common;
mod costs;
mod direct;
mod existing;
mod faults;
mod local;
mod model;
mod mounts;
mod nodes;
mod proxy;
mod trees;
mod uploads;
