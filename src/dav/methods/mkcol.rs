//! MKCOL.

use std::sync::Arc;

use http::StatusCode;

use super::note_write;
use crate::dav::adapter::{Exchange, Files};
use crate::dav::call::Call;
use crate::dav::guard::{Effect, Guard};
use crate::web::{self, Body, Refusal, Response};

pub(in crate::dav) async fn mkcol(call: &Arc<Call>, body: Body) -> Result<Response, Refusal> {
    let resource = call.writable().await?;
    web::read_body(body, 0).await.map_err(|refusal| match refusal.status {
        StatusCode::PAYLOAD_TOO_LARGE => {
            Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "MKCOL takes no body")
        }
        _ => refusal,
    })?;
    let entry = resource.stat().await?;
    Guard::new(call, &resource, Effect::Create)?.check(entry.as_ref()).await?;
    let response = Exchange::new(call, Files::new(&resource, entry)).answer().await?;
    note_write(call, &resource, true, None).await;
    Ok(response)
}
