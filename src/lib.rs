//! fedav: a WebDAV gateway with federated login. `docs/architecture.md` is the map.

// Without `main`, the fuzzer's build leaves out all but the parsers.
#![cfg_attr(fuzzing, allow(dead_code, unused_imports))]

mod access;
mod auth;
mod base;
mod bridge;
mod cli;
mod config;
mod dav;
mod federation;
mod namespace;
mod portal;
mod saml;
mod server;
mod state;
mod store;
mod trust;
mod web;

/// Runs the command line. The crate is a library only so that the fuzzer can reach its parsers.
#[doc(hidden)]
#[cfg(not(fuzzing))]
pub fn main() -> std::process::ExitCode {
    cli::main()
}

/// The fuzzer's way to the parsers that fedav wrote itself.
#[cfg(fuzzing)]
pub fn parser(name: &str) -> Option<fn(&[u8])> {
    Some(match name {
        "webdav" => dav::exercise_parsers,
        "naptr" => federation::discover::exercise_naptr,
        "advertisement" => trust::exercise_advertisement,
        "form" => federation::login::exercise_form,
        "gate" => saml::exercise_gate,
        _ => return None,
    })
}
