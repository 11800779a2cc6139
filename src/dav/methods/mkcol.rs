//! MKCOL.

use std::sync::Arc;

use http::StatusCode;

use super::note_write;
use crate::base::time::now;
use crate::dav::adapter::{Exchange, Files};
use crate::dav::call::Call;
use crate::dav::guard::{Effect, Guard};
use crate::dav::parse::{self, Times};
use crate::namespace::{Entry, Written};
use crate::web::{self, Body, Refusal, Response};

pub(in crate::dav) async fn mkcol(call: &Arc<Call>, body: Body) -> Result<Response, Refusal> {
    let resource = call.writable().await?;
    web::read_body(body, 0).await.map_err(|refusal| match refusal.status {
        StatusCode::PAYLOAD_TOO_LARGE => {
            Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "MKCOL takes no body")
        }
        _ => refusal,
    })?;
    let mut times = parse::times(call.headers())?;
    let entry = resource.stat().await?;
    Guard::new(call, &resource, Effect::Create)?.check(entry.as_ref()).await?;
    let response = Exchange::new(call, Files::new(&resource, entry)).answer().await?;
    let mut folder = Entry::folder("");
    if !resource.location.has_folder_time() {
        times = Times { modified: times.modified.or(Some(now())), created: times.created.or(Some(now())) };
    } else if times.modified.is_some() {
        folder = resource.existing().await.unwrap_or(folder);
    }
    note_write(call, &resource, &Written { entry: folder, replaced: None }, times).await;
    Ok(response)
}
