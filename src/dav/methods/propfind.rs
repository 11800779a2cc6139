//! PROPFIND.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;
use std::vec::IntoIter;

use futures::future::join_all;
use futures::{StreamExt, TryStreamExt, stream};
use http::StatusCode;

use super::listing::{self, Member, Pages, Unreadable};
use crate::access::Usage;
use crate::base::checksum::{Algorithm, Checksums};
use crate::dav::call::{Call, Readable};
use crate::dav::guard::{Effect, Guard};
use crate::dav::parse::{self, Depth, Wanted};
use crate::dav::reply::{self, Columns, Described};
use crate::dav::resource::Resource;
use crate::dav::{markup, property_store};
use crate::namespace::{Entry, Location, at_second};
use crate::state::listing::LocksAndProperties;
use crate::web::{self, Body, Refusal, Response, Result};

/// The root must not wait for the quota of a mount whose store is down.
const MOUNT_USAGE_WAIT: Duration = Duration::from_secs(2);
/// A reply goes out in pieces of about this size, however much its members' locks and properties hold.
const CHUNK_BYTES: usize = 256 << 10;
/// rclone asks for the checksums of every file that it looks at, so only a short read is made for them.
const LARGEST_READ: u64 = 256 << 20;
const READ_WAIT: Duration = Duration::from_secs(10);

/// A deep listing that fails within so many entries gets an error status, where a longer one breaks off.
const DEEP_HEAD_START: usize = 2000;
/// 1 January 2000 stands for a time that is not known, since some clients cannot do without one.
pub(super) const UNKNOWN_TIME: i64 = 946_684_800;

/// A member, with what it costs to learn of it.
type Row = (Member, Option<Usage>, Checksums);

pub(in crate::dav) async fn propfind(call: &Arc<Call>, body: Body) -> Result<Response> {
    let target = call.readable().await?;
    let (depth, with_root) = parse::depth_and_root(call.headers())?;
    let wanted =
        parse::xml_text(body).await?.map_or(Ok(Wanted::All(Vec::new())), |text| Wanted::parse(&text))?;
    let writer = Writer { call: call.clone(), plan: Columns::new(wanted), with_root };
    match target {
        Readable::Virtual(names) => {
            let itself = Member::virtual_folder(call.path.clone());
            let members = match depth {
                Depth::Zero => Vec::new(),
                Depth::One => listing::of_virtual(call, &call.path, &names).await?,
                Depth::Infinity => return deep(writer, itself).await,
            };
            Ok(writer.stream(itself, stream::iter([Ok(members)]).boxed(), None))
        }
        Readable::Stored(resource) => of_stored(writer, resource, depth).await,
    }
}

async fn deep(writer: Writer, folder: Member) -> Result<Response> {
    let (mut pages, mut start) =
        (listing::deep(&writer.call, folder.clone(), Unreadable::Fails).fuse(), Vec::new());
    while start.len() < DEEP_HEAD_START {
        match pages.try_next().await {
            Ok(Some(page)) => start.extend(page),
            Ok(None) => break,
            Err(refusal) if refusal.status == StatusCode::FORBIDDEN => return Ok(too_deep(refusal)),
            Err(refusal) => return Err(refusal),
        }
    }
    Ok(writer.stream(folder, stream::iter([Ok(start)]).chain(pages).boxed(), None))
}

/// By RFC 4918, this tells a client to go folder by folder.
fn too_deep(refusal: Refusal) -> Response {
    let mut xml = String::from(
        "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n<D:error xmlns:D=\"DAV:\"><D:propfind-finite-depth/><reason xmlns=\"urn:fedav:\">",
    );
    markup::push_escaped(&mut xml, &refusal.reason);
    let mut response = web::reply(refusal.status, reply::XML, xml + "</reason></D:error>\n");
    response.extensions_mut().insert(refusal);
    response
}

