//! A TLS certificate for the demo's servers.

use std::net::IpAddr;

use openssl::bn::BigNum;
use openssl::ec::{EcGroup, EcKey};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::PKey;
use openssl::x509::extension::{ExtendedKeyUsage, SubjectAlternativeName};

use crate::base::secret::random_bytes;
use crate::saml::draft_certificate;

const VALID_DAYS: u32 = 365;

/// A self-signed certificate for loopback and `address`, and its key, as PEM.
pub(super) fn generate(address: IpAddr) -> Result<(Vec<u8>, Vec<u8>), ErrorStack> {
    let key = PKey::from_ec_key(EcKey::generate(&*EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?)?)?;
    let serial = BigNum::from_slice(&random_bytes::<16>())?;
    let mut draft = draft_certificate("fedav demo", &key, &serial, VALID_DAYS)?;
    let names = SubjectAlternativeName::new()
        .dns("localhost")
        .ip("127.0.0.1")
        .ip(&address.to_string())
        .build(&draft.x509v3_context(None, None))?;
    draft.append_extension(names)?;
    draft.append_extension(ExtendedKeyUsage::new().server_auth().build()?)?;
    draft.sign(&key, MessageDigest::sha256())?;
    Ok((draft.build().to_pem()?, key.private_key_to_pem_pkcs8()?))
}
