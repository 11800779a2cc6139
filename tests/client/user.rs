//! A person with a home folder, who runs the client there.

use std::path::PathBuf;
use std::process::{Output, Stdio};

use bytes::Bytes;
use tokio::process::Command;

use crate::support::{fedav, rig};

pub struct User {
    address: String,
    pub home: tempfile::TempDir,
}

impl User {
    pub fn new(address: &str) -> Self {
        Self { address: address.into(), home: tempfile::tempdir().unwrap() }
    }

    pub fn alice() -> Self {
        Self::new("alice@alpha.example")
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.file(name).parent().unwrap()).unwrap();
        std::fs::write(self.file(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.file(name)).unwrap()
    }

    /// Gives a command this user's environment, with the right password.
    pub fn prepare(&self, mut command: Command) -> Command {
        command.env_clear().current_dir(self.home.path()).stdin(Stdio::null()).kill_on_drop(true);
        command.env("HOME", self.home.path()).env("FEDAV_USER", &self.address);
        command
            .env("FEDAV_CA_FILE", rig::var("IDP_CA_FILE"))
            .env("FEDAV_DNS_SERVER", rig::var("IDP_DNS_SERVER"));
        command.env("FEDAV_PASSWORD", rig::password(&self.address));
        command
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.prepare(fedav().into());
        command.args(arguments);
        command
    }

    pub async fn run(&self, arguments: &[&str]) -> Ended {
        Ended::of(&mut self.command(arguments)).await
    }
}

pub struct Ended(Output);

impl Ended {
    pub async fn of(command: &mut Command) -> Self {
        Self(command.output().await.unwrap())
    }

    pub fn is_ok(&self) -> bool {
        self.0.status.success()
    }

    /// Standard output, of a command that succeeded.
    #[track_caller]
    pub fn ok(self) -> String {
        assert!(self.0.status.success(), "{:?}", self.0);
        String::from_utf8(self.0.stdout).unwrap()
    }

    #[track_caller]
    pub fn fails(self, code: i32, words: &str) {
        let complaint = String::from_utf8_lossy(&self.0.stderr);
        assert!(
            self.0.status.code() == Some(code) && complaint.contains(words),
            "{}: {complaint}",
            self.0.status
        );
    }
}

/// A gateway's configuration with a home for everyone in `store`, and a folder that nobody may write.
pub fn mounts(store: &tempfile::TempDir) -> String {
    let store = store.path().display();
    format!(
        "[[mount]]\npath = '/home'\nurl = 'file://{store}/{{user}}'\nwrite = ['*']\nquota = '8 MiB'\n\
         [[mount]]\npath = '/fixed'\nurl = 'file://{store}'\nread = ['*']\n"
    )
}

pub fn answer(status: u16, headers: &[(&str, &str)], body: impl Into<Bytes>) -> http::Response<Bytes> {
    let head = headers
        .iter()
        .fold(http::Response::builder().status(status), |head, (name, value)| head.header(*name, *value));
    head.body(body.into()).unwrap()
}

/// A PROPFIND's reply. A path that ends in a slash is a folder's.
pub fn multistatus(paths: &[&str]) -> String {
    let member = |path: &&str| {
        let property = match path.ends_with('/') {
            true => "<resourcetype><collection/></resourcetype>",
            false => "<getcontentlength>1</getcontentlength>",
        };
        format!(
            "<response><href>{path}</href><propstat><prop>{property}</prop><status>HTTP/1.1 200 OK</status></propstat></response>"
        )
    };
    format!("<multistatus xmlns='DAV:'>{}</multistatus>", paths.iter().map(member).collect::<String>())
}
