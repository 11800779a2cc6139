//! Streams to and from open files, off the async threads.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use futures::{StreamExt, stream};

use super::{ByteStream, Result, StoreError};
use crate::base::blocking::blocking;

/// How much one hop to a blocking thread moves.
pub(super) const BATCH_BYTES: usize = 256 << 10;
const BATCH_CHUNKS: usize = 256;

pub(super) fn file_error(error: impl Into<io::Error>) -> StoreError {
    let error = error.into();
    match error.kind() {
        ErrorKind::NotFound | ErrorKind::NotADirectory => StoreError::Missing,
        ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => StoreError::Denied(error.to_string()),
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
            StoreError::Full(error.to_string())
        }
        ErrorKind::CrossesDevices => StoreError::Unsupported,
        ErrorKind::InvalidFilename => StoreError::NameTooLong("the name is too long for this store".into()),
        ErrorKind::AlreadyExists | ErrorKind::IsADirectory | ErrorKind::DirectoryNotEmpty => {
            StoreError::in_the_way()
        }
        _ => StoreError::Unavailable(error.to_string()),
    }
}

/// Appends to a file in batches.
pub(super) struct FileWriter {
    file: Arc<File>,
    batch: Vec<Bytes>,
    batch_bytes: usize,
}

impl FileWriter {
    pub(super) fn new(file: File) -> Self {
        Self { file: Arc::new(file), batch: Vec::new(), batch_bytes: 0 }
    }

    pub(super) async fn write(&mut self, chunk: Bytes) -> Result<()> {
        self.batch_bytes += chunk.len();
        self.batch.push(chunk);
        if self.batch_bytes >= BATCH_BYTES || self.batch.len() >= BATCH_CHUNKS {
            self.flush().await?;
        }
        Ok(())
    }

    pub(super) async fn finish(mut self) -> Result<Arc<File>> {
        self.flush().await?;
        Ok(self.file)
    }

    async fn flush(&mut self) -> Result<()> {
        let (file, batch) = (self.file.clone(), std::mem::take(&mut self.batch));
        self.batch_bytes = 0;
        blocking(move || batch.iter().try_for_each(|chunk| (&*file).write_all(chunk)).map_err(file_error))
            .await
    }
}

/// Yields exactly `range`, or fails.
pub(super) fn read_range(file: Arc<File>, range: Range<u64>) -> ByteStream {
    let end = range.end;
    let chunk = move |start: u64| {
        let buffer = BytesMut::zeroed((end - start).min(BATCH_BYTES as u64) as usize);
        read_chunk(file.clone(), buffer, start, |_| Ok(()))
    };
    stream::iter(range.step_by(BATCH_BYTES)).then(chunk).map(|chunk| Ok(chunk?.freeze())).boxed()
}

/// Fills all of `buffer`. `verify` has the last word after that.
pub(super) async fn read_chunk(
    file: Arc<File>,
    mut buffer: BytesMut,
    start: u64,
    verify: impl FnOnce(&File) -> Result<()> + Send + 'static,
) -> Result<BytesMut> {
    blocking(move || {
        file.read_exact_at(&mut buffer, start).map_err(file_error)?;
        verify(&file).map(|()| buffer)
    })
    .await
}
