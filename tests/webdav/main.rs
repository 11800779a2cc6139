//! WebDAV through the real binary: the protocol, its limits, and the clients that people mount with.

mod access;
mod clients;
mod dav;
mod files;
mod limits;
mod listings;
mod litter;
mod locks;
mod properties;
mod proxy;
mod replays;
#[path = "../support/mod.rs"]
mod support;
mod trees;
