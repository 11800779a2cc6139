//! The user's own folders and buckets, as mounts in the demo's configuration.

use std::path::Path;

use percent_encoding::utf8_percent_encode;
use toml::{Table, Value};

use super::Outcome;
use crate::base::path::{IN_PATH, TreePath};
use crate::config::mount::{gives_keys, names_a_file};
use crate::config::server::is_loopback;

pub(super) const OWNER: &str = "alice@alpha.example";

/// For each kind of bucket, its options and the variables in which the cloud's own tools look for them.
/// Those marked true are credentials.
const VARIABLES: [(&str, &str, bool, &[&str]); 9] = [
    ("s3", "access_key_id", true, &["AWS_ACCESS_KEY_ID"]),
    ("s3", "secret_access_key", true, &["AWS_SECRET_ACCESS_KEY"]),
    ("s3", "session_token", true, &["AWS_SESSION_TOKEN"]),
    ("s3", "region", false, &["AWS_REGION", "AWS_DEFAULT_REGION"]),
    ("s3", "endpoint", false, &["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"]),
    ("az", "account_name", false, &["AZURE_STORAGE_ACCOUNT", "AZURE_STORAGE_ACCOUNT_NAME"]),
    ("az", "account_key", true, &["AZURE_STORAGE_KEY", "AZURE_STORAGE_ACCOUNT_KEY"]),
    ("az", "sas_token", true, &["AZURE_STORAGE_SAS_TOKEN"]),
    ("gs", "application_credentials", true, &["GOOGLE_APPLICATION_CREDENTIALS"]),
];

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Add your own folder or bucket, such as /data=s3://bucket/folder or /notes=./notes. The passwords are then random
    #[arg(long = "mount", value_name = "PATH=URL", value_parser = mount)]
    mounts: Vec<(TreePath, String)>,
    /// An option for the buckets, or for the one at PATH, such as endpoint=URL. Keys also come from AWS_ACCESS_KEY_ID and the like
    #[arg(long = "option", value_name = "[PATH:]KEY=VALUE", requires = "mounts")]
    options: Vec<String>,
    /// Let nobody change anything in your own folders and buckets
    #[arg(long, requires = "mounts")]
    pub(super) read_only: bool,
}

fn mount(text: &str) -> Result<(TreePath, String), String> {
    let (path, url) = text
        .split_once('=')
        .filter(|(_, url)| !url.is_empty())
        .ok_or("write it as /data=s3://bucket or /data=FOLDER")?;
    let path = TreePath::parse(path).map_err(|error| error.to_string())?.nfc();
    if path.names().next().is_none_or(|name| ["home", "shared"].contains(&name)) {
        return Err("the demo has its own /home and /shared; choose a path such as /data".into());
    }
    Ok((path, url.into()))
}

impl Arguments {
    pub(super) fn paths(&self) -> impl Iterator<Item = &TreePath> {
        self.mounts.iter().map(|(path, _)| path)
    }

    pub(super) fn can_change(&self) -> bool {
        !self.mounts.is_empty() && !self.read_only
    }

    /// The `[[mount]]` tables. A key from the environment stays there, and is only named.
    pub(super) fn toml(&self) -> Outcome<String> {
        let flags: Vec<_> = self.options.iter().map(|text| self.option(text)).collect::<Outcome<_>>()?;
        let table = |(path, url): &(TreePath, String)| -> Outcome<Value> {
            let (scheme, rest) = url.split_once("://").unwrap_or(("file", url));
            let mut table = Table::from_iter([("path".into(), path.to_string().into())]);
            table.insert(if self.read_only { "read" } else { "manage" }.into(), vec![OWNER].into());
            if scheme.eq_ignore_ascii_case("file") {
                table.insert("url".into(), folder_url(rest, rest.len() < url.len())?.into());
            } else {
                let own = flags.iter().filter(|(at, ..)| at.as_ref() == Some(path));
                let given = flags.iter().filter(|(at, ..)| at.is_none()).chain(own);
                let given = given.map(|(_, key, value)| (key.clone(), value.as_str().into())).collect();
                table.insert("url".into(), url.as_str().into());
                table.insert("options".into(), with_environment(&scheme.to_lowercase(), given).into());
            }
            Ok(table.into())
        };
        let tables: Vec<_> = self.mounts.iter().map(table).collect::<Outcome<_>>()?;
        Ok(if tables.is_empty() {
            String::new()
        } else {
            Table::from_iter([("mount".into(), tables.into())]).to_string()
        })
    }

