//! One file per method, or per family of methods.

mod byteranges;
mod get;
pub(super) mod link;
mod listing;
mod lock;
mod mkcol;
mod propfind;
mod proppatch;
mod put;
mod redirect;
mod search;
mod tree;
pub(super) mod tus;
pub(super) mod undo;
mod zip;

pub(super) use get::get;
pub(super) use lock::{lock, unlock};
pub(super) use mkcol::mkcol;
pub(super) use propfind::propfind;
pub(super) use proppatch::proppatch;
pub(super) use put::put;
pub(super) use search::search;
pub(super) use tree::{copy, delete, r#move};
pub(super) use zip::zip;

use super::call::Call;
use super::parse::Times;
use super::resource::Resource;
use crate::namespace::Written;
use crate::state::DbError;
use crate::web::Refusal;

/// A file is served whatever its address's query says.
pub(super) async fn is_folder(call: &Call) -> Result<bool, Refusal> {
    Ok(listing::itself(call).await?.entry.is_folder)
}

/// Brings the properties of something just stored up to date, and says whether that worked.
async fn note_write(call: &Call, resource: &Resource, written: &Written, times: Times) -> bool {
    resource.is_litter()
        || tidied(call.dav.properties.written(resource.id(), written, times, call.allowance()).await)
}

/// Once the store has changed, the reply must say so, even if the database then fails.
fn tidied(result: Result<(), DbError>) -> bool {
    result
        .inspect_err(|error| tracing::warn!(%error, "locks or properties were not updated after a change"))
        .is_ok()
}
