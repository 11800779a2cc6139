//! Checksums of a file's content, and computing them beside a stream.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};
use std::time::Instant;
use std::{fmt, io};

use aws_lc_rs::digest::{self, Context};
use bytes::Bytes;
use crc_fast::CrcAlgorithm;
use futures::future::{BoxFuture, ready};
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryFutureExt, TryStreamExt};
use openssl::hash::MessageDigest;

type Chunks = BoxStream<'static, io::Result<Bytes>>;

/// How much one hop to a blocking thread hashes.
const BATCH_BYTES: usize = 256 << 10;
const BATCH_CHUNKS: usize = 256;
const INLINE_BYTES: usize = 16 << 10;
/// A file up to this size is cheap to hash in every way, and to read again.
pub(crate) const SMALL_FILE_BYTES: u64 = 8 << 20;
const LARGE_FILE_BYTES: u64 = 256 << 20;
const SPEED_SAMPLE_BYTES: u64 = 16 << 20;
/// More than a line of 1 Gbit/s carries.
const FAST_BYTES_PER_SECOND: f64 = 125e6;

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    derive_more::Display,
    serde::Serialize,
    serde::Deserialize,
)]
#[display(rename_all = "UPPERCASE")]
pub(crate) enum Algorithm {
    Sha1,
    Md5,
    Adler32,
    Sha256,
    Sha512,
    Crc32c,
    Crc64Nvme,
}

impl Algorithm {
    /// Those that clients can ask for.
    pub(crate) const OFFERED: [Self; 4] = [Self::Sha256, Self::Sha1, Self::Md5, Self::Adler32];
    /// Those that clients can declare.
    pub(crate) const VERIFIED: [Self; 6] =
        [Self::Sha512, Self::Sha256, Self::Sha1, Self::Md5, Self::Adler32, Self::Crc32c];

    /// By its name in RFC 3230, RFC 9530 or ownCloud, in any letter case.
    pub(crate) fn named(name: &str) -> Option<Self> {
        Some(match name.trim().to_ascii_lowercase().replace('-', "").as_str() {
            "sha" | "sha1" => Self::Sha1,
            "md5" => Self::Md5,
            "adler" | "adler32" => Self::Adler32,
            "sha256" => Self::Sha256,
            "sha512" => Self::Sha512,
            "crc32c" => Self::Crc32c,
            _ => return None,
        })
    }

    /// Of its value, in bytes.
    pub(crate) fn length(self) -> usize {
        match self {
            Self::Adler32 | Self::Crc32c => 4,
            Self::Crc64Nvme => 8,
            Self::Md5 => 16,
            Self::Sha1 => 20,
            Self::Sha256 => 32,
            Self::Sha512 => 64,
        }
    }
}

pub(crate) type Checksum = (Algorithm, Vec<u8>);

/// Of one content. As text it has ownCloud's form, `MD5:HEX ADLER32:HEX`, which the database keeps too.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Checksums(BTreeMap<Algorithm, Vec<u8>>);

impl Checksums {
    pub(crate) fn parse(text: &str) -> Self {
        let one = |(name, value)| Some((Algorithm::named(name)?, hex::decode::<&str>(value).ok()?));
        Self(text.split(' ').filter_map(|item| item.split_once(':').and_then(one)).collect())
    }

    pub(crate) fn get(&self, algorithm: Algorithm) -> Option<&[u8]> {
        self.0.get(&algorithm).map(Vec::as_slice)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds those of `more` that it lacks.
    pub(crate) fn with(mut self, more: Self) -> Self {
        self.0 = more.0.into_iter().chain(self.0).collect();
        self
    }

    pub(crate) fn contradicts(&self, other: &Self) -> bool {
        self.0.iter().any(|(algorithm, value)| other.get(*algorithm).is_some_and(|other| other != value))
    }
}

impl FromIterator<Checksum> for Checksums {
    fn from_iter<T: IntoIterator<Item = Checksum>>(checksums: T) -> Self {
        Self(checksums.into_iter().collect())
    }
}

impl fmt::Display for Checksums {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let items = self.0.iter().map(|(algorithm, value)| format!("{algorithm}:{}", hex::encode(value)));
        out.write_str(&items.collect::<Vec<_>>().join(" "))
    }
}

enum State {
    Sha(Context),
    /// None where OpenSSL withholds MD5, as in FIPS mode.
    Md5(Option<openssl::hash::Hasher>),
    Adler(simd_adler32::Adler32),
    Crc(Box<crc_fast::Digest>),
}

