//! `GET FOLDER/?download=zip`: a folder, or some of its members, as one archive that is written as it is sent.

use std::collections::HashSet;
use std::io::{self, Write};
use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use chrono::{Datelike, Timelike};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use http::{Method, StatusCode};
use parking_lot::Mutex;
use unicode_normalization::UnicodeNormalization;
use zip::write::{FullFileOptions, StreamWriter};
use zip::{CompressionMethod, ZipWriter};

use super::listing::{self, Member, Pages, Unreadable};
use crate::access::without_secrets;
use crate::base::blocking::blocking;
use crate::base::time::{now, unix_seconds};
use crate::dav::call::Call;
use crate::dav::reply;
use crate::namespace::{ByteStream, Download};
use crate::store::StoreError;
use crate::web::{self, Refusal, Response, Result};

/// The archive's directory comes last, and takes some 400 bytes of memory for each until then.
const MAX_MEMBERS: usize = 200_000;
/// Files up to this size are fetched ahead, several at once.
const SMALL_BYTES: u64 = 256 << 10;
const PARALLEL_READS: usize = 16;
/// The extra field that holds a time in UTC.
const EXTENDED_TIME: u16 = 0x5455;

/// What the writer has written, and the client is yet to be sent.
#[derive(Clone, Default)]
struct Unsent(Arc<Mutex<BytesMut>>);

