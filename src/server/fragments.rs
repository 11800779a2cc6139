//! Notices a raw `#` in an HTTP/1 request line.
//!
//! hyper drops it with all that follows, so `PUT /report#2` would overwrite `/report`. This follows
//! the connection's bytes from one request line to the next, and changes none of them.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::io::InspectReader;

use crate::web::Refusal;

/// Enough for the headers that frame a body, and for a chunk's size.
const KEPT_BYTES: usize = 64;

/// Requests are numbered from 1, as they are read.
#[derive(Default)]
pub(super) struct Fragments {
    /// The first that had one, or 0. Its refusal ends the connection.
    first: AtomicU64,
    answered: AtomicU64,
}

impl Fragments {
    /// To be called once for each request, in order.
    pub(super) fn check_next(&self) -> Result<(), Refusal> {
        if self.answered.fetch_add(1, Relaxed) + 1 == self.first.load(Relaxed) {
            return Err(Refusal::bad_request(
                "the address holds a # that is not percent-encoded; write it as %23",
            ));
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Default)]
enum Line {
    #[default]
    Request,
    Header {
        length: u64,
        is_chunked: bool,
    },
    ChunkSize,
    Trailer,
}

#[derive(Default)]
struct Scanner {
    found: Arc<Fragments>,
    requests: u64,
    /// How many bytes of a body come before the next line.
    skip: u64,
    expected: Line,
    /// The line's start, in lower case and without white space.
    line: Vec<u8>,
}

impl Scanner {
    fn scan(&mut self, mut bytes: &[u8]) {
        loop {
            let skipped = bytes.len().min(usize::try_from(self.skip).unwrap_or(usize::MAX));
            self.skip -= skipped as u64;
            let rest = &bytes[skipped..];
            if rest.is_empty() {
                return;
            }
            let piece;
            (piece, bytes) = rest.split_at(memchr::memchr(b'\n', rest).map_or(rest.len(), |end| end + 1));
            if matches!(self.expected, Line::Request) && piece.contains(&b'#') {
                self.found.first.compare_exchange(0, self.requests + 1, Relaxed, Relaxed).ok();
            }
            let kept = piece.iter().filter(|byte| !byte.is_ascii_whitespace()).map(u8::to_ascii_lowercase);
            let is_other_header = matches!(self.expected, Line::Header { .. })
                && self
                    .line
                    .iter()
                    .copied()
                    .chain(kept.clone())
                    .next()
                    .is_some_and(|first| !b"ct".contains(&first));
            let room = if is_other_header { 1 } else { KEPT_BYTES };
            self.line.extend(kept.take(room - self.line.len()));
            if piece.ends_with(b"\n") {
                self.end_line();
                self.line.clear();
            }
        }
    }

    fn end_line(&mut self) {
        let line = &*String::from_utf8_lossy(&self.line);
        (self.skip, self.expected) = match self.expected {
            Line::Request | Line::Trailer if line.is_empty() => (0, Line::Request),
            // HTTP/2 has no lines.
            Line::Request if line == "pri*http/2.0" => (u64::MAX, Line::Request),
            Line::Request => {
                self.requests += 1;
                (0, Line::Header { length: 0, is_chunked: false })
            }
            Line::Header { is_chunked: true, .. } if line.is_empty() => (0, Line::ChunkSize),
            Line::Header { length, .. } if line.is_empty() => (length, Line::Request),
            Line::Header { length, is_chunked } => {
                let stated = line.strip_prefix("content-length:").and_then(|digits| digits.parse().ok());
                let is_chunked = is_chunked || line.starts_with("transfer-encoding:");
                (0, Line::Header { length: stated.unwrap_or(length), is_chunked })
            }
            Line::ChunkSize => match u64::from_str_radix(line.split(';').next().unwrap_or(""), 16) {
                Ok(0) | Err(_) => (0, Line::Trailer),
                Ok(size) => (size.saturating_add(2), Line::ChunkSize),
            },
            Line::Trailer => (0, Line::Trailer),
        };
    }
}

pub(super) fn watch<S: AsyncRead + AsyncWrite>(stream: S) -> (impl AsyncRead + AsyncWrite, Arc<Fragments>) {
    let mut scanner = Scanner::default();
    let found = scanner.found.clone();
    (InspectReader::new(stream, move |bytes| scanner.scan(bytes)), found)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn request(has_fragment: bool, is_chunked: bool, body: &str) -> String {
        let head = format!("PUT /a{} HTTP/1.1\r\nReferer: /#b\r\n", if has_fragment { "#2" } else { "" });
        match (is_chunked, body.len()) {
            (false, length) => format!("{head}Content-Length:  {length}\r\n\r\n{body}"),
            (true, 0) => format!("{head}Transfer-Encoding: chunked\r\n\r\n0\r\n\r\n\r\n"),
            (true, length) => {
                format!(
                    "{head}transfer-encoding: chunked\r\n\r\n{length:X};a=#\r\n{body}\r\n0\r\nEnd: #\r\n\r\n"
                )
            }
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn only_a_request_line_counts_however_the_bytes_arrive(
            requests in prop::collection::vec((prop::bool::weighted(0.2), any::<bool>(), "(GET /#x HTTP/1.1|\r\n|0|#){0,8}"), 1..6),
            size in 1..200_usize,
        ) {
            let bytes: String = requests.iter().map(|(fragment, chunked, body)| request(*fragment, *chunked, body)).collect();
            let mut scanner = Scanner::default();
            bytes.as_bytes().chunks(size).for_each(|piece| scanner.scan(piece));
            let refused = requests.iter().position(|_| scanner.found.check_next().is_err());
            prop_assert_eq!(refused, requests.iter().position(|request| request.0));
        }

        #[test]
        fn no_bytes_make_it_panic(bytes in "(content-length:|transfer-encoding:|\r\n|\n|f{16}|9{20}|é|#){0,20}") {
            let mut scanner = Scanner::default();
            scanner.scan(bytes.as_bytes());
            prop_assert!(bytes.contains('#') || scanner.found.first.load(Relaxed) == 0);
        }
    }
}