impl State {
    fn new(algorithm: Algorithm) -> Self {
        match algorithm {
            Algorithm::Sha1 => Self::Sha(Context::new(&digest::SHA1_FOR_LEGACY_USE_ONLY)),
            Algorithm::Sha256 => Self::Sha(Context::new(&digest::SHA256)),
            Algorithm::Sha512 => Self::Sha(Context::new(&digest::SHA512)),
            Algorithm::Md5 => Self::Md5(openssl::hash::Hasher::new(MessageDigest::md5()).ok()),
            Algorithm::Adler32 => Self::Adler(simd_adler32::Adler32::new()),
            Algorithm::Crc32c => Self::Crc(crc_fast::Digest::new(CrcAlgorithm::Crc32Iscsi).into()),
            Algorithm::Crc64Nvme => Self::Crc(crc_fast::Digest::new(CrcAlgorithm::Crc64Nvme).into()),
        }
    }

    fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::Sha(state) => state.update(bytes),
            Self::Md5(state) => drop(state.take_if(|state| state.update(bytes).is_err())),
            Self::Adler(state) => state.write(bytes),
            Self::Crc(state) => state.update(bytes),
        }
    }

    fn finish(self, length: usize) -> Option<Vec<u8>> {
        Some(match self {
            Self::Sha(state) => state.finish().as_ref().into(),
            Self::Md5(state) => state?.finish().ok()?.to_vec(),
            Self::Adler(state) => state.finish().to_be_bytes().into(),
            Self::Crc(state) => state.finalize().to_be_bytes()[8 - length..].into(),
        })
    }
}

pub(crate) struct Hasher {
    states: BTreeMap<Algorithm, (State, Need)>,
    length: u64,
    began: Option<Instant>,
}

/// For how long an algorithm is kept up.
#[derive(Clone, Copy)]
enum Need {
    Always,
    WhileSmall,
    /// It is given up if this many bytes have come faster than `FAST_BYTES_PER_SECOND`.
    UnlessFast(u64),
}

impl Hasher {
    pub(crate) fn new(algorithms: impl IntoIterator<Item = Algorithm>) -> Self {
        let empty = Self { states: BTreeMap::new(), length: 0, began: None };
        algorithms.into_iter().fold(empty, |hasher, algorithm| hasher.and(algorithm, Need::Always))
    }

    /// What is kept of a file that is written. gfal2 compares Adler-32, which costs next to nothing. rclone
    /// compares MD5, which would slow a large and fast upload, so that gets it only if any checksum is `wanted`.
    pub(crate) fn for_file(wanted: &[Algorithm], length: Option<u64>) -> Self {
        let md5 = match length {
            _ if !wanted.is_empty() => Need::Always,
            Some(length) if length > LARGE_FILE_BYTES => Need::UnlessFast(SPEED_SAMPLE_BYTES),
            _ => Need::UnlessFast(LARGE_FILE_BYTES),
        };
        let hasher =
            Self::new(wanted.iter().copied()).and(Algorithm::Adler32, Need::Always).and(Algorithm::Md5, md5);
        hasher.and(Algorithm::Sha1, Need::WhileSmall).and(Algorithm::Sha256, Need::WhileSmall)
    }

    fn and(mut self, algorithm: Algorithm, need: Need) -> Self {
        self.states.entry(algorithm).or_insert_with(|| (State::new(algorithm), need));
        self
    }

    /// Blocks.
    pub(crate) fn update(mut self, chunks: &[Bytes]) -> Self {
        let began = *self.began.get_or_insert_with(Instant::now);
        for chunk in chunks {
            self.length += chunk.len() as u64;
            self.states.retain(|_, (_, need)| match *need {
                Need::WhileSmall => self.length <= SMALL_FILE_BYTES,
                Need::UnlessFast(sample) if self.length > sample => {
                    *need = Need::Always;
                    (self.length as f64) < FAST_BYTES_PER_SECOND * began.elapsed().as_secs_f64()
                }
                Need::Always | Need::UnlessFast(_) => true,
            });
            self.states.values_mut().for_each(|(state, _)| state.update(chunk));
        }
        self
    }

    /// As `update`, off the async threads unless the hop would take longer. It starts at once.
    pub(crate) fn take_in(self, chunks: Vec<Bytes>) -> BoxFuture<'static, io::Result<Self>> {
        let is_cheap = self.states.keys().all(|algorithm| *algorithm == Algorithm::Adler32);
        if is_cheap || chunks.iter().map(Bytes::len).sum::<usize>() <= INLINE_BYTES {
            return ready(Ok(self.update(&chunks))).boxed();
        }
        tokio::task::spawn_blocking(move || self.update(&chunks)).err_into().boxed()
    }

    /// The checksums of all that it was given.
    pub(crate) fn finish(self) -> Checksums {
        let finish = |(algorithm, (state, _)): (Algorithm, (State, _))| {
            Some((algorithm, state.finish(algorithm.length())?))
        };
        self.states.into_iter().filter_map(finish).collect()
    }

    pub(crate) async fn read(self, mut body: Chunks) -> io::Result<Checksums> {
        let mut queue = Queue::new(self);
        while let Some(chunk) = body.try_next().await? {
            queue.push(chunk).await?;
        }
        queue.finish().await
    }

    /// Passes `body` on. It ends only once `judge` has accepted its checksums, which are then set.
    pub(crate) fn beside(
        self,
        body: Chunks,
        judge: impl FnOnce(&Checksums) -> io::Result<()> + Send + 'static,
    ) -> (Chunks, Arc<OnceLock<Checksums>>) {
        let outcome = Arc::new(OnceLock::new());
        let start = (body, Queue::new(self), judge, outcome.clone());
        let chunks = stream::try_unfold(start, |(mut body, mut queue, judge, outcome)| async move {
            if let Some(chunk) = body.try_next().await? {
                queue.push(chunk.clone()).await?;
                return Ok(Some((chunk, (body, queue, judge, outcome))));
            }
            let checksums = queue.finish().await?;
            judge(&checksums)?;
            outcome.get_or_init(|| checksums);
            Ok(None)
        });
        (chunks.boxed(), outcome)
    }
}