async fn of_stored(writer: Writer, resource: Resource, depth: Depth) -> Result<Response> {
    let (call, plan) = (&writer.call, &writer.plan);
    // What is probably a folder is listed first, which also shows that it is one.
    let mut listed = None;
    if depth == Depth::One && call.has_final_slash() {
        listed = match open_listing(call, &resource).await {
            Err(refusal) if refusal.status == StatusCode::NOT_FOUND => None,
            other => Some(other?),
        };
    }
    let entry = match listed {
        Some(_) if !resource.location.has_folder_time() => Entry::folder(""),
        _ => resource.existing().await?,
    };
    Guard::new(call, &resource, Effect::None)?.check(Some(&entry)).await?;
    let usage =
        if entry.is_folder && plan.wants_usage() { call.view.usage(&resource.location).await? } else { None };
    let named = Entry { name: call.path.name().unwrap_or_default().to_owned(), ..entry.clone() };
    let itself = Member::stored(call, resource.path.clone(), resource.location.clone(), named);
    let itself = itself.ok_or_else(Refusal::not_found)?;
    match depth {
        Depth::Infinity if entry.is_folder => deep(writer, itself).await,
        Depth::One if entry.is_folder => {
            let (known, pages) = match listed {
                Some(listed) => listed,
                None => open_listing(call, &resource).await?,
            };
            Ok(writer.stream(itself, pages, Some((Arc::new(known), usage))))
        }
        _ => {
            let known = LocksAndProperties::of_objects(&call.dav.db, &[resource.id()]).await?;
            let checksums = if plan.wants_checksums() && !resource.is_litter() {
                own_checksums(&resource, &entry).await?
            } else {
                Checksums::default()
            };
            let mut xml = String::new();
            if writer.with_root {
                writer.push(&mut xml, &(itself, usage, checksums), &known)?;
            }
            Ok(reply::multistatus(&xml))
        }
    }
}

async fn own_checksums(resource: &Resource, entry: &Entry) -> Result<Checksums> {
    let at = &resource.location;
    if entry.size <= LARGEST_READ
        && let Ok(checksums) = at.checksums(entry, Algorithm::Md5, READ_WAIT, false).await
    {
        return Ok(checksums);
    }
    Ok(at.known_checksums_of(entry).await?)
}

async fn open_listing(call: &Arc<Call>, folder: &Resource) -> Result<(LocksAndProperties, Pages)> {
    let known = async { Ok(LocksAndProperties::of_folder(&call.dav.db, folder.id()).await?) };
    tokio::try_join!(known, listing::of_stored(call, folder))
}

/// Two mounts of one folder may have different quotas.
fn quota_key(top: &Location) -> (&str, &str) {
    (top.id(), top.mount().config.path.as_str())
}

/// What is read once for a stored folder and its members. Other listings read it for each page.
type OfFolder = (Arc<LocksAndProperties>, Option<Usage>);

struct Writer {
    call: Arc<Call>,
    plan: Columns,
    with_root: bool,
}

impl Writer {
    fn stream(self, folder: Member, pages: Pages, of_folder: Option<OfFolder>) -> Response {
        let pages = stream::iter(self.with_root.then(|| Ok(vec![folder]))).chain(pages);
        let (call, writer) = (self.call.clone(), Arc::new(self));
        let chunks = pages.and_then(move |page| {
            let (writer, of_folder) = (writer.clone(), of_folder.clone());
            async move {
                let (known, usages) = match of_folder {
                    Some((known, usage)) => (known, vec![usage; page.len()]),
                    None => (writer.look_up(&page).await?, writer.usages(&page).await),
                };
                let mut rows =
                    writer.with_checksums(page.into_iter().zip(usages).collect()).await?.into_iter();
                Ok(stream::iter(std::iter::from_fn(move || writer.chunk(&mut rows, &known).transpose())))
            }
        });
        let head = web::reply(StatusCode::MULTI_STATUS, reply::XML, "");
        listing::reply(
            &call,
            head,
            reply::MULTISTATUS_START.into(),
            chunks.try_flatten(),
            reply::MULTISTATUS_END,
        )
    }

