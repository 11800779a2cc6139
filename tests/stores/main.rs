//! Stores and the namespace, through the real binary.

#[path = "../support/mod.rs"]
mod support;

#[path = "../portal/visitor.rs"]
mod visitor;

mod archives;
mod attributes;
mod checksums;
mod clouds;
mod common;
mod costs;
mod direct;
mod disks;
mod existing;
mod faults;
mod local;
mod model;
mod mounts;
mod names;
mod nodes;
mod operations;
mod postgres;
mod presumption;
mod proxy;
mod recovery;
mod redirects;
mod repeats;
mod resumable;
mod rewind;
mod trees;
mod undo;
mod upgrade;
mod uploads;
