//! Compressing a reply as it streams.

use std::io::{self, Write};

use bytes::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use futures::{Stream, TryStreamExt, stream};

use crate::base::blocking::blocking;
use crate::namespace::ByteStream;

/// Less than this takes longer to hand to another thread than to compress.
const INLINE_BYTES: usize = 16 << 10;

/// After a failure it lacks gzip's end, so it cannot pass for whole.
pub(super) fn compressed(chunks: ByteStream) -> impl Stream<Item = io::Result<Bytes>> {
    let encoder = GzEncoder::new(Vec::new(), Compression::fast());
    stream::try_unfold((chunks, Some(encoder)), |(mut chunks, encoder)| async move {
        let Some(mut encoder) = encoder else { return Ok(None) };
        let Some(chunk) = chunks.try_next().await? else {
            return Ok(Some((encoder.finish()?.into(), (chunks, None))));
        };
        let is_small = chunk.len() <= INLINE_BYTES;
        let compress = move || encoder.write_all(&chunk).and_then(|()| encoder.flush()).map(|()| encoder);
        let mut encoder = if is_small { compress()? } else { blocking(compress).await? };
        Ok(Some((std::mem::take(encoder.get_mut()).into(), (chunks, Some(encoder)))))
    })
}
