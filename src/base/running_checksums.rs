//! Checksums of a file's start, which can be saved and taken up again on another node.

use std::collections::BTreeMap;

use crc_fast::CrcAlgorithm::Crc32Iscsi;
use serde::{Deserialize, Serialize};
use sha2::Digest;
use sha2::digest::common::hazmat::SerializableState;

use super::checksum::{Algorithm, Checksums};

/// Each algorithm's inner state, which is empty at first. One that cannot be read is given up.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct RunningChecksums(BTreeMap<Algorithm, Vec<u8>>);

impl RunningChecksums {
    pub(crate) fn new(algorithms: impl IntoIterator<Item = Algorithm>) -> Self {
        Self(algorithms.into_iter().map(|algorithm| (algorithm, Vec::new())).collect())
    }

    /// Blocks.
    pub(crate) fn update(&mut self, bytes: &[u8]) {
        self.0.retain(|algorithm, state| {
            step(*algorithm, state, bytes).map(|(next, _)| *state = next).is_some()
        });
    }

    pub(crate) fn finish(&self) -> Checksums {
        self.0
            .iter()
            .filter_map(|(algorithm, state)| Some((*algorithm, step(*algorithm, state, &[])?.1)))
            .collect()
    }
}

/// The state after `bytes`, and the checksum up to there.
fn step(algorithm: Algorithm, state: &[u8], bytes: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
    let number = |first| state.try_into().map_or(first, u32::from_be_bytes);
    let value = match algorithm {
        Algorithm::Md5 => return digest_step::<md5::Md5>(state, bytes),
        Algorithm::Sha1 => return digest_step::<sha1::Sha1>(state, bytes),
        Algorithm::Sha256 => return digest_step::<sha2::Sha256>(state, bytes),
        Algorithm::Sha512 => return digest_step::<sha2::Sha512>(state, bytes),
        Algorithm::Adler32 => {
            let mut adler = simd_adler32::Adler32::from_checksum(number(1));
            adler.write(bytes);
            adler.finish()
        }
        Algorithm::Crc32c => {
            let more = crc_fast::checksum(Crc32Iscsi, bytes);
            crc_fast::checksum_combine(Crc32Iscsi, number(0).into(), more, bytes.len() as u64) as u32
        }
        Algorithm::Crc64Nvme => return None,
    };
    Some((value.to_be_bytes().into(), value.to_be_bytes().into()))
}

fn digest_step<D: Digest + SerializableState>(state: &[u8], bytes: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
    let mut digest = if state.is_empty() { D::new() } else { D::deserialize(state.try_into().ok()?).ok()? };
    digest.update(bytes);
    Some((digest.serialize().to_vec(), digest.finalize().to_vec()))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::base::checksum::Hasher;
    use crate::base::secret::fingerprint;

    /// If a new version of a library fails this, the uploads that run during an upgrade need a migration.
    #[test]
    fn the_saved_form_stays_the_same() {
        let mut running = RunningChecksums::new(Algorithm::VERIFIED);
        running.update(&[7; 200]);
        assert_eq!(
            fingerprint(serde_json::to_string(&running).unwrap()),
            "e9a1c8c1958f715a3819062eaffb6501e4afc8ac42447caa4ab3c5c237389a60"
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..ProptestConfig::default() })]

        #[test]
        fn any_pieces_give_the_checksums_of_the_whole(
            pieces in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..300), 0..4),
        ) {
            let mut running = RunningChecksums::new(Algorithm::VERIFIED);
            for piece in &pieces {
                running.update(piece);
                running = serde_json::from_str(&serde_json::to_string(&running).unwrap()).unwrap();
            }
            let whole = Hasher::new(Algorithm::VERIFIED).update(&[pieces.concat().into()]);
            prop_assert_eq!(running.finish(), whole.finish());
        }
    }
}