/// Gathers a batch while the one before it is hashed off the async threads.
struct Queue {
    hasher: BoxFuture<'static, io::Result<Hasher>>,
    batch: Vec<Bytes>,
    batch_bytes: usize,
}

impl Queue {
    fn new(hasher: Hasher) -> Self {
        Self { hasher: ready(Ok(hasher)).boxed(), batch: Vec::new(), batch_bytes: 0 }
    }

    async fn push(&mut self, chunk: Bytes) -> io::Result<()> {
        self.batch_bytes += chunk.len();
        self.batch.push(chunk);
        if self.batch_bytes >= BATCH_BYTES || self.batch.len() >= BATCH_CHUNKS {
            self.hand_over().await?;
        }
        Ok(())
    }

    async fn hand_over(&mut self) -> io::Result<()> {
        let (hasher, batch) = (self.hasher.as_mut().await?, std::mem::take(&mut self.batch));
        self.hasher = hasher.take_in(batch);
        self.batch_bytes = 0;
        Ok(())
    }

    async fn finish(mut self) -> io::Result<Checksums> {
        self.hand_over().await?;
        Ok(self.hasher.await?.finish())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cut(content: &Bytes, size: usize) -> Chunks {
        let chunks: Vec<_> = content.chunks(size).map(|chunk| Ok(content.slice_ref(chunk))).collect();
        stream::iter(chunks).boxed()
    }

    #[tokio::test]
    async fn each_algorithm_gives_its_published_check_value() {
        let all = Algorithm::VERIFIED.into_iter().chain([Algorithm::Crc64Nvme]);
        let text = Hasher::new(all).read(cut(&"123456789".into(), 2)).await.unwrap().to_string();
        for start in [
            "SHA1:f7c3bc1d808e04732adf679965ccc34ca7ae3441 ",
            "MD5:25f9e794323b453885f5181f1b624d0b ",
            "ADLER32:091e01de ",
            "SHA256:15e2b0d3c33891ebb0f1ef609ec41942",
            "SHA512:d9e6762dd1c8eaf6d61b3c6192fc408d",
            "CRC32C:e3069283 ",
            "CRC64NVME:ae8b14860a799888",
        ] {
            assert!(text.contains(start), "{start} in {text}");
        }
    }

    #[test]
    fn only_a_large_and_fast_upload_that_wants_no_checksum_goes_without_md5() {
        let has_md5 = |wanted, length, began| {
            let hasher = Hasher {
                length: SPEED_SAMPLE_BYTES,
                began: Some(began),
                ..Hasher::for_file(wanted, Some(length))
            };
            hasher.update(&["more".into()]).finish().get(Algorithm::Md5).is_some()
        };
        let second = std::time::Duration::from_secs(1);
        let (at_once, slowly) = (Instant::now() + 60 * second, Instant::now() - second);
        assert!(!has_md5(&[], LARGE_FILE_BYTES + 1, at_once));
        assert!(has_md5(&[], LARGE_FILE_BYTES + 1, slowly) && has_md5(&[], LARGE_FILE_BYTES, at_once));
        assert!(has_md5(&[Algorithm::Sha1], LARGE_FILE_BYTES + 1, at_once));
    }

    #[tokio::test]
    async fn chunks_do_not_count_and_a_large_file_keeps_only_what_is_needed() {
        let content = Bytes::from(b"0123456".repeat(SMALL_FILE_BYTES as usize / 7 + 1));
        let whole = Hasher::new([Algorithm::Md5, Algorithm::Adler32, Algorithm::Sha1]);
        let expected = whole.update(std::slice::from_ref(&content)).finish();
        for size in [999, BATCH_BYTES, 3 << 20] {
            let found = Hasher::for_file(&[Algorithm::Sha1], None).read(cut(&content, size)).await.unwrap();
            assert_eq!(Checksums::parse(&found.to_string()), expected);
        }
    }
}
