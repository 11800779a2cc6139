//! Browser logins and what they lead to.

pub(crate) mod app_passwords;
pub(crate) mod sessions;
pub(crate) mod tickets;
