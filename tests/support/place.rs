//! Fresh places in the rig's stores.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::rig::var;
use super::unique_name;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Local,
    /// Ceph.
    S3,
    /// The stand-in for Google Cloud Storage.
    Gcs,
    /// Azurite.
    Azure,
}

impl Kind {
    pub const ALL: [Self; 4] = [Self::Local, Self::S3, Self::Gcs, Self::Azure];
}

/// An empty folder or key prefix.
pub struct Place {
    pub kind: Kind,
    pub bucket: String,
    pub prefix: String,
    /// The store's loopback URL. Point it at a proxy to count requests or inject faults.
    pub endpoint: String,
    scratch: tempfile::TempDir,
}

impl Place {
    pub fn new(kind: Kind) -> Self {
        Self::within(kind, &std::env::temp_dir())
    }

    /// A local place is made in `folder`.
    pub fn within(kind: Kind, folder: &Path) -> Self {
        let endpoint = match kind {
            Kind::Local => String::new(),
            Kind::S3 => var("S3_ENDPOINT"),
            Kind::Gcs => var("GCS_ENDPOINT"),
            Kind::Azure => var("AZURE_ENDPOINT"),
        };
        let scratch = tempfile::tempdir_in(folder).unwrap();
        let place = Self { kind, bucket: "one".into(), prefix: unique_name(), endpoint, scratch };
        std::fs::create_dir(place.folder()).unwrap();
        place
    }

    /// Where a local place is.
    pub fn folder(&self) -> PathBuf {
        self.scratch.path().join(&self.prefix)
    }

    pub fn url(&self) -> String {
        let scheme = match self.kind {
            Kind::Local => return format!("file://{}", self.folder().display()),
            Kind::S3 => "s3",
            Kind::Gcs => "gs",
            Kind::Azure => "az",
        };
        format!("{scheme}://{}/{}", self.bucket, self.prefix)
    }

    /// A `[[mount]]` that anyone signed in may write.
    pub fn mount(&self, path: &str) -> String {
        self.mount_with(path, "", r#"write = ["*"]"#)
    }

    /// A `[[mount]]` with `below` added to its URL (such as `/{user}`), and `keys` of its own.
    pub fn mount_with(&self, path: &str, below: &str, keys: &str) -> String {
        let (url, options) = (self.url(), self.options());
        format!("\n[[mount]]\npath = \"{path}\"\nurl = \"{url}{below}\"\noptions = {{ {options} }}\n{keys}\n")
    }

    fn options(&self) -> String {
        let endpoint = self.endpoint.clone();
        let mut options = match self.kind {
            Kind::Local => return String::new(),
            Kind::S3 => vec![
                ("endpoint", endpoint),
                ("region", var("S3_REGION")),
                ("access_key_id", var("S3_ACCESS_KEY")),
                ("secret_access_key", var("S3_SECRET_KEY")),
            ],
            Kind::Gcs => {
                let account = std::fs::read_to_string(var("GCS_SERVICE_ACCOUNT")).unwrap();
                vec![("service_account_key", account.trim().replace(&var("GCS_ENDPOINT"), &endpoint))]
            }
            Kind::Azure => vec![
                ("endpoint", endpoint),
                ("account_name", var("AZURE_ACCOUNT")),
                ("account_key", var("AZURE_KEY")),
            ],
        };
        options.push(("allow_http", "true".into()));
        options.iter().map(|(key, value)| format!("{key} = '{value}'")).collect::<Vec<_>>().join(", ")
    }
}
