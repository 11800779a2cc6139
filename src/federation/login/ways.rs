//! Whether ECP works between an IdP and a service provider. Metadata does not tell: Keycloak lists the
//! endpoint for all and opens it per client, and Shibboleth lists it even where its login is another site's.

use std::sync::LazyLock;
use std::time::Duration;

use moka::sync::Cache;

/// An IdP and a service provider.
pub(super) type Pair = (String, String);

static ECP_WORKS: LazyLock<Cache<Pair, bool>> =
    LazyLock::new(|| Cache::builder().max_capacity(10_000).time_to_live(Duration::from_secs(3600)).build());

/// None unless a login has lately shown it.
pub(super) fn ecp_works(pair: &Pair) -> Option<bool> {
    ECP_WORKS.get(pair)
}

pub(super) fn note_ecp(pair: Pair, works: Option<bool>) {
    match works {
        Some(works) => ECP_WORKS.insert(pair, works),
        None => ECP_WORKS.invalidate(&pair),
    }
}
