//! A signed aggregate of many entities, and the last good copy of it.
//!
//! Checking the signature takes ten times the document's size in memory, and an allocator seldom gives
//! that back. So a child process does it, and hands over only what fedav needs of each IdP.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Seek};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use http::StatusCode;
use http::header::{ETAG, IF_MODIFIED_SINCE, IF_NONE_MATCH, LAST_MODIFIED};
use parking_lot::Mutex;
use tempfile::NamedTempFile;
use tokio::io::AsyncWriteExt;

use super::Source;
use super::index::Index;
use crate::base::address::Domain;
use crate::base::background::{FailureLog, TICK};
use crate::base::blocking::blocking;
use crate::base::outbound::{self, require_success, send};
use crate::base::secret::fingerprint;
use crate::base::text;
use crate::config::federation::{self as config, UrlOrFile};
use crate::saml::catalog::{Hit, Query};
use crate::saml::entity::Entity;
use crate::saml::mdq::SourceError;
use crate::saml::{signature, xml};

const MAX_AGGREGATE_BYTES: u64 = 256 << 20;
const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(600);
const CHECK_TIMEOUT: Duration = Duration::from_secs(600);

/// What lets a refresh skip an unchanged document.
#[derive(Clone, Default)]
struct Validators {
    etag: Option<http::HeaderValue>,
    modified: Option<http::HeaderValue>,
    file: Option<(u64, std::time::SystemTime)>,
}

pub(crate) struct Aggregate {
    location: UrlOrFile,
    copy_file: PathBuf,
    index: ArcSwapOption<Index>,
    validators: Mutex<Validators>,
    /// Whether the last attempt brought a document that was refused.
    refused: Mutex<bool>,
}

impl Aggregate {
    /// Starts from the last good copy, if one of `signers` signed it. Blocks.
    pub(super) fn load(
        settings: &config::Source,
        location: &UrlOrFile,
        data_dir: &Path,
        signers: &[String],
    ) -> Self {
        let name = fingerprint(location.to_string().as_bytes());
        let copy_file = data_dir.join("aggregates").join(name).with_extension("jsonl");
        let index = File::open(&copy_file)
            .and_then(|file| Index::read(file, settings))
            .ok()
            .filter(|copy| signers.contains(&copy.signer));
        Self {
            location: location.clone(),
            copy_file,
            index: ArcSwapOption::from_pointee(index),
            validators: Mutex::default(),
            refused: Mutex::default(),
        }
    }

    pub(crate) fn entity(&self, entity_id: &str) -> Option<Arc<Entity>> {
        self.index.load().as_ref()?.entity(entity_id)
    }

    /// The members that have exactly this scope.
    pub(crate) fn claimants(&self, scope: &str) -> Vec<String> {
        self.index.load().iter().flat_map(|index| index.claimants.of(scope)).cloned().collect()
    }

    pub(crate) fn scopes_within(&self, domain: &Domain) -> Vec<Domain> {
        self.index.load().iter().flat_map(|index| index.claimants.within(domain)).collect()
    }

    /// Blocks.
    pub(crate) fn entities(&self) -> Vec<Arc<Entity>> {
        self.index.load().iter().flat_map(|index| index.entities()).collect()
    }

    /// Blocks.
    pub(crate) fn search(&self, query: &Query) -> Vec<Hit> {
        self.index.load().iter().flat_map(|index| index.catalog.search(query)).collect()
    }

    /// Blocks.
    pub(crate) fn find_id(&self, wanted: impl Fn(&str) -> bool) -> Option<String> {
        self.index.load().as_ref()?.entity_ids().find(|id| wanted(id)).map(str::to_owned)
    }

    /// Whether a first copy may yet come, so that an IdP's absence proves nothing.
    pub(crate) fn is_awaited(&self) -> bool {
        !self.has_copy() && !*self.refused.lock()
    }

    pub(crate) fn has_copy(&self) -> bool {
        self.index.load().is_some()
    }

    pub(crate) async fn keep_fresh(&self, source: &Source, client: &reqwest::Client) {
        let (mut failures, mut retry) = (FailureLog::about(format!("loading {}", source.name)), TICK);
        loop {
            let pause = match failures.note(self.refresh(source, client).await) {
                Some(()) => {
                    retry = TICK;
                    source.refresh_period()
                }
                None => {
                    retry = (retry * 2).min(source.refresh_period());
                    retry
                }
            };
            tokio::time::sleep(pause).await;
        }
    }

    /// On any failure, the last good copy stays.
    pub(crate) async fn refresh(&self, source: &Source, client: &reqwest::Client) -> Result<(), SourceError> {
        let known = self.validators.lock().clone();
        let fetched = match &self.location {
            UrlOrFile::Web(url) => download(client.get(url.clone()), &known, self.folder()).await,
            UrlOrFile::File(file) => open_if_changed(file, &known).await.map_err(|error| error.to_string()),
        };
        let Some((document, validators)) = fetched.map_err(SourceError::Unreachable)? else { return Ok(()) };
        let index = self.check(document, source).await;
        *self.refused.lock() = matches!(index, Err(SourceError::Refused(_)));
        let index = index?;
        tracing::info!(source = source.name, idps = index.count(), "aggregate loaded");
        *self.validators.lock() = validators;
        let replaced = self.index.swap(Some(Arc::new(index)));
        blocking(move || drop(replaced)).await;
        Ok(())
    }

