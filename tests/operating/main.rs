//! An operator's first hour: the package, certificates, a proxy, `fedav check`, upgrades, and the manual itself.

mod acme;
mod certificates;
mod check;
mod guide;
mod machine;
mod manual;
mod pebble;
mod proxy;
#[path = "../support/mod.rs"]
mod support;
mod upgrade;

use support::Setup;

/// Whether a command succeeded, and all that it printed.
async fn outcome(setup: &Setup, arguments: &[&str]) -> (bool, String) {
    let output = tokio::process::Command::from(setup.command(arguments)).output().await.unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[track_caller]
fn assert_says(text: &str, words: &str) {
    assert!(text.contains(words), "not {words:?} in:\n{text}");
}
