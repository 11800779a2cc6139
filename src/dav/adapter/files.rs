//! dav-server's file system: the one resource that a request is about.

use std::future::ready;
use std::io::SeekFrom;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::{Buf, Bytes};
use dav_server::davpath::DavPath;
use dav_server::fs::{
    DavDirEntry, DavFile, DavFileSystem, DavMetaData, FsError, FsFuture, FsResult, FsStream, OpenOptions,
    ReadDirMeta,
};
use futures::{StreamExt, stream};

use super::FirstRefusal;
use crate::dav::resource::{Resource, overwriting};
use crate::namespace::{Entry, Upload};
use crate::web::Refusal;

#[derive(Clone)]
pub(in crate::dav) struct Files(Arc<Inner>);

struct Inner {
    resource: Resource,
    metadata: Option<Metadata>,
    refusal: FirstRefusal,
}

impl Files {
    /// `entry` is what the guard saw, so dav-server asks the store nothing again.
    pub(in crate::dav) fn new(resource: &Resource, entry: Option<Entry>) -> Self {
        let metadata = entry.map(|entry| Metadata(Arc::new(entry)));
        Self(Arc::new(Inner { resource: resource.clone(), metadata, refusal: FirstRefusal::default() }))
    }

    pub(super) fn is_folder(&self) -> bool {
        self.0.metadata.as_ref().is_some_and(DavMetaData::is_dir)
    }

    pub(super) fn refusal(&self) -> FirstRefusal {
        self.0.refusal.clone()
    }

    /// dav-server never flushes the file that a LOCK creates, so it is stored on opening.
    async fn create_empty(&self) -> Result<Metadata, Refusal> {
        let (body, precondition) = (stream::empty().boxed(), overwriting(false));
        let upload = Upload { body, length: Some(0), modified: None, precondition, conditional: true };
        Ok(Metadata(Arc::new(self.0.resource.write(upload).await?.entry)))
    }
}

impl DavFileSystem for Files {
    fn metadata<'a>(&'a self, _: &'a DavPath) -> FsFuture<'a, Box<dyn DavMetaData>> {
        Box::pin(ready(self.0.metadata.clone().map(Metadata::boxed).ok_or(FsError::NotFound)))
    }

    fn open<'a>(&'a self, _: &'a DavPath, options: OpenOptions) -> FsFuture<'a, Box<dyn DavFile>> {
        Box::pin(async move {
            let metadata = match &self.0.metadata {
                Some(metadata) => metadata.clone(),
                None if options.create => {
                    self.create_empty().await.map_err(|refusal| self.0.refusal.note(refusal))?
                }
                None => return Err(FsError::NotFound),
            };
            Ok(Box::new(metadata) as _)
        })
    }

    fn create_dir<'a>(&'a self, _: &'a DavPath) -> FsFuture<'a, ()> {
        Box::pin(async {
            self.0.resource.location.create_folder().await.map_err(|error| self.0.refusal.note(error.into()))
        })
    }

    /// dav-server would take a failed listing for an empty one, so fedav lists folders itself.
    fn read_dir<'a>(
        &'a self,
        _: &'a DavPath,
        _: ReadDirMeta,
    ) -> FsFuture<'a, FsStream<Box<dyn DavDirEntry>>> {
        Box::pin(ready(Err(FsError::Forbidden)))
    }
}

#[derive(Clone, Debug)]
struct Metadata(Arc<Entry>);

impl Metadata {
    fn boxed(self) -> Box<dyn DavMetaData> {
        Box::new(self)
    }
}

impl DavMetaData for Metadata {
    fn len(&self) -> u64 {
        self.0.size
    }

    fn modified(&self) -> FsResult<SystemTime> {
        self.0.modified.ok_or(FsError::NotImplemented)
    }

    fn is_dir(&self) -> bool {
        self.0.is_folder
    }

    fn etag(&self) -> Option<String> {
        self.0.etag.clone()
    }
}

/// What a LOCK gets for the file that it creates. It has no use for the content.
impl DavFile for Metadata {
    fn metadata(&mut self) -> FsFuture<'_, Box<dyn DavMetaData>> {
        Box::pin(ready(Ok(self.clone().boxed())))
    }

    fn read_bytes(&mut self, _: usize) -> FsFuture<'_, Bytes> {
        Box::pin(ready(Err(FsError::Forbidden)))
    }

    fn seek(&mut self, _: SeekFrom) -> FsFuture<'_, u64> {
        Box::pin(ready(Err(FsError::Forbidden)))
    }

    fn write_buf(&mut self, _: Box<dyn Buf + Send>) -> FsFuture<'_, ()> {
        Box::pin(ready(Err(FsError::Forbidden)))
    }

    fn write_bytes(&mut self, _: Bytes) -> FsFuture<'_, ()> {
        Box::pin(ready(Err(FsError::Forbidden)))
    }

    fn flush(&mut self) -> FsFuture<'_, ()> {
        Box::pin(ready(Ok(())))
    }
}
