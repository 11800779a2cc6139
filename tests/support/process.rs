//! Child processes, ports and waiting.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

const PATIENCE: Duration = Duration::from_secs(60);

/// A child process that ends with the test. Its output goes to a file, shown if the test fails.
pub struct Server {
    child: Child,
    log: PathBuf,
}

impl Server {
    pub fn spawn(command: &mut Command, log: &Path) -> Self {
        let output = File::options().create(true).append(true).open(log).unwrap();
        command.stdin(Stdio::null()).stdout(output.try_clone().unwrap()).stderr(output);
        let child = command.spawn().unwrap_or_else(|error| panic!("{:?}: {error}", command.get_program()));
        Self { child, log: log.to_owned() }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    /// A figure from /proc in KiB: `VmRSS` is memory now, `VmHWM` its peak.
    pub fn memory_kib(&self, figure: &str) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with(figure)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        self.child.wait().unwrap();
    }

    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().unwrap()
    }

    /// Waits until the process listens on `port`, and fails at once if it ends instead.
    pub async fn await_listening(&mut self, port: u16) {
        eventually("the server listens", async || {
            assert_eq!(self.exit_status(), None, "the server ended");
            is_open(port).await
        })
        .await;
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // SIGTERM first, so that a server can take its own children along.
        if self.exit_status().is_none() {
            self.signal(Signal::TERM);
            let deadline = Instant::now() + Duration::from_secs(1);
            while self.exit_status().is_none() && Instant::now() < deadline {
                std::thread::sleep(Duration::from_millis(5));
            }
        }
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(25)..].join("\n");
            eprintln!("--- end of {}\n{tail}", self.log.display());
        }
    }
}

/// A port below the kernel's own range that no other test gets while this process lives.
pub fn free_port() -> u16 {
    let claims =
        std::env::temp_dir().join(format!("fedav-test-ports-{}", rustix::process::getuid().as_raw()));
    std::fs::create_dir_all(&claims).unwrap();
    loop {
        let port = rand::random_range(20_000..32_000);
        let claim = File::create(claims.join(port.to_string())).unwrap();
        if claim.try_lock().is_ok() && is_unused(port) {
            std::mem::forget(claim);
            return port;
        }
    }
}

/// A child that another thread is starting holds a copy of this socket until its `exec`. So it must
/// not listen: only then may the port's server bind beside it.
fn is_unused(port: u16) -> bool {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind(([127, 0, 0, 1], port).into()).is_ok()
}

/// Lower-case letters and digits, fit for a folder, a key or an SQL name.
pub fn unique_name() -> String {
    format!("t{:016x}", rand::random::<u64>())
}

/// Polls until `holds`, and fails after a minute.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds().await {
        assert!(Instant::now() < deadline, "waited in vain until {what}");
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
}

/// Waits for a new second and returns it, so that all earlier changes lie before it.
pub async fn next_second() -> u64 {
    let since_1970 = std::time::UNIX_EPOCH.elapsed().unwrap();
    // A file system's clock may lag by a tick.
    tokio::time::sleep(
        Duration::from_secs(since_1970.as_secs() + 1) - since_1970 + Duration::from_millis(20),
    )
    .await;
    since_1970.as_secs() + 1
}

pub async fn await_port(port: u16) {
    eventually("the port is open", async || is_open(port).await).await;
}

async fn is_open(port: u16) -> bool {
    tokio::net::TcpStream::connect(("127.0.0.1", port)).await.is_ok()
}

/// Runs a command that must succeed, and returns its standard output. Blocks.
pub fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{:?}: {error}", command.get_program()));
    let printed = String::from_utf8_lossy(&output.stdout).into_owned();
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {}\n{printed}{complaint}", output.status);
    printed
}