impl Write for Unsent {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().extend_from_slice(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Archive {
    members: BoxStream<'static, Result<(Member, Option<Download>)>>,
    /// How many names of a member's path are not part of its name here.
    depth: usize,
    count: usize,
    body: ByteStream,
    writer: Option<ZipWriter<StreamWriter<Unsent>>>,
    unsent: Unsent,
}

pub(in crate::dav) async fn zip(call: &Arc<Call>) -> Result<Response> {
    let folder = listing::itself(call).await?;

    let mut head = web::reply(StatusCode::OK, "application/zip", "");
    let own_name = call.view.visit().filter(|visit| visit.top == call.path).map(|visit| visit.name());
    reply::as_attachment(&mut head, &format!("{}.zip", own_name.or(call.path.name()).unwrap_or("files")));
    let pages = chosen(call, folder).await?;
    let dating = call.clone();
    let pages = pages.and_then(move |page| {
        let call = dating.clone();
        async move { Ok(stream::iter(listing::dated(&call, page).await?).map(Ok::<_, Refusal>)) }
    });
    let (members, unsent) =
        (pages.try_flatten().map_ok(fetch_if_small).try_buffered(PARALLEL_READS).boxed(), Unsent::default());
    let writer = Some(ZipWriter::new_stream(unsent.clone()));
    let mut archive = Archive {
        members,
        depth: call.path.names().count(),
        count: 0,
        body: stream::empty().boxed(),
        writer,
        unsent,
    };
    // A store that is down gives an error status.
    let first = archive.next_chunk().await?;
    let rest = stream::try_unfold(archive, async |mut archive| {
        Ok(archive.next_chunk().await?.map(|chunk| (chunk, archive)))
    });
    let chunks = stream::iter(first.map(Ok)).chain(rest).map_err(|refusal: Refusal| {
        tracing::warn!(reason = &*without_secrets(&refusal.reason), "an archive broke off");
        io::Error::other(refusal)
    });
    Ok(head.map(|_| {
        if call.method() == Method::HEAD { web::streamed(stream::empty()) } else { web::streamed(chunks) }
    }))
}

/// All that is below the folder, or below those of its members that the query picks.
async fn chosen(call: &Arc<Call>, folder: Member) -> Result<Pages> {
    let [mut only, except] = ["name", "except"]
        .map(|field| HashSet::<String>::from_iter(call.queries(field).map(|name| name.nfc().collect())));
    if only.is_empty() && except.is_empty() {
        return Ok(listing::deep(call, folder, Unreadable::Fails));
    }
    let (takes_all, mut pages, mut members) =
        (only.is_empty(), listing::of_folder(call, &call.readable().await?).await?, Vec::new());
    while let Some(page) = pages.try_next().await? {
        members.extend(page.into_iter().filter(|member| {
            let name: String = member.path.name().unwrap_or_default().nfc().collect();
            (only.remove(&name) || takes_all) && !except.contains(&name)
        }));
        if members.len() > MAX_MEMBERS {
            return Err(too_many());
        }
    }
    if let Some(name) = only.iter().next() {
        return Err(Refusal::new(StatusCode::NOT_FOUND, format!("there is no {name:?} in this folder")));
    }
    let (call, folders) =
        (call.clone(), Vec::from_iter(members.iter().filter(|member| member.entry.is_folder).cloned()));
    let below = stream::iter(folders).flat_map(move |folder| listing::deep(&call, folder, Unreadable::Fails));
    Ok(stream::iter([Ok(members)]).chain(below).boxed())
}

fn too_many() -> Refusal {
    Refusal::forbidden(format!(
        "an archive holds at most {MAX_MEMBERS} files and folders; download the sub-folders one by one"
    ))
}

async fn open(member: &Member) -> Result<Download> {
    let download = member.location.as_ref().ok_or_else(Refusal::not_found)?.read(None).await?;
    download.ok_or_else(|| Refusal::unavailable(format!("{} went away during the download", member.path)))
}

async fn fetch_if_small(member: Member) -> Result<(Member, Option<Download>)> {
    if member.entry.is_folder || member.entry.size > SMALL_BYTES {
        return Ok((member, None));
    }
    let mut download = open(&member).await?;
    if download.entry.size <= SMALL_BYTES {
        let chunks: Vec<Bytes> = download.body.try_collect().await.map_err(StoreError::of_body)?;
        download.body = stream::iter(chunks).map(Ok).boxed();
    }
    Ok((member, Some(download)))
}

fn unwritable(error: impl ToString) -> Refusal {
    Refusal::unavailable(error.to_string())
}

/// Nothing is compressed: large files mostly are already, and it would cost the server more than the wire.
fn options(member: &Member, size: u64) -> Result<FullFileOptions<'static, 'static>> {
    let seconds = member.entry.modified.map_or_else(now, unix_seconds);
    let time = chrono::DateTime::from_timestamp_secs(seconds).unwrap_or_default();
    let [month, day, hour, minute, second] =
        [time.month(), time.day(), time.hour(), time.minute(), time.second()].map(|part| part as u8);
    let in_dos = zip::DateTime::from_date_and_time(time.year() as u16, month, day, hour, minute, second)
        .unwrap_or_default();
    let options =
        FullFileOptions::default().compression_method(CompressionMethod::Stored).last_modified_time(in_dos);
    let mut options = options.large_file(size >= u32::MAX.into());
    if let Ok(seconds) = i32::try_from(seconds) {
        options
            .add_extra_field(EXTENDED_TIME, [&[1], &seconds.to_le_bytes()[..]].concat(), false)
            .map_err(unwritable)?;
    }
    Ok(options)
}

impl Archive {
    /// After a failure nothing more is sent, so the archive lacks its directory.
    async fn next_chunk(&mut self) -> Result<Option<Bytes>> {
        let Some(writer) = &mut self.writer else { return Ok(None) };
        if let Some(chunk) = self.body.try_next().await.map_err(StoreError::of_body)? {
            writer.write_all(&chunk).map_err(unwritable)?;
        } else if let Some((member, fetched)) = self.members.try_next().await? {
            self.count += 1;
            if self.count > MAX_MEMBERS {
                return Err(too_many());
            }
            // Windows would take a backslash for a way out of the folder.
            let name = member.path.without_names(self.depth).as_str().replace('\\', "\u{ff3c}");
            if member.entry.is_folder {
                self.body = stream::empty().boxed();
                writer.add_directory(name, options(&member, 0)?).map_err(unwritable)?;
            } else {
                let download = if let Some(fetched) = fetched { fetched } else { open(&member).await? };
                self.body = download.body;
                writer.start_file(name, options(&member, download.entry.size)?).map_err(unwritable)?;
            }
        } else if let Some(writer) = self.writer.take() {
            blocking(move || writer.finish()).await.map_err(unwritable)?;
        }
        Ok(Some(self.unsent.0.lock().split().freeze()))
    }
}
