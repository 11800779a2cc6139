//! The programs that make the load, and what the kernel knows about a process.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use base64::Engine;
use rand::RngCore;
use tokio::task::block_in_place;

use crate::support::{rig, run};

pub const USER: &str = "alice@alpha.example";
const LOAD_SECONDS: &str = "3s";

const WRK_SCRIPT: &str = r#"
local requests, turn = {}, 0
function init(args)
  wrk.method = args[1]
  if wrk.method == "PUT" then wrk.body = string.rep("x", 4096) end
  for target in io.lines(args[2]) do requests[#requests + 1] = wrk.format(nil, target) end
end
function request()
  turn = turn % #requests + 1
  return requests[turn]
end
"#;

pub fn hardware() -> String {
    let processors = fs::read_to_string("/proc/cpuinfo").unwrap();
    let models: Vec<_> = processors.lines().filter_map(|line| line.strip_prefix("model name\t: ")).collect();
    format!("{} cores of {}", models.len(), models.first().unwrap_or(&"an unnamed processor"))
}

fn authorization() -> String {
    let login = base64::engine::general_purpose::STANDARD.encode(format!("{USER}:{}", rig::password(USER)));
    format!("Authorization: Basic {login}")
}

/// Requests per second from 16 connections that go round `urls`. Any failed request stops the run.
pub fn wrk(method: &str, urls: &[String], signed_in: bool) -> f64 {
    let folder = tempfile::tempdir().unwrap();
    let origin = url::Url::parse(&urls[0]).unwrap().origin().ascii_serialization();
    let targets: Vec<_> = urls.iter().map(|url| &url[origin.len()..]).collect();
    fs::write(folder.path().join("targets"), targets.join("\n")).unwrap();
    fs::write(folder.path().join("script.lua"), WRK_SCRIPT).unwrap();
    let mut wrk = Command::new("wrk");
    wrk.current_dir(folder.path()).args(["-t1", "-c16", "-d", LOAD_SECONDS, "-s", "script.lua"]);
    if signed_in {
        wrk.args(["-H", &authorization()]);
    }
    let report = block_in_place(|| run(wrk.args([&origin, "--", method, "targets"])));
    assert!(!report.contains("Non-2xx") && !report.contains("Socket errors"), "{report}");
    report.lines().find_map(|line| line.strip_prefix("Requests/sec:")).unwrap().trim().parse().unwrap()
}

/// Sends `upload`, or else downloads. Returns the bytes moved and the seconds taken.
pub async fn curl(url: &str, upload: Option<&Path>, signed_in: bool) -> (u64, f64) {
    curl_with(url, upload, signed_in, &[]).await
}

pub async fn curl_with(url: &str, upload: Option<&Path>, signed_in: bool, flags: &[&str]) -> (u64, f64) {
    let mut curl = tokio::process::Command::new("curl");
    curl.args(flags).args([
        "--cacert",
        &rig::var("IDP_CA_FILE"),
        "-fsS",
        "--noproxy",
        "*",
        "-o",
        "/dev/null",
        url,
        "-w",
    ]);
    match upload {
        Some(file) => curl.args(["%{size_upload}", "-T"]).arg(file),
        None => curl.arg("%{size_download}"),
    };
    if signed_in {
        curl.args(["-H", &authorization()]);
    }
    let (output, seconds) = timed(async { curl.output().await.unwrap() }).await;
    assert!(output.status.success(), "{url}: {}", String::from_utf8_lossy(&output.stderr));
    (String::from_utf8_lossy(&output.stdout).parse().unwrap(), seconds)
}

pub async fn timed<T>(work: impl Future<Output = T>) -> (T, f64) {
    let start = Instant::now();
    (work.await, start.elapsed().as_secs_f64())
}

pub fn random_file(mebibytes: usize) -> tempfile::NamedTempFile {
    let (mut file, mut block) = (tempfile::NamedTempFile::new().unwrap(), vec![0; 1 << 20]);
    rand::rng().fill_bytes(&mut block);
    (0..mebibytes).for_each(|_| file.write_all(&block).unwrap());
    file.as_file().sync_all().unwrap();
    file
}

/// With the time of its children, running or ended.
pub fn cpu_seconds(process: u32) -> f64 {
    let read = |file: &str| fs::read_to_string(format!("/proc/{process}/{file}")).unwrap_or_default();
    let (status, children) = (read("stat"), read(&format!("task/{process}/children")));
    let user_and_system = status.rsplit(") ").next().unwrap().split(' ').skip(11).take(4);
    let running: f64 = children.split_whitespace().map(|child| cpu_seconds(child.parse().unwrap())).sum();
    running + user_and_system.map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / 100.0
}
