//! An entity's metadata under the signature of a node that lists it.

use serde::{Deserialize, Serialize};

use super::advertisement::Role;
use super::envelope::{self, CLOCK_SKEW, Identity, Statement};
use super::graph::Chain;
use super::wire::PREFIX;
use crate::base::blocking::blocking;
use crate::base::outbound::{read_success, send};
use crate::base::time;
use crate::saml::metadata::{FETCH_TIMEOUT, MAX_METADATA_BYTES};

/// The XML is escaped twice, once in the payload and once in the envelope.
const MAX_VOUCHER_BYTES: usize = 2 * MAX_METADATA_BYTES;

#[derive(Serialize, Deserialize)]
pub(crate) struct Vouched {
    entity_id: String,
    issued: i64,
    pub(crate) expires: i64,
    pub(crate) metadata: String,
}

#[derive(Serialize, Deserialize)]
struct VouchedService(Vouched);

impl Statement for Vouched {
    const KIND: &str = "metadata";
}

impl Statement for VouchedService {
    const KIND: &str = "service";
}

pub(crate) fn seal(identity: &Identity, role: Role, entity_id: &str, xml: &str, expires: i64) -> Vec<u8> {
    let vouched = Vouched { entity_id: entity_id.into(), issued: time::now(), expires, metadata: xml.into() };
    match role {
        Role::Idp => identity.seal(&vouched),
        Role::Service => identity.seal(&VouchedService(vouched)),
    }
}

/// Asks the last node of a chain, and gives what `read` makes of its word. With `fresh`, that node
/// asks the entity again first.
pub(crate) async fn fetch<T: Send + 'static>(
    client: &reqwest::Client,
    chain: &Chain,
    role: Role,
    entity_id: &str,
    fresh: bool,
    read: fn(&Vouched, &str) -> Result<T, String>,
) -> Result<T, String> {
    let (url, key) = (chain.voucher().url.as_str(), chain.voucher().key);
    if chain.voucher().url.is_loopback() && !chain.is_local() {
        return Err(format!("a node on another machine gave the loopback address {url}"));
    }
    let route = if role == Role::Idp { Vouched::KIND } else { VouchedService::KIND };
    let request = client.get(format!("{url}{PREFIX}{route}")).timeout(FETCH_TIMEOUT * 3 / 2);
    let request = request.query(&[("entity_id", entity_id), ("fresh", if fresh { "1" } else { "0" })]);
    let body = read_success(send(request).await?, MAX_VOUCHER_BYTES).await?;
    let entity_id = entity_id.to_owned();
    let open = move || {
        let (signer, voucher) = match role {
            Role::Idp => envelope::open(&body)?,
            Role::Service => envelope::open(&body).map(|(signer, VouchedService(said))| (signer, said))?,
        };
        if signer != key || voucher.entity_id != entity_id {
            return Err(format!("it is not what {key} says of this entity"));
        }
        envelope::check_period(voucher.issued, voucher.expires)?;
        // Each is signed when asked for, so an older one is a replay, perhaps with a key since retired.
        if voucher.issued < time::now() - CLOCK_SKEW {
            return Err("it was signed too long ago; check both clocks".into());
        }
        read(&voucher, &entity_id)
    };
    blocking(open).await.map_err(|cause| format!("the answer of {url} was refused: {cause}"))
}
