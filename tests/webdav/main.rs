//! WebDAV through the real binary: the protocol, its limits, and the clients that people mount with.

mod access;
mod clients;
mod cors;
mod dav;
mod depth;
mod files;
mod leniency;
mod limits;
mod listings;
mod litter;
mod locks;
mod properties;
mod proxy;
mod ranges;
mod replays;
#[path = "../support/mod.rs"]
mod support;
mod times;
mod trees;
#[path = "../portal/visitor.rs"]
mod visitor;
