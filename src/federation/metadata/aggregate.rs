//! A signed aggregate of many entities, and the last good copy of it.
//!
//! Checking the signature takes ten times the document's size in memory, and an allocator seldom gives
//! that back. So a child process does it, and hands over only what fedav needs of each IdP.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::{Arc, LazyLock, mpsc};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use http::StatusCode;
use http::header::{ETAG, IF_MODIFIED_SINCE, IF_NONE_MATCH, LAST_MODIFIED};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;
use tokio::io::AsyncWriteExt;

use super::source::{fingerprint, verify};
use super::{Entity, Source, SourceError, require_success, send};
use crate::base::blocking::blocking;
use crate::base::{outbound, text};
use crate::config::federation::Location;
use crate::federation::saml::xml;
use crate::federation::tasks::{TICK, Trouble};

const MAX_AGGREGATE_BYTES: u64 = 256 << 20;
const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(600);
const CHECK_TIMEOUT: Duration = Duration::from_secs(600);

/// What the child process hands over.
#[derive(Serialize, Deserialize)]
struct Digest {
    signer: String,
    entities: Vec<Entity>,
}

struct Listing {
    signer: String,
    entities: HashMap<String, Arc<Entity>>,
}

/// What lets a refresh skip an unchanged document.
#[derive(Clone, Default)]
struct Validators {
    etag: Option<http::HeaderValue>,
    modified: Option<http::HeaderValue>,
    file: Option<(u64, std::time::SystemTime)>,
}

pub(in crate::federation) struct Aggregate {
    location: Location,
    copy_file: PathBuf,
    listing: ArcSwapOption<Listing>,
    validators: Mutex<Validators>,
    /// Whether the last attempt brought a document that was refused.
    refused: Mutex<bool>,
}

impl Aggregate {
    /// Starts from the last good copy, if one of `signers` signed it. Blocks.
    pub(super) fn load(location: &Location, data_dir: &Path, signers: &[String]) -> Self {
        let name = fingerprint(location.to_string().as_bytes());
        let copy_file = data_dir.join("aggregates").join(name).with_extension("json");
        let listing =
            File::open(&copy_file).and_then(read_listing).ok().filter(|copy| signers.contains(&copy.signer));
        Self {
            location: location.clone(),
            copy_file,
            listing: ArcSwapOption::from_pointee(listing),
            validators: Mutex::default(),
            refused: Mutex::default(),
        }
    }

    pub(in crate::federation) fn entity(&self, entity_id: &str) -> Option<Arc<Entity>> {
        self.listing.load().as_ref()?.entities.get(entity_id).cloned()
    }

    pub(in crate::federation) fn entities(&self) -> Vec<Arc<Entity>> {
        self.listing.load().iter().flat_map(|listing| listing.entities.values().cloned()).collect()
    }

    /// Whether a first copy may yet come, so that an IdP's absence proves nothing.
    pub(in crate::federation) fn is_awaited(&self) -> bool {
        self.listing.load().is_none() && !*self.refused.lock()
    }

    pub(in crate::federation) async fn keep_fresh(&self, source: &Source, client: &reqwest::Client) {
        let (mut trouble, mut retry) = (Trouble::about(format!("loading {}", source.name)), TICK);
        loop {
            let pause = match trouble.note(self.refresh(source, client).await) {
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
    pub(in crate::federation) async fn refresh(
        &self,
        source: &Source,
        client: &reqwest::Client,
    ) -> Result<(), SourceError> {
        let known = self.validators.lock().clone();
        let fetched = match &self.location {
            Location::Web(url) => download(client.get(url.clone()), &known, self.folder()).await,
            Location::File(file) => open_if_changed(file, &known).await.map_err(|error| error.to_string()),
        };
        let Some((document, validators)) = fetched.map_err(SourceError::Unreachable)? else { return Ok(()) };
        let listing = self.check(document, &source.certificates).await;
        *self.refused.lock() = matches!(listing, Err(SourceError::Refused(_)));
        let listing = listing?;
        tracing::info!(source = source.name, idps = listing.entities.len(), "aggregate loaded");
        *self.validators.lock() = validators;
        let replaced = self.listing.swap(Some(Arc::new(listing)));
        blocking(move || drop(replaced)).await;
        Ok(())
    }

    async fn check(&self, document: File, certificates: &[Vec<u8>]) -> Result<Listing, SourceError> {
        let local = |error: io::Error| SourceError::Unreachable(format!("checking the aggregate: {error}"));
        let (folder, copy_file) = (self.folder(), self.copy_file.clone());
        let draft =
            blocking(move || fs::create_dir_all(&folder).and_then(|()| NamedTempFile::new_in(folder)));
        let draft = draft.await.map_err(local)?;
        let child = tokio::process::Command::new(own_program().map_err(local)?)
            .args(["trust", "digest-aggregate"])
            .args(certificates.iter().map(xml::encode_base64))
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
        let keep = move || {
            draft.as_file().sync_all()?;
            let listing = read_listing(draft.reopen()?)?;
            draft.persist(copy_file)?;
            Ok(listing)
        };
        on_the_loading_thread(keep).await.map_err(local)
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
    let (signer, signed) = verify(&document, &certificates)?;
    drop(document);
    let mut output = BufWriter::new(io::stdout().lock());
    serde_json::to_writer(&mut output, &Digest { signer, entities: Entity::all(&signed)? })
        .map_err(io::Error::from)
        .and_then(|()| output.flush())
        .map_err(|error| error.to_string())
}

fn too_large() -> String {
    format!("the aggregate is over {} MiB", MAX_AGGREGATE_BYTES >> 20)
}

/// On Linux, this very program even after an upgrade has replaced its file.
fn own_program() -> io::Result<PathBuf> {
    if cfg!(target_os = "linux") { Ok("/proc/self/exe".into()) } else { std::env::current_exe() }
}

/// glibc keeps freed memory for the thread that asked for it. With one thread for all loads, a new
/// listing takes the place of the one before last.
async fn on_the_loading_thread(
    load: impl FnOnce() -> io::Result<Listing> + Send + 'static,
) -> io::Result<Listing> {
    type Job = Box<dyn FnOnce() + Send>;
    static JOBS: LazyLock<mpsc::Sender<Job>> = LazyLock::new(|| {
        let (jobs, queue) = mpsc::channel::<Job>();
        std::thread::spawn(move || queue.iter().for_each(|job| job()));
        jobs
    });
    let (answer, answered) = tokio::sync::oneshot::channel();
    // A job that is not taken drops its end of the channel, which fails the wait below.
    let _ = JOBS.send(Box::new(move || drop(answer.send(load()))));
    answered.await.map_err(io::Error::other)?
}

fn read_listing(file: File) -> io::Result<Listing> {
    let Digest { signer, entities } = serde_json::from_reader(BufReader::new(file))?;
    // Of two entities with one name, the first counts.
    let entities = entities.into_iter().rev().map(|entity| (entity.entity_id.clone(), Arc::new(entity)));
    Ok(Listing { signer, entities: entities.collect() })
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
