//! A Debian machine on which a test is root. See tests/rig/machine.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::support::{Server, eventually, fedav, manual, rig, run};

/// All its processes end with it.
pub struct Machine {
    unshare: Server,
    init: String,
    folder: tempfile::TempDir,
}

impl Machine {
    /// It trusts the rig's CA. Commands run in `/operator`, which is `shared` here.
    pub async fn boot() -> Self {
        let folder = tempfile::tempdir().unwrap();
        run(Command::new("mkdir").args(["system", "shared"]).current_dir(&folder));
        let mut command = rig::script("machine");
        command.args([folder.path().join("system"), folder.path().join("shared")]);
        let unshare = Server::spawn(&mut command, &folder.path().join("log"));
        let mut machine = Self { unshare, init: String::new(), folder };
        let children = format!("/proc/{0}/task/{0}/children", machine.unshare.id());
        eventually("the machine is up", async || {
            assert_eq!(machine.unshare.exit_status(), None, "the machine halted");
            machine.init = std::fs::read_to_string(&children).unwrap().trim().into();
            // Before that, a command would change the real system.
            Path::new(&format!("/proc/{}/root/run/machine-is-up", machine.init)).exists()
        })
        .await;
        machine.trust("rig", &std::fs::read_to_string(rig::var("IDP_CA_FILE")).unwrap());
        machine.run("echo \"127.0.0.1 $(hostname)\" >>/etc/hosts");
        machine
    }

    pub fn shared(&self) -> PathBuf {
        self.folder.path().join("shared")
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
        assert!(has_passed, "{script}\n{printed}\n{}", self.attempt("tail -30 /run/fedav.journal", "").1);
        printed
    }

    pub fn attempt(&self, script: &str, typed: &str) -> (bool, String) {
        let mut shell = Command::new("nsenter");
        shell.args(["--mount", "--pid", "--root", "--wd", "--target", &self.init]);
        shell.args(["bash", "-eo", "pipefail", "-c", &format!("cd /operator; exec 2>&1\n{script}")]);
        shell.env_clear().env("PATH", "/usr/local/bin:/usr/sbin:/usr/bin").env("HOME", "/root");
        let mut child =
            shell.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let _ = child.stdin.take().unwrap().write_all(typed.as_bytes());
        let output = child.wait_with_output().unwrap();
        (output.status.success(), String::from_utf8_lossy(&output.stdout).into())
    }
}
