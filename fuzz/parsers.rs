//! One binary for all parsers, since each would link the whole crate. `FEDAV_PARSER` picks one.
#![no_main]

use std::sync::LazyLock;

static PARSER: LazyLock<fn(&[u8])> = LazyLock::new(|| {
    let name = std::env::var("FEDAV_PARSER").unwrap_or_default();
    fedav::parser(&name).expect("FEDAV_PARSER names a folder in fuzz/seeds")
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| PARSER(data));
