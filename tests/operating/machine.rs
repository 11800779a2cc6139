//! A Debian machine with systemd, on which a test is root. See tests/rig/machine.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use rustix::process::Signal;

use crate::support::{Server, eventually, fedav, manual, rig, run};

pub struct Machine {
    nspawn: Server,
    init: String,
    folder: tempfile::TempDir,
}

impl Machine {
    /// It trusts the rig's CA. Commands run in `/work`, which is `shared` here.
    pub async fn boot() -> Self {
        let folder = tempfile::tempdir().unwrap();
        run(Command::new("mkdir").args(["system", "work"]).current_dir(&folder));
        let mut command = rig::script("machine");
        command.arg(folder.path().join("system")).arg("--bind=/dev/fuse");
        command.arg(format!("--bind={}/work:/work", folder.path().display()));
        let mut machine = Self {
            nspawn: Server::spawn(&mut command, &folder.path().join("log")),
            init: String::new(),
            folder,
        };
        let children = format!("/proc/{0}/task/{0}/children", machine.nspawn.id());
        eventually("the machine is up", async || {
            assert_eq!(machine.nspawn.exit_status(), None, "the machine halted");
            let child = std::fs::read_to_string(&children).unwrap();
            machine.init = child.split_whitespace().last().unwrap_or_default().into();
            std::fs::read_to_string(format!("/proc/{}/comm", machine.init))
                .is_ok_and(|name| name == "systemd\n")
                && machine.attempt("systemctl is-active sysinit.target", "").0
        })
        .await;
        machine.trust("rig", &std::fs::read_to_string(rig::var("IDP_CA_FILE")).unwrap());
        machine.run("echo \"127.0.0.1 $(hostname)\" >>/etc/hosts");
        machine
    }

    pub fn shared(&self) -> PathBuf {
        self.folder.path().join("work")
    }

    pub fn trust(&self, name: &str, root: &str) {
        self.write(&format!("/usr/local/share/ca-certificates/{name}.crt"), root);
        self.run("update-ca-certificates");
    }

    /// Builds the package from the binary under test, in place of any earlier one. `day` orders the versions.
    pub fn deliver_package(&self, day: u64) {
        self.run("rm -f fedav_*.deb");
        let mut build = Command::new(manual::root().join("packaging/build-deb"));
        build
            .arg(fedav().get_program())
            .arg(self.shared())
            .env("SOURCE_DATE_EPOCH", (day * 86_400).to_string());
        run(&mut build);
    }

    pub fn copy_in(&self, file: impl AsRef<Path>, name: &str) {
        std::fs::copy(file, self.shared().join(name)).unwrap();
    }

    pub fn write(&self, file: &str, text: &str) {
        self.type_into(&format!("cat >{file}"), text);
    }

    #[track_caller]
    pub fn run(&self, script: &str) -> String {
        self.type_into(script, "")
    }

    /// Runs a script that must succeed, and returns all that it printed.
    #[track_caller]
    pub fn type_into(&self, script: &str, typed: &str) -> String {
        let (has_passed, printed) = self.attempt(script, typed);
        assert!(has_passed, "{script}\n{printed}\n{}", self.attempt("journalctl -u fedav -n 30", "").1);
        printed
    }

    pub fn attempt(&self, script: &str, typed: &str) -> (bool, String) {
        let mut shell = Command::new("nsenter");
        shell.args([
            "--all",
            "--target",
            &self.init,
            "bash",
            "-eo",
            "pipefail",
            "-c",
            &format!("cd /work; exec 2>&1\n{script}"),
        ]);
        shell.env_clear().env("PATH", "/usr/local/bin:/usr/sbin:/usr/bin").env("HOME", "/root");
        let mut child =
            shell.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let _ = child.stdin.take().unwrap().write_all(typed.as_bytes());
        let output = child.wait_with_output().unwrap();
        (output.status.success(), String::from_utf8_lossy(&output.stdout).into())
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        // The first signal asks it to halt, and the second, from `Server`, ends it.
        if self.nspawn.exit_status().is_none() {
            self.nspawn.signal(Signal::TERM);
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
    }
}
