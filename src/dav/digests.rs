//! Verifying the checksums that come with a body, and answering a wish for a file's.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use futures::{StreamExt, TryStreamExt};
use headers::{CacheControl, HeaderMapExt};
use http::HeaderMap;
use http_body_util::BodyStream;

use super::parse;
use super::resource::Resource;
use crate::base::checksum::{Algorithm, Checksum, Checksums, Hasher};
use crate::namespace::{ByteStream, Entry, NamespaceError};
use crate::web::{self, Body, Refusal, Response, Result};

/// Within gfal2's default wait of five minutes.
const LONGEST_WAIT: Duration = Duration::from_secs(240);

/// The body, which fails at its end unless it has the checksums that were declared, and all of its checksums after that.
pub(super) fn verified(
    headers: &HeaderMap,
    wish: &Wish,
    length: Option<u64>,
    body: Body,
) -> Result<(ByteStream, Arc<OnceLock<Checksums>>)> {
    let mut declared = parse::declared_checksums(headers)?;
    let mut algorithms: Vec<_> = declared.iter().map(|(_, (algorithm, _))| *algorithm).collect();
    algorithms.extend(wish.algorithms());
    algorithms
        .extend(parse::announces_checksums(headers).then_some(Algorithm::VERIFIED).into_iter().flatten());
    let trailers = Arc::new(OnceLock::new());
    let received = trailers.clone();
    let data = BodyStream::new(body).map_ok(move |frame| {
        frame.into_data().unwrap_or_else(|frame| {
            received.get_or_init(|| frame.into_trailers().unwrap_or_default());
            Default::default()
        })
    });
    let mut judge = move |found: &Checksums| {
        declared.extend(trailers.get().map(parse::declared_checksums).transpose()?.unwrap_or_default());
        require_declared(&declared, found)
    };
    Ok(Hasher::for_file(&algorithms, length)
        .beside(data.boxed(), move |found| Ok(judge(found).map_err(NamespaceError::from)?)))
}

/// Each of `declared` comes with the name of its field.
pub(super) fn require_declared(declared: &[(&str, Checksum)], found: &Checksums) -> Result<()> {
    declared.iter().try_for_each(|(field, (algorithm, value))| match found.get(*algorithm) {
        Some(found) if found == value => Ok(()),
        Some(found) => Err(Refusal::bad_request(format!(
            "the body's {algorithm} is {}, and {field} says {}; nothing was stored",
            hex::encode(found),
            hex::encode(value)
        ))),
        None => Err(Refusal::bad_request(format!("{field} after the body must be announced in Trailer"))),
    })
}

/// The algorithms that a request asks for, by RFC 3230 and by RFC 9530.
pub(super) struct Wish {
    fields: [Vec<Algorithm>; 2],
    /// Whether the file is to be read again, whatever is known of it.
    anew: bool,
}

impl Wish {
    pub(super) fn of(headers: &HeaderMap) -> Self {
        let fields = ["Want-Digest", "Want-Repr-Digest"].map(|field| parse::wanted_checksums(headers, field));
        Self { fields, anew: headers.typed_get::<CacheControl>().is_some_and(|control| control.no_cache()) }
    }

    /// The first choice of each field.
    pub(super) fn algorithms(&self) -> impl Iterator<Item = Algorithm> {
        self.fields.iter().filter_map(|wanted| wanted.first().copied())
    }

    /// The file as it is now, with its checksums. None without a wish or a file.
    pub(super) async fn fulfil(&self, resource: &Resource) -> Result<Option<(Entry, Checksums)>> {
        if self.algorithms().next().is_none() || resource.is_litter() {
            return Ok(None);
        }
        Box::pin(self.compute(resource)).await
    }

    async fn compute(&self, resource: &Resource) -> Result<Option<(Entry, Checksums)>> {
        let Some(file) = resource.location.stat_now().await? else { return Ok(None) };
        let mut checksums = Checksums::default();
        for (index, algorithm) in self.algorithms().enumerate() {
            checksums =
                resource.location.checksums(&file, algorithm, LONGEST_WAIT, self.anew && index == 0).await?;
        }
        Ok(Some((file, checksums)))
    }

    /// Each field gets the most wanted checksum that is known.
    pub(super) fn answer(&self, response: &mut Response, checksums: &Checksums) {
        let [old, new] = self
            .fields
            .each_ref()
            .map(|wanted| wanted.iter().find_map(|algorithm| Some((*algorithm, checksums.get(*algorithm)?))));
        let name = |algorithm| match algorithm {
            Algorithm::Adler32 => "adler",
            Algorithm::Md5 => "md5",
            Algorithm::Sha1 => "sha",
            _ => "sha-256",
        };
        match old {
            Some((Algorithm::Adler32, value)) => {
                web::set_header(response, "digest", format!("adler32={}", hex::encode(value)))
            }
            Some((other, value)) => web::set_header(
                response,
                "digest",
                format!("{}={}", name(other), BASE64_STANDARD.encode(value)),
            ),
            None => {}
        }
        if let Some((algorithm, value)) = new {
            web::set_header(
                response,
                "repr-digest",
                format!("{}=:{}:", name(algorithm), BASE64_STANDARD.encode(value)),
            );
        }
    }
}