    /// No error quotes it, since it may hold a key.
    fn option(&self, text: &str) -> Outcome<(Option<TreePath>, String, String)> {
        let (name, value) = text.split_once('=').ok_or("write each --option as KEY=VALUE")?;
        let (path, key) = name.rsplit_once(':').map_or((None, name), |(path, key)| (Some(path), key));
        let path = path.map(TreePath::parse).transpose()?.map(|path| path.nfc());
        if let Some(path) = path.as_ref().filter(|path| self.paths().all(|mounted| mounted != *path)) {
            return Err(format!("an --option is for {path}, which no --mount has").into());
        }
        let key = key.trim().to_lowercase();
        // The configuration file is in another folder than the user.
        let value = if names_a_file(&key) { absolute(value)? } else { value.into() };
        Ok((path, key, value))
    }
}

/// A plain path may hold characters that mean something in a URL.
fn folder_url(folder: &str, is_encoded: bool) -> Outcome<String> {
    let encode = |text: &str| utf8_percent_encode(text, IN_PATH).to_string();
    // A shell leaves a ~ after = as it is.
    let (start, rest) = match folder.strip_prefix("~/").or((folder == "~").then_some("")) {
        Some(rest) => (std::env::home_dir().ok_or("there is no home folder")?, rest),
        None => (std::env::current_dir()?, folder),
    };
    let rest =
        if is_encoded { percent_encoding::percent_decode_str(rest).decode_utf8()? } else { rest.into() };
    let whole = start.join(&*rest).canonicalize().map_err(|error| format!("{folder}: {error}"))?;
    if !whole.is_dir() {
        return Err(format!("{folder} is not a folder").into());
    }
    Ok(format!("file://{}", encode(whole.to_str().ok_or("the folder's path is not UTF-8")?)))
}

fn absolute(file: &str) -> Outcome<String> {
    Ok(std::path::absolute(Path::new(file))?.to_string_lossy().into())
}

/// Flags come first. Credentials come all from flags or all from the environment, never some of each.
fn with_environment(scheme: &str, mut options: Table) -> Table {
    let has_keys = options.keys().any(|key| {
        gives_keys(key) || names_a_file(key) || key.contains("account_key") || key.contains("sas")
    });
    let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
    let mut endpoint = options
        .iter()
        .find(|(key, _)| key.contains("endpoint"))
        .and_then(|(_, url)| url.as_str().map(String::from));
    for (_, option, is_key, names) in VARIABLES.into_iter().filter(|(kind, ..)| *kind == scheme) {
        let is_given = (is_key && has_keys) || options.keys().any(|key| key.contains(option));
        let Some((name, value)) =
            names.iter().find_map(|name| Some((*name, variable(name)?))).filter(|_| !is_given)
        else {
            continue;
        };
        let reference = match absolute(&value) {
            Ok(file) if names_a_file(option) => file.into(),
            _ => Value::Table(Table::from_iter([("env".into(), name.into())])),
        };
        options.insert(option.into(), reference);
        endpoint = endpoint.or((option == "endpoint").then_some(value));
    }
    if endpoint.and_then(|url| url.parse().ok()).is_some_and(|url| is_loopback(&url)) {
        options.entry("allow_http").or_insert("true".into());
    }
    options
}
