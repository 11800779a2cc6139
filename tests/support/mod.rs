//! What the integration tests share: the real binary, signed-in clients and the rig's servers.
#![allow(dead_code, unused_imports, reason = "each test binary uses its own part of this module")]

mod client;
mod disk;
mod mock;
mod node;
mod place;
mod process;
mod rclone;
pub mod rig;

pub use client::{Client, LOCK, Reply, Sending};
pub use disk::Disk;
pub use mock::{Mock, mock, mock_tls};
pub use node::{Node, SHARED_ORIGIN, Setup, fedav};
pub use place::{Kind, Place};
pub use process::{Server, await_port, eventually, free_port, run, unique_name};
pub use rclone::rclone;

/// Runs litmus against a folder and asserts that all 104 tests pass, with none skipped.
pub async fn assert_litmus_passes(url: &str, user: &str, password: &str) {
    let folder = tempfile::tempdir().unwrap();
    let mut litmus = tokio::process::Command::new("litmus");
    let output = litmus.args(["-k", url, user, password]).current_dir(folder.path()).output().await.unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    let passed: usize = regex::Regex::new(r"tests run: (\d+) passed")
        .unwrap()
        .captures_iter(&report)
        .map(|summary| summary[1].parse::<usize>().unwrap())
        .sum();
    assert!(passed == 104 && !report.contains("SKIPPED") && !report.contains("FAIL"), "{report}");
}