    async fn look_up(&self, page: &[Member]) -> Result<Arc<LocksAndProperties>> {
        let objects: Vec<&str> =
            page.iter().filter_map(|member| Some(member.location.as_ref()?.id())).collect();
        Ok(Arc::new(LocksAndProperties::of_objects(&self.call.dav.db, &objects).await?))
    }

    /// A virtual folder has the sum of the user's quotas below it, if all of them are at hand.
    async fn usages(&self, page: &[Member]) -> Vec<Option<Usage>> {
        let (view, sums) = (&self.call.view, self.call.dav.config.load().webdav.free_space_at_root);
        let quotas = |member: &Member| match &member.location {
            _ if !member.entry.is_folder || !self.plan.wants_usage() => Vec::new(),
            Some(location) => vec![location.top()],
            None => view.quotas_below(&member.path).into_iter().filter(|_| sums).cloned().collect(),
        };
        let quotas: Vec<_> = page.iter().map(quotas).collect();
        let tops: HashMap<_, _> = quotas.iter().flatten().map(|top| (quota_key(top), top)).collect();
        let look_ups = tops.into_iter().map(|(key, top)| async move {
            Some((key, tokio::time::timeout(MOUNT_USAGE_WAIT, view.usage(top)).await.ok()?.ok()??))
        });
        let found: HashMap<_, _> =
            join_all(look_ups.collect::<Vec<_>>()).await.into_iter().flatten().collect();
        let sum = |tops: &Vec<Location>| {
            let usages = tops.iter().map(|top| found.get(&quota_key(top)).copied());
            usages.reduce(|sum, more| Some(sum?.plus(more?))).flatten()
        };
        quotas.iter().map(sum).collect()
    }

    /// Only those that are known, since a listing reads no files.
    async fn with_checksums(&self, page: Vec<(Member, Option<Usage>)>) -> Result<Vec<Row>> {
        let stored = page.iter().filter_map(|(member, _)| Some((member.location.as_ref()?, &member.entry)));
        let files: Vec<_> = if self.plan.wants_checksums() { stored.collect() } else { Vec::new() };
        let mut known = Location::known_checksums(&files).await?.into_iter();
        let row = |(member, usage): (Member, _)| {
            let checksums = member.location.as_ref().and_then(|_| known.next());
            (member, usage, checksums.unwrap_or_default())
        };
        Ok(page.into_iter().map(row).collect())
    }

    fn chunk(&self, members: &mut IntoIter<Row>, known: &LocksAndProperties) -> Result<Option<String>> {
        let mut xml = String::with_capacity(CHUNK_BYTES.min(members.len() * 1024) + 4096);
        while xml.len() < CHUNK_BYTES
            && let Some(row) = members.next()
        {
            self.push(&mut xml, &row, known)?;
        }
        Ok(Some(xml).filter(|xml| !xml.is_empty()))
    }

    fn push(
        &self,
        xml: &mut String,
        (member, usage, checksums): &Row,
        known: &LocksAndProperties,
    ) -> Result<()> {
        let Member { path, location, entry, right } = member;
        let object = location.as_ref().map(|location| location.id());
        let properties = object.and_then(|object| known.properties(object));
        let unknown = at_second(UNKNOWN_TIME);
        let item = Described {
            base: &self.call.dav.base,
            path,
            location: location.as_ref(),
            entry,
            modified: property_store::modified(entry, properties).unwrap_or(unknown),
            created: property_store::created(entry, properties).unwrap_or(unknown),
            right: *right,
            usage: usage.as_ref(),
            checksums,
            // A lock names its holder.
            locks: object
                .into_iter()
                .filter(|_| self.call.view.visit().is_none())
                .flat_map(|object| known.locks_on(object))
                .collect(),
            dead: properties.map(|properties| properties.dead()).transpose()?.unwrap_or_default(),
        };
        self.plan.push(xml, &item);
        Ok(())
    }
}
