//! Whether a file at the target is a copy of one at the source.

use bytes::{Buf, Bytes};
use futures::TryStreamExt;

use crate::namespace::ByteStream;
use crate::namespace::object::Object;
use crate::store::{Layout, Member, MemberKind, StoreError};

/// `copy` has the suffix of `original`.
pub(super) async fn is_copy(
    source: &Object,
    original: &Member,
    target: &Object,
    copy: &Member,
) -> Result<bool, StoreError> {
    if copy.kind != MemberKind::File || copy.size != original.size {
        return Ok(false);
    }
    let is_bucket = |object: &Object| object.store.layout() == Layout::Flat;
    let is_digest = |etag: &str| etag.len() == 32 && etag.bytes().all(|digit| digit.is_ascii_hexdigit());
    if is_bucket(source)
        && is_bucket(target)
        && copy.etag == original.etag
        && copy.version().is_some_and(is_digest)
    {
        return Ok(true);
    }
    let (from, to) = (original.key(&source.key), copy.key(&target.key));
    let (first, second) = tokio::try_join!(
        source.open_version(&from, original.version()),
        target.open_version(&to, copy.version())
    )?;
    have_equal_bytes([first.body, second.body]).await.map_err(StoreError::of_body)
}

async fn have_equal_bytes(mut bodies: [ByteStream; 2]) -> std::io::Result<bool> {
    let mut chunks = [Bytes::new(), Bytes::new()];
    loop {
        for (chunk, body) in chunks.iter_mut().zip(&mut bodies) {
            while chunk.is_empty()
                && let Some(next) = body.try_next().await?
            {
                *chunk = next;
            }
        }
        let [first, second] = &mut chunks;
        let common = first.len().min(second.len());
        if common == 0 || first[..common] != second[..common] {
            return Ok(first.is_empty() && second.is_empty());
        }
        first.advance(common);
        second.advance(common);
    }
}

#[cfg(test)]
mod tests {
    use futures::{FutureExt, StreamExt, stream};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn only_the_bytes_count_and_not_how_they_come(files in prop::array::uniform2(prop::collection::vec("a{0,2}b?", 0..3))) {
            let bodies = files.clone().map(|chunks| stream::iter(chunks).map(|chunk| Ok(chunk.into())).boxed());
            let verdict = have_equal_bytes(bodies).now_or_never().unwrap().unwrap();
            prop_assert_eq!(verdict, files[0].concat() == files[1].concat());
        }
    }
}