    async fn check(&self, document: File, source: &Source) -> Result<Index, SourceError> {
        let local = |error: io::Error| SourceError::Unreachable(format!("checking the aggregate: {error}"));
        let (folder, copy_file) = (self.folder(), self.copy_file.clone());
        let draft =
            blocking(move || fs::create_dir_all(&folder).and_then(|()| NamedTempFile::new_in(folder)));
        let draft = draft.await.map_err(local)?;
        let child = tokio::process::Command::new(own_program().map_err(local)?)
            .args(["trust", "digest-aggregate"])
            .args(source.certificates.iter().map(xml::encode_base64))
            .stdin(document)
            .stdout(draft.as_file().try_clone().map_err(local)?)
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .map_err(local)?;
        let ended = tokio::time::timeout(CHECK_TIMEOUT, child.wait_with_output()).await;
        let ended = ended.map_err(io::Error::from).flatten().map_err(local)?;
        if !ended.status.success() {
            let said = String::from_utf8_lossy(&ended.stderr);
            return Err(match said.lines().rev().find_map(|line| line.strip_prefix("fedav: ")) {
                Some(cause) => SourceError::Refused(cause.into()),
                None => local(io::Error::other(format!("the process ended with {}", ended.status))),
            });
        }
        let settings = source.settings.clone();
        let keep = move || {
            draft.as_file().sync_all()?;
            let index = Index::read(draft.reopen()?, &settings)?;
            draft.persist(copy_file)?;
            Ok(index)
        };
        blocking(keep).await.map_err(local)
    }

    fn folder(&self) -> PathBuf {
        self.copy_file.with_file_name("")
    }
}

/// The child's side: checks the aggregate on standard input against certificates in Base64, and
/// writes its IdPs to standard output. Blocks.
pub(crate) fn digest_aggregate(certificates: &[String]) -> Result<(), String> {
    // Requests come first. Without the right to step back, the check is no less correct.
    let _ = rustix::process::nice(5);
    let certificates =
        certificates.iter().map(|text| xml::decode_base64(text)).collect::<Result<Vec<_>, _>>()?;
    let mut bytes = Vec::new();
    io::stdin().take(MAX_AGGREGATE_BYTES + 1).read_to_end(&mut bytes).map_err(|error| error.to_string())?;
    if bytes.len() as u64 > MAX_AGGREGATE_BYTES {
        return Err(too_large());
    }
    let document = text::decode(&bytes)?;
    drop(bytes);
    let (signer, signed) = signature::signed_metadata(&document, &certificates)?;
    drop(document);
    Index::write(BufWriter::new(io::stdout().lock()), &signer, &Entity::all(&signed)?)
        .map_err(|error| error.to_string())
}

fn too_large() -> String {
    format!("the aggregate is over {} MiB", MAX_AGGREGATE_BYTES >> 20)
}

/// On Linux, this very program even after an upgrade has replaced its file.
fn own_program() -> io::Result<PathBuf> {
    if cfg!(target_os = "linux") { Ok("/proc/self/exe".into()) } else { std::env::current_exe() }
}

async fn open_if_changed(path: &Path, known: &Validators) -> io::Result<Option<(File, Validators)>> {
    let file = tokio::fs::File::open(path).await?;
    let metadata = file.metadata().await?;
    let validators =
        Validators { file: Some((metadata.len(), metadata.modified()?)), ..Validators::default() };
    Ok((validators.file != known.file).then_some((file.into_std().await, validators)))
}

/// Streams the document into a file without a name, unless it is unchanged.
async fn download(
    request: reqwest::RequestBuilder,
    known: &Validators,
    folder: PathBuf,
) -> Result<Option<(File, Validators)>, String> {
    let conditions = [(IF_NONE_MATCH, &known.etag), (IF_MODIFIED_SINCE, &known.modified)];
    let conditions = conditions.into_iter().filter_map(|(name, value)| Some((name, value.clone()?)));
    let reply = send(request.headers(conditions.collect()).timeout(DOWNLOAD_TIMEOUT)).await?;
    if reply.status() == StatusCode::NOT_MODIFIED {
        return Ok(None);
    }
    let mut reply = require_success(reply)?;
    let header = |name| reply.headers().get(name).cloned();
    let validators = Validators { etag: header(ETAG), modified: header(LAST_MODIFIED), file: None };

    let local = |error: io::Error| format!("saving the aggregate: {error}");
    let file =
        blocking(move || fs::create_dir_all(&folder).and_then(|()| tempfile::tempfile_in(folder))).await;
    let (mut file, mut length) = (tokio::fs::File::from_std(file.map_err(local)?), 0);
    while let Some(chunk) = reply.chunk().await.map_err(|error| outbound::describe(&error))? {
        length += chunk.len() as u64;
        if length > MAX_AGGREGATE_BYTES {
            return Err(too_large());
        }
        file.write_all(&chunk).await.map_err(local)?;
    }
    file.flush().await.map_err(local)?;
    let mut file = file.into_std().await;
    file.rewind().map_err(local)?;
    Ok(Some((file, validators)))
}
