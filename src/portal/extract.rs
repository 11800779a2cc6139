//! Typed bodies and queries, which are refused as everything else is, and which OpenAPI can describe.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io;

use aide::generate::GenContext;
use aide::openapi::{self, Operation};
use aide::{OperationInput, OperationOutput};
use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::request::Parts;
use http_body_util::BodyExt;
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde::de::value::MapDeserializer;

use crate::web::{self, Refusal, Result, header_text};

const MAX_JSON_BYTES: usize = 256 << 10;

pub(super) struct Json<T>(pub(super) T);
pub(super) struct Query<T>(pub(super) T);

/// With the listener's own error back, which tells a slow sender from a broken one.
pub(super) fn plain_body(body: axum::body::Body) -> web::Body {
    body.map_err(|error| error.into_inner().downcast().map_or_else(io::Error::other, |error| *error))
        .boxed_unsync()
}

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for Json<T> {
    type Rejection = Refusal;

    /// No HTML form can send this content type.
    async fn from_request(request: Request, _: &S) -> Result<Self> {
        let (head, body) = request.into_parts();
        if !header_text(&head, "content-type").is_some_and(|kind| kind.starts_with("application/json")) {
            return Err(Refusal::new(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                "the body must be application/json",
            ));
        }
        // By way of a value, so that a reason shown to the user carries no line and column.
        let value = serde_json::from_slice(&web::read_body(plain_body(body), MAX_JSON_BYTES).await?);
        value.and_then(serde_json::from_value).map(Self).map_err(serde::de::Error::custom)
    }
}

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Query<T> {
    type Rejection = Refusal;

    /// Of two fields with one name, the first counts.
    async fn from_request_parts(head: &mut Parts, _: &S) -> Result<Self> {
        let fields =
            Vec::from_iter(url::form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes()));
        T::deserialize(MapDeserializer::new(BTreeMap::from_iter(fields.into_iter().rev()).into_iter()))
            .map(Self)
    }
}

impl serde::de::Error for Refusal {
    fn custom<T: Display>(cause: T) -> Self {
        Self::bad_request(cause.to_string())
    }

    fn missing_field(name: &'static str) -> Self {
        Self::bad_request(format!("{name} is missing"))
    }
}

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        web::json(&self.0).into_response()
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        Self::into_response(self).into_response()
    }
}

impl<T: JsonSchema> OperationInput for Json<T> {
    fn operation_input(context: &mut GenContext, operation: &mut Operation) {
        axum::Json::<T>::operation_input(context, operation);
    }
}

impl<T: JsonSchema> OperationInput for Query<T> {
    fn operation_input(context: &mut GenContext, operation: &mut Operation) {
        axum::extract::Query::<T>::operation_input(context, operation);
    }
}

impl<T: JsonSchema> OperationOutput for Json<T> {
    type Inner = T;

    fn inferred_responses(
        context: &mut GenContext,
        operation: &mut Operation,
    ) -> Vec<(Option<u16>, openapi::Response)> {
        axum::Json::<T>::inferred_responses(context, operation)
    }
}

impl OperationOutput for Refusal {
    type Inner = String;
}
