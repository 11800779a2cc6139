//! Reads certificates and private keys as people save them. Every call here blocks.

use std::fmt::Display;
use std::path::Path;

use openssl::pkcs7::Pkcs7;
use openssl::pkcs12::Pkcs12;
use openssl::pkey::PKey;
use openssl::x509::X509;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::text;

/// The certificates in a PEM or DER file, of which there is at least one.
pub(crate) fn read_certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    read(file, |bytes| {
        let (mut joined, mut rest) = (Vec::new(), bytes);
        while let Ok(der) = X509::from_der(rest).and_then(|certificate| certificate.to_der()) {
            rest = rest.get(der.len()..).unwrap_or_default().trim_ascii_start();
            joined.push(der.into());
        }
        if !joined.is_empty() {
            return rest
                .is_empty()
                .then_some(joined)
                .ok_or("something else follows its DER certificate".into());
        }
        let certificates: Result<Vec<_>, _> =
            CertificateDer::pem_slice_iter(pem_text(bytes)?.as_bytes()).collect();
        match certificates.map_err(|error| error.to_string())? {
            none if none.is_empty() => Err("holds no PEM certificate".into()),
            certificates => Ok(certificates),
        }
    })
}

/// The key in a PEM or DER file.
pub(crate) fn read_key(file: &Path) -> Result<PrivateKeyDer<'static>, String> {
    read(file, |bytes| {
        if let Ok(key) = PKey::private_key_from_der(bytes).and_then(|key| key.private_key_to_pkcs8()) {
            return Ok(PrivateKeyDer::Pkcs8(key.into()));
        }
        let pem = pem_text(bytes)?;
        if pem.contains("BEGIN ENCRYPTED PRIVATE KEY") || pem.contains("Proc-Type: 4,ENCRYPTED") {
            return Err(
                "the key has a passphrase; take it off with `openssl pkey -in FILE -out key.pem`".into()
            );
        }
        PrivateKeyDer::from_pem_slice(pem.as_bytes()).map_err(|_| "holds no unencrypted PEM key".into())
    })
}

/// The text of a PEM file. Another format is named, with the command that converts it.
pub(crate) fn pem_text(bytes: &[u8]) -> Result<String, String> {
    let convert =
        |format: &str, command: &str| Err(format!("this is {format}; convert it with `openssl {command}`"));
    match text::decode(bytes) {
        _ if Pkcs12::from_der(bytes).is_ok() => {
            convert("a PFX (PKCS#12) file", "pkcs12 -legacy -in FILE -noenc -out both.pem")
        }
        _ if Pkcs7::from_der(bytes).is_ok() => {
            convert("a PKCS#7 file", "pkcs7 -inform der -in FILE -print_certs -out cert.pem")
        }
        _ if X509::from_der(bytes).is_ok() => convert("a certificate in DER", "x509 -in FILE -out cert.pem"),
        // DER begins with a sequence, whose length is no ASCII at this size.
        _ if matches!(bytes, [0x30, 0x81..=0x84, ..]) || PKey::private_key_from_der(bytes).is_ok() => {
            convert("DER, such as a key", "pkey -inform der -in FILE -out key.pem")
        }
        Ok(pem) if pem.contains("BEGIN PKCS7") => {
            convert("a PKCS#7 file", "pkcs7 -in FILE -print_certs -out cert.pem")
        }
        other => other,
    }
}

fn read<T>(file: &Path, parse: impl FnOnce(&[u8]) -> Result<T, String>) -> Result<T, String> {
    let failure = |cause: &dyn Display| format!("{}: {cause}", file.display());
    parse(&text::read_bytes(file).map_err(|error| failure(&error))?).map_err(|cause| failure(&cause))
}
