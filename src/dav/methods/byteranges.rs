//! Several ranges of a file in one reply, each as it was asked for.

use std::io;
use std::ops::Range;

use bytes::Bytes;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use http::StatusCode;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};

use crate::base::secret::random_token;
use crate::dav::reply;
use crate::namespace::{ByteRange, ByteStream, Download, Location};
use crate::web::{self, Response};

/// Reading over a gap of this size costs a store less than another request.
const LARGEST_GAP: u64 = 512 << 10;
const PARALLEL_FETCHES: usize = 8;
/// Ranges may overlap, but not to make a reply of many times the file's size.
const MAX_OVERLAP_BYTES: u64 = 64 << 20;

/// Ranges that one request to the store brings. They ascend, and do not overlap.
struct Fetch {
    span: Range<u64>,
    parts: Vec<Range<u64>>,
}

pub(super) struct Plan {
    /// Of the file that it was made for.
    pub(super) size: u64,
    fetches: Vec<Fetch>,
}

impl Plan {
    /// Leaves out the ranges that the file lacks. None if the whole file is the better answer.
    pub(super) fn new(ranges: &[ByteRange], size: u64) -> Option<Self> {
        let (mut fetches, mut total) = (Vec::<Fetch>::new(), 0_u64);
        for part in ranges.iter().filter_map(|range| range.within(size).ok()) {
            total = total.saturating_add(part.end - part.start);
            match fetches.last_mut() {
                Some(last) if part.start.checked_sub(last.span.end).is_some_and(|gap| gap <= LARGEST_GAP) => {
                    last.span.end = part.end;
                    last.parts.push(part);
                }
                _ => fetches.push(Fetch { span: part.clone(), parts: vec![part] }),
            }
        }
        (total <= size.saturating_add(MAX_OVERLAP_BYTES)).then_some(Self { size, fetches })
    }

    /// What to ask the store for first. It is past the end if the file has none of the ranges.
    pub(super) fn first(&self) -> ByteRange {
        self.fetches.first().map_or(ByteRange::From(self.size), Fetch::range)
    }

    pub(super) fn has_several_parts(&self) -> bool {
        self.fetches.iter().flat_map(|fetch| &fetch.parts).nth(1).is_some()
    }

    /// `first` brings the first fetch. The reply breaks off if another is of another version.
    pub(super) fn reply(self, at: Location, first: Download, content_type: String) -> Response {
        let (boundary, size) = (random_token(), self.size);
        let mut response = reply::file_head(&first.entry, None);
        *response.status_mut() = StatusCode::PARTIAL_CONTENT;
        web::set_header(&mut response, CONTENT_TYPE, format!("multipart/byteranges; boundary={boundary}"));
        let end = format!("\r\n--{boundary}--\r\n");
        let head = move |Range { start, end }: &Range<u64>| {
            let last = end - 1;
            format!(
                "\r\n--{boundary}\r\nContent-Type: {content_type}\r\nContent-Range: bytes {start}-{last}/{size}\r\n\r\n"
            )
        };
        let parts = self.fetches.iter().flat_map(|fetch| &fetch.parts);
        let length: u64 = parts.map(|part| head(part).len() as u64 + (part.end - part.start)).sum();
        web::set_header(&mut response, CONTENT_LENGTH, length + end.len() as u64);

        let (version, mut open) = (first.entry.content_version(), Some(first.body));
        let fetches = stream::iter(self.fetches).map(move |fetch| {
            let (at, version, open, head) = (at.clone(), version.clone(), open.take(), head.clone());
            async move {
                let body = match open {
                    Some(body) => body,
                    None => {
                        let is_same = |found: &Download| {
                            found.entry.content_version() == version && found.entry.size == size
                        };
                        let found = at.read(Some(fetch.range())).await?.filter(is_same);
                        found.ok_or_else(|| io::Error::other("the file changed between two ranges"))?.body
                    }
                };
                io::Result::Ok(fetch.cut(body, head))
            }
        });
        let body = fetches.buffered(PARALLEL_FETCHES).try_flatten().chain(stream::iter([Ok(end.into())]));
        response.map(|_| web::streamed(body))
    }
}

impl Fetch {
    fn range(&self) -> ByteRange {
        ByteRange::Between(self.span.start, self.span.end - 1)
    }

    fn cut(
        self,
        body: ByteStream,
        head: impl Fn(&Range<u64>) -> String,
    ) -> impl Stream<Item = io::Result<Bytes>> {
        let mut end = self.span.start;
        let pieces =
            move |chunk: Bytes| {
                let (start, mut pieces) = (end, Vec::new());
                end += chunk.len() as u64;
                for part in self.parts.iter().filter(|part| part.start < end && part.end > start) {
                    pieces.extend((part.start >= start).then(|| head(part).into()));
                    pieces.push(chunk.slice(
                        (part.start.max(start) - start) as usize..(part.end.min(end) - start) as usize,
                    ));
                }
                stream::iter(pieces).map(Ok)
            };
        body.map_ok(pieces).try_flatten()
    }
}
