//! RSA keys with self-signed certificates, and their rollover. Every call here blocks.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::{fs, iter};

use openssl::asn1::Asn1Time;
use openssl::bn::{BigNum, MsbOption};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::{Id, PKey, Private};
use openssl::rsa::Rsa;
use openssl::x509::{X509, X509Builder, X509Name};

use super::xml;
use crate::base::certificates::pem_text;
use crate::state::keys::load_or_create;

const RSA_BITS: u32 = 3072;
const CERTIFICATE_DAYS: u32 = 3650;

#[derive(Clone)]
pub(crate) struct KeyPair {
    key: PKey<Private>,
    certificate: Vec<u8>,
}

impl KeyPair {
    /// Reads a PEM file that holds a key and its certificate, making it on first use.
    pub(crate) fn load_or_create(file: &Path, common_name: &str) -> Result<Self, String> {
        let pem = load_or_create(file, || Self::generate_pem(common_name).map_err(io::Error::other));
        Self::from_pem(&pem.map_err(|error| error.to_string())?).map_err(|cause| in_file(file, cause))
    }

    fn load_if_present(file: &Path) -> Result<Option<Self>, String> {
        match fs::read(file) {
            Ok(pem) => Self::from_pem(&pem).map(Some),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error.to_string()),
        }
        .map_err(|cause| in_file(file, cause))
    }

    pub(crate) fn from_pem(pem: &[u8]) -> Result<Self, String> {
        let pem = pem_text(pem)?;
        // With no passphrase at all, OpenSSL would ask for one on the terminal.
        let key =
            PKey::private_key_from_pem_passphrase(pem.as_bytes(), b"").ok().filter(|key| key.rsa().is_ok());
        let key = key.ok_or("holds no unencrypted RSA key in PEM")?;
        let certificate = X509::from_pem(pem.as_bytes()).map_err(|_| "holds no PEM certificate")?;
        if !certificate.public_key().is_ok_and(|public| public.public_eq(&key)) {
            return Err("the certificate belongs to another key".into());
        }
        Ok(Self { key, certificate: certificate.to_der().map_err(|error| error.to_string())? })
    }

    /// A new key followed by its certificate.
    pub(crate) fn generate_pem(common_name: &str) -> Result<Vec<u8>, ErrorStack> {
        let key = PKey::from_rsa(Rsa::generate(RSA_BITS)?)?;

        let mut serial = BigNum::new()?;
        serial.rand(127, MsbOption::ONE, false)?;
        let mut certificate = draft_certificate(common_name, &key, &serial, CERTIFICATE_DAYS)?;
        certificate.sign(&key, MessageDigest::sha256())?;
        Ok([key.private_key_to_pem_pkcs8()?, certificate.build().to_pem()?].concat())
    }

    pub(crate) fn private_key(&self) -> &PKey<Private> {
        &self.key
    }

    pub(crate) fn certificate_der(&self) -> &[u8] {
        &self.certificate
    }

    /// A `ds:KeyInfo` element with the certificate.
    pub(crate) fn key_info(&self) -> String {
        xml::key_info(&xml::encode_base64(self.certificate_der()))
    }

    pub(crate) fn certificate_pem(&self) -> Result<String, ErrorStack> {
        Ok(String::from_utf8_lossy(&X509::from_der(&self.certificate)?.to_pem()?).into_owned())
    }
}

/// Whether a certificate (DER) has a key that saml2int allows: RSA of 2,048 bits, or a curve of 256.
pub(crate) fn is_strong(certificate: &[u8]) -> bool {
    X509::from_der(certificate).and_then(|certificate| certificate.public_key()).is_ok_and(|key| {
        match key.id() {
            Id::RSA => key.bits() >= 2048,
            Id::EC => key.bits() >= 256,
            _ => false,
        }
    })
}

/// A certificate that `key` has yet to sign for itself.
pub(crate) fn draft_certificate(
    common_name: &str,
    key: &PKey<Private>,
    serial: &BigNum,
    days: u32,
) -> Result<X509Builder, ErrorStack> {
    let mut name = X509Name::builder()?;
    name.append_entry_by_text("CN", &common_name.chars().take(64).collect::<String>())?;
    let name = name.build();
    let mut draft = X509::builder()?;
    draft.set_version(2)?;
    draft.set_serial_number(&*serial.to_asn1_integer()?)?;
    draft.set_subject_name(&name)?;
    draft.set_issuer_name(&name)?;
    draft.set_not_before(&*Asn1Time::days_from_now(0)?)?;
    draft.set_not_after(&*Asn1Time::days_from_now(days)?)?;
    draft.set_pubkey(key)?;
    Ok(draft)
}

fn in_file(file: &Path, cause: impl std::fmt::Display) -> String {
    format!("{}: {cause}", file.display())
}

/// The service provider's keys. Each of them decrypts.
pub(crate) struct KeyRing {
    /// Signs.
    pub(crate) current: KeyPair,
    /// Published ahead of its use.
    pub(crate) next: Option<KeyPair>,
    /// No longer published, but IdPs may still hold it.
    pub(crate) previous: Option<KeyPair>,
}

impl KeyRing {
    pub(super) fn published(&self) -> impl Iterator<Item = &KeyPair> {
        iter::once(&self.current).chain(&self.next)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &KeyPair> {
        self.published().chain(&self.previous)
    }
}

/// Where a `KeyRing` is kept.
pub(crate) struct KeyFiles {
    current: PathBuf,
    next: PathBuf,
    previous: PathBuf,
}

impl KeyFiles {
    pub(crate) fn new(data_dir: &Path) -> Self {
        let file = |name: &str| data_dir.join("keys").join(name);
        Self { current: file("saml.pem"), next: file("saml-next.pem"), previous: file("saml-previous.pem") }
    }

    pub(crate) fn load(&self) -> Result<KeyRing, String> {
        // In the order in which keys move, so that a switch under way hides none.
        let next = KeyPair::load_if_present(&self.next)?;
        let current = KeyPair::load_or_create(&self.current, "fedav")?;
        Ok(KeyRing { current, next, previous: KeyPair::load_if_present(&self.previous)? })
    }

    pub(crate) fn add(&self) -> Result<(), String> {
        KeyPair::load_or_create(&self.next, "fedav").map(drop)
    }

    /// Makes the next key the current one. If it is interrupted, running it again finishes it.
    pub(crate) fn switch(&self) -> Result<(), String> {
        let ring = self.load()?;
        if ring.next.is_none() {
            return Err("there is no next key; run `fedav saml-key add` first".into());
        }
        if ring.previous.is_some_and(|previous| previous.certificate != ring.current.certificate) {
            return Err("an earlier key is still kept; run `fedav saml-key retire` first".into());
        }
        load_or_create(&self.previous, || fs::read(&self.current)).map_err(|error| error.to_string())?;
        fs::rename(&self.next, &self.current).map_err(|error| in_file(&self.next, error))
    }

    pub(crate) fn retire(&self) -> Result<(), String> {
        fs::remove_file(&self.previous).map_err(|error| match error.kind() {
            ErrorKind::NotFound => "there is no previous key to retire".into(),
            _ => in_file(&self.previous, error),
        })
    }
}
