//! An IdP's metadata under the signature of a node that lists it.

use serde::{Deserialize, Serialize};

use super::envelope::{self, CLOCK_SKEW, Identity, Statement};
use super::graph::Chain;
use super::wire::PREFIX;
use crate::base::blocking::blocking;
use crate::base::outbound::{read_success, send};
use crate::base::time;
use crate::saml::entity::Entity;
use crate::saml::metadata::{FETCH_TIMEOUT, MAX_METADATA_BYTES};

/// The XML is escaped twice, once in the payload and once in the envelope.
const MAX_VOUCHER_BYTES: usize = 2 * MAX_METADATA_BYTES;

#[derive(Serialize, Deserialize)]
struct VouchedMetadata {
    entity_id: String,
    issued: i64,
    expires: i64,
    metadata: String,
}

impl Statement for VouchedMetadata {
    const KIND: &str = "metadata";
}

pub(crate) fn seal(identity: &Identity, entity_id: &str, xml: &str, expires: i64) -> Vec<u8> {
    identity.seal(&VouchedMetadata {
        entity_id: entity_id.into(),
        issued: time::now(),
        expires,
        metadata: xml.into(),
    })
}

/// Asks the last node of a chain. With `fresh`, that node asks the IdP again first.
pub(crate) async fn fetch(
    client: &reqwest::Client,
    chain: &Chain,
    entity_id: &str,
    fresh: bool,
) -> Result<Entity, String> {
    let (url, key) = (chain.voucher().url.as_str(), chain.voucher().key);
    // A distant node's "localhost" is not ours.
    if chain.voucher().url.is_loopback() && !chain.links().all(|link| link.url.is_loopback()) {
        return Err(format!("a node on another machine gave the loopback address {url}"));
    }
    let request = client.get(format!("{url}{PREFIX}metadata")).timeout(FETCH_TIMEOUT * 3 / 2);
    let request = request.query(&[("entity_id", entity_id), ("fresh", if fresh { "1" } else { "0" })]);
    let body = read_success(send(request).await?, MAX_VOUCHER_BYTES).await?;
    let entity_id = entity_id.to_owned();
    let open = move || {
        let (signer, voucher): (_, VouchedMetadata) = envelope::open(&body)?;
        if signer != key || voucher.entity_id != entity_id {
            return Err(format!("it is not what {key} says of this identity provider"));
        }
        envelope::check_period(voucher.issued, voucher.expires)?;
        // Each is signed when asked for, so an older one is a replay, perhaps with a key since retired.
        if voucher.issued < time::now() - CLOCK_SKEW {
            return Err("it was signed too long ago; check both clocks".into());
        }
        Ok(Entity::find(&voucher.metadata, Some(&entity_id))?.ending_by(voucher.expires))
    };
    blocking(open).await.map_err(|cause| format!("the answer of {url} was refused: {cause}"))
}
