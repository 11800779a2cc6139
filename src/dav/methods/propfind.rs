//! PROPFIND.

use std::sync::Arc;
use std::time::Duration;
use std::vec::IntoIter;

use futures::future::join_all;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use http::StatusCode;

use super::listing::{self, Member, Pages};
use crate::access::Usage;
use crate::base::checksum::{Algorithm, Checksums};
use crate::dav::call::{Call, Readable};
use crate::dav::guard::{Effect, Guard};
use crate::dav::parse::{self, Depth, Wanted};
use crate::dav::property_store;
use crate::dav::reply::{self, Columns, Described};
use crate::dav::resource::Resource;
use crate::namespace::{Entry, Location};
use crate::state::listing::LocksAndProperties;
use crate::web::{self, Body, Response, Result};

/// The root must not wait for the quota of a mount whose store is down.
const MOUNT_USAGE_WAIT: Duration = Duration::from_secs(2);
/// A reply goes out in pieces of about this size, however much its members' locks and properties hold.
const CHUNK_BYTES: usize = 256 << 10;
/// rclone asks for the checksums of every file that it looks at, so only a short read is made for them.
const LARGEST_READ: u64 = 256 << 20;
const READ_WAIT: Duration = Duration::from_secs(10);

/// A member, with what it costs to learn of it.
type Row = (Member, Option<Usage>, Checksums);

pub(in crate::dav) async fn propfind(call: &Arc<Call>, body: Body) -> Result<Response> {
    let target = call.readable().await?;
    let depth = parse::depth(call.headers())?;
    let wanted =
        parse::xml_text(body).await?.map_or(Ok(Wanted::All(Vec::new())), |text| Wanted::parse(&text))?;
    let plan = Columns::new(wanted);
    match target {
        Readable::Virtual(_) if depth == Depth::Infinity => Ok(too_deep()),
        Readable::Virtual(names) => {
            of_virtual(call, plan, if depth == Depth::One { &names } else { &[] }).await
        }
        Readable::Stored(resource) => of_stored(call, plan, resource, depth).await,
    }
}

fn too_deep() -> Response {
    let error = "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n<D:error xmlns:D=\"DAV:\"><D:propfind-finite-depth/>\
                 <!-- A folder is listed with the header Depth: 0 or Depth: 1. --></D:error>\n";
    web::reply(StatusCode::FORBIDDEN, reply::XML, error)
}

async fn of_stored(call: &Arc<Call>, plan: Columns, resource: Resource, depth: Depth) -> Result<Response> {
    // What is probably a folder is listed first, which tells the namespace what it is for free.
    let mut listed = None;
    if depth == Depth::One && call.has_final_slash() {
        listed = match open_listing(call, &resource).await {
            Err(refusal) if refusal.status == StatusCode::NOT_FOUND => None,
            other => Some(other?),
        };
    }
    let entry = resource.existing().await?;
    if entry.is_folder && depth == Depth::Infinity {
        return Ok(too_deep());
    }
    Guard::new(call, &resource, Effect::None)?.check(Some(&entry)).await?;
    let usage =
        if entry.is_folder && plan.wants_usage() { call.view.usage(&resource.location).await? } else { None };
    let (known, pages) = if entry.is_folder && depth == Depth::One {
        let (known, pages) = match listed {
            Some(listed) => listed,
            None => open_listing(call, &resource).await?,
        };
        (known, Some(pages))
    } else {
        (LocksAndProperties::of_objects(&call.dav.db, &[resource.id()]).await?, None)
    };
    let checksums = if plan.wants_checksums() && !resource.is_litter() {
        own_checksums(&resource, &entry).await?
    } else {
        Checksums::default()
    };
    let writer = Writer { call: call.clone(), plan, known };
    let entry = Entry { name: call.path.name().unwrap_or_default().to_owned(), ..entry };
    let itself = Member::stored(call, resource.path, resource.location, entry);
    let Some(pages) = pages else {
        let mut xml = String::new();
        itself.map(|itself| writer.push(&mut xml, &(itself, usage, checksums))).transpose()?;
        return Ok(reply::multistatus(&xml));
    };
    let pages = stream::iter([Ok(Vec::from_iter(itself))]).chain(pages);
    Ok(writer.stream(pages.map_ok(move |page| page.into_iter().map(|member| (member, usage)).collect())))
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

async fn of_virtual(call: &Arc<Call>, plan: Columns, names: &[String]) -> Result<Response> {
    let mut members = vec![Member::virtual_folder(call.path.clone())];
    members.extend(listing::of_virtual(call, names).await?);
    let objects: Vec<&str> =
        members.iter().filter_map(|member| Some(member.location.as_ref()?.id())).collect();
    let writer = Writer {
        call: call.clone(),
        plan,
        known: LocksAndProperties::of_objects(&call.dav.db, &objects).await?,
    };
    let usages = join_all(members.iter().map(|member| writer.usage_if_at_hand(member))).await;
    Ok(writer.stream(stream::iter([Ok(members.into_iter().zip(usages).collect())])))
}

struct Writer {
    call: Arc<Call>,
    plan: Columns,
    known: LocksAndProperties,
}

impl Writer {
    async fn usage_if_at_hand(&self, member: &Member) -> Option<Usage> {
        let location = member.location.as_ref().filter(|_| self.plan.wants_usage())?;
        tokio::time::timeout(MOUNT_USAGE_WAIT, self.call.view.usage(location)).await.ok()?.ok()?
    }

    fn stream(
        self,
        pages: impl Stream<Item = Result<Vec<(Member, Option<Usage>)>>> + Send + 'static,
    ) -> Response {
        let writer = Arc::new(self);
        let chunks = pages.and_then(move |page| {
            let writer = writer.clone();
            async move {
                let mut rows = writer.with_checksums(page).await?.into_iter();
                Ok(stream::iter(std::iter::from_fn(move || writer.chunk(&mut rows).transpose())))
            }
        });
        let mut response = web::reply(StatusCode::MULTI_STATUS, reply::XML, "");
        *response.body_mut() =
            listing::body(reply::MULTISTATUS_START.into(), chunks.try_flatten(), reply::MULTISTATUS_END);
        response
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

    fn chunk(&self, members: &mut IntoIter<Row>) -> Result<Option<String>> {
        let mut xml = String::with_capacity(CHUNK_BYTES.min(members.len() * 1024) + 4096);
        while xml.len() < CHUNK_BYTES
            && let Some(row) = members.next()
        {
            self.push(&mut xml, &row)?;
        }
        Ok(Some(xml).filter(|xml| !xml.is_empty()))
    }

    fn push(&self, xml: &mut String, (member, usage, checksums): &Row) -> Result<()> {
        let Member { path, location, entry, right } = member;
        let object = location.as_ref().map(|location| location.id());
        let properties = object.and_then(|object| self.known.properties(object));
        let item = Described {
            path,
            location: location.as_ref(),
            entry,
            modified: property_store::modified(entry, properties).unwrap_or(self.call.dav.started),
            right: *right,
            usage: usage.as_ref(),
            checksums,
            locks: object.into_iter().flat_map(|object| self.known.locks_on(object)).collect(),
            dead: properties.map(|properties| properties.dead()).transpose()?.unwrap_or_default(),
        };
        self.plan.push(xml, &item);
        Ok(())
    }
}
