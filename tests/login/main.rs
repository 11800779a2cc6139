//! Logging in through the real binary: at the rig's IdPs, and at mocks for faults and for IdPs that cannot run here.

mod answers;
mod assurance;
mod fake_idp;
mod forgeries;
mod identity;
mod mapping;
mod pages;
mod registration;
mod retries;
mod rig_idps;
mod rollover;
#[path = "../support/mod.rs"]
mod support;
mod walk;

const WHOAMI: &str = "/.fedav/whoami";
