//! The ways to a store that are compared.

use std::process::Command;
use std::time::Duration;

use http::Method;
use rustix::process::Signal;

use crate::bucket::Bucket;
use crate::support::rig::{password, var};
use crate::support::{Client, LOCK, Node, Place, Sending, Server, Setup, free_port};
use crate::tools::{USER, timed};

/// The fastest settings found that still store a file before they acknowledge it.
const RCLONE_FLAGS: &str = "--vfs-cache-mode off --use-server-modtime --no-checksum --transfers 16 --checkers 16 \
    --s3-no-check-bucket --s3-no-head --s3-disable-checksum --s3-use-unsigned-payload true --s3-chunk-size 16M";
const RCLONE_NEAR: &str = "--s3-upload-concurrency 4 --vfs-read-chunk-size 0";
const RCLONE_FAR: &str = "--s3-upload-concurrency 8 --vfs-read-chunk-size 16M --vfs-read-chunk-streams 8";

/// Without `getcontenttype`, for which rclone would ask the store about each file.
const PROPERTIES: &str = r#"<propfind xmlns="DAV:"><prop><resourcetype/><getcontentlength/><getlastmodified/><getetag/></prop></propfind>"#;

pub enum Contender {
    Direct(Bucket),
    /// rclone, Apache or nginx.
    Dav {
        server: Server,
        client: Client,
        _folder: tempfile::TempDir,
    },
    Fedav {
        node: Node,
        client: Client,
    },
}

impl Contender {
    /// It asks for no login, which spares it a hash per request.
    pub async fn rclone(place: &Place, far: bool) -> Self {
        let (port, folder) = (free_port(), tempfile::tempdir().unwrap());
        let mut rclone = Command::new(format!("{}/rclone", var("STORES_BIN")));
        rclone
            .args([
                "serve",
                "webdav",
                &format!(":s3:{}/{}", place.bucket, place.prefix),
                "--baseurl",
                "/files",
            ])
            .args(["--config", "", "--addr", &format!("127.0.0.1:{port}"), "--s3-provider", "Ceph"])
            .args(["--s3-endpoint", &place.endpoint, "--s3-access-key-id", &var("S3_ACCESS_KEY")])
            .args(["--s3-secret-access-key", &var("S3_SECRET_KEY")])
            .args(RCLONE_FLAGS.split_whitespace())
            .args(if far { RCLONE_FAR } else { RCLONE_NEAR }.split(' '))
            .env_remove("AWS_CA_BUNDLE");
        let mut server = Server::spawn(&mut rclone, &folder.path().join("rclone.log"));
        server.await_listening(port).await;
        Self::Dav { server, client: Client::new(&format!("http://127.0.0.1:{port}"), None), _folder: folder }
    }

    /// With a federated session, a rule on an attribute, and another user's lock to check against.
    pub async fn fedav(place: &Place) -> Self {
        Self::fedav_with(Setup::new(), "", place, "").await
    }

    pub async fn fedav_with(setup: Setup, settings: &str, place: &Place, mount_keys: &str) -> Self {
        let mount = place.mount_with("/files", "", &format!("write = ['isMemberOf=physics']\n{mount_keys}"));
        let node = setup.start(&format!("{settings}{mount}")).await;
        node.user("bob@beta.example").request("LOCK", "/files/locked").body(LOCK).reply().await;
        let client = node.client(USER, &password(USER));
        client.put("/files/locked", "").await.expect(423);
        Self::Fedav { node, client }
    }

    pub fn server(&self) -> Option<&Server> {
        match self {
            Self::Direct(_) => None,
            Self::Dav { server, .. } => Some(server),
            Self::Fedav { node, .. } => Some(&node.server),
        }
    }

    pub fn client(&self) -> Option<&Client> {
        match self {
            Self::Direct(_) => None,
            Self::Dav { client, .. } | Self::Fedav { client, .. } => Some(client),
        }
    }

    pub fn node(&self) -> &Node {
        let Self::Fedav { node, .. } = self else { panic!("this is not fedav") };
        node
    }

    pub fn needs_login(&self) -> bool {
        matches!(self, Self::Fedav { .. })
    }

    pub async fn url(&self, method: Method, path: &str) -> String {
        match self {
            Self::Direct(bucket) => bucket.signed_url(method, path).await,
            Self::Dav { client, .. } | Self::Fedav { client, .. } => client.url(&format!("/files/{path}")),
        }
    }

    /// Those of the files that `Bucket::fill` makes.
    pub async fn numbered_urls(&self, method: &Method, folder: &str, files: usize) -> Vec<String> {
        let mut urls = Vec::new();
        for number in 0..files {
            urls.push(self.url(method.clone(), &format!("{folder}/{number:06}")).await);
        }
        urls
    }

    /// Empties the cache of listings, or outwaits it.
    pub async fn cool_down(&self) {
        let pause = match self {
            Self::Direct(_) => 0,
            Self::Dav { server, .. } => {
                server.signal(Signal::HUP);
                500
            }
            Self::Fedav { .. } => 3500,
        };
        tokio::time::sleep(Duration::from_millis(pause)).await;
    }

    /// The seconds that a listing takes. It must hold `files` entries.
    pub async fn list(&self, folder: &str, files: usize) -> f64 {
        self.list_to(folder, "1", files).await
    }

    pub async fn list_to(&self, folder: &str, depth: &str, entries: usize) -> f64 {
        let (listed, seconds) = match self {
            Self::Direct(bucket) => timed(async { bucket.list(folder).await.len() }).await,
            Self::Dav { client, .. } | Self::Fedav { client, .. } => {
                let request = client.request("PROPFIND", &format!("/files/{folder}/"));
                let (reply, seconds) = timed(request.header("Depth", depth).body(PROPERTIES).reply()).await;
                (reply.expect(207).text().matches(&format!(">/files/{folder}/")).count() - 1, seconds)
            }
        };
        assert_eq!(listed, entries);
        seconds
    }

    pub async fn rename(&self, from: &str, to: &str) {
        match self {
            Self::Direct(bucket) => bucket.rename(from, to).await,
            Self::Dav { client, .. } | Self::Fedav { client, .. } => {
                client
                    .transfer("MOVE", &format!("/files/{from}/"), &format!("/files/{to}/"))
                    .reply()
                    .await
                    .expect(201);
            }
        }
    }
}
