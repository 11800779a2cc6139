//! `EncryptedAssertion`: AES in CBC or GCM mode, under a key that is sent with RSA-OAEP.

use openssl::encrypt::Decrypter;
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::rsa::Padding;
use openssl::symm::{self, Cipher, Crypter, Mode};
use roxmltree::Node;

use super::keys::{KeyPair, KeyRing};
use super::xml::{self, ASSERTION, DSIG, XENC};

const XENC11: &str = "http://www.w3.org/2009/xmlenc11#";
const MAX_ENCRYPTED_KEYS: usize = 4;
const CBC_BLOCK: usize = 16;
const GCM_NONCE: usize = 12;
const GCM_TAG: usize = 16;

/// The algorithms for the metadata, best first.
pub(super) const ALGORITHMS: &[&str] = &[
    "http://www.w3.org/2009/xmlenc11#aes256-gcm",
    "http://www.w3.org/2009/xmlenc11#aes128-gcm",
    "http://www.w3.org/2001/04/xmlenc#aes256-cbc",
    "http://www.w3.org/2001/04/xmlenc#aes128-cbc",
    "http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p",
    "http://www.w3.org/2009/xmlenc11#rsa-oaep",
];

/// The assertion as a document of its own. Every fault that depends on the plaintext gives `Ok(None)`:
/// telling them apart would let a sender decrypt CBC by trial.
pub(crate) fn assertion(encrypted: Node, keys: &KeyRing) -> Result<Option<String>, String> {
    let data = xml::child(encrypted, XENC, "EncryptedData").ok_or("it has no EncryptedData")?;
    let (cipher, is_gcm) = match algorithm(xml::child(data, XENC, "EncryptionMethod")) {
        Some((_, "aes128-cbc")) => (Cipher::aes_128_cbc(), false),
        Some((_, "aes192-cbc")) => (Cipher::aes_192_cbc(), false),
        Some((_, "aes256-cbc")) => (Cipher::aes_256_cbc(), false),
        Some((_, "aes128-gcm")) => (Cipher::aes_128_gcm(), true),
        Some((_, "aes192-gcm")) => (Cipher::aes_192_gcm(), true),
        Some((_, "aes256-gcm")) => (Cipher::aes_256_gcm(), true),
        other => return Err(not_allowed(other)),
    };
    let key = content_key(encrypted, keys)?;
    if key.len() != cipher.key_len() {
        return Err("the content key's length does not suit the cipher".into());
    }
    let decrypt = if is_gcm { decrypt_gcm } else { decrypt_cbc };
    Ok(decrypt(cipher, &key, &cipher_value(data)?).and_then(|plain| in_context(encrypted, &plain)))
}

/// The plaintext may use prefixes that were declared around it.
fn in_context(encrypted: Node, plain: &[u8]) -> Option<String> {
    let plain = str::from_utf8(plain).ok()?;
    let plain =
        plain.strip_prefix("<?xml").and_then(|rest| rest.split_once("?>")).map_or(plain, |split| split.1);
    let wrapped = format!("<context{}>{plain}</context>", xml::declarations(encrypted, |_| true));
    let document = xml::parse(&wrapped).ok()?;
    xml::child(document.root_element(), ASSERTION, "Assertion").map(xml::standalone)
}

fn algorithm<'a>(method: Option<Node<'a, '_>>) -> Option<(&'a str, &'a str)> {
    xml::attribute(method?, "Algorithm")?.split_once('#')
}

fn not_allowed(algorithm: Option<(&str, &str)>) -> String {
    format!("the algorithm {:?} is not allowed", algorithm.map_or("", |(_, name)| name))
}

fn cipher_value(parent: Node) -> Result<Vec<u8>, String> {
    let value = xml::child(parent, XENC, "CipherData").and_then(|data| xml::child(data, XENC, "CipherValue"));
    xml::decode_base64(&xml::text(value.ok_or("it has no CipherValue")?))
}

fn content_key(encrypted: Node, keys: &KeyRing) -> Result<Vec<u8>, String> {
    let offered = encrypted.descendants().filter(|node| node.has_tag_name((XENC, "EncryptedKey")));
    for wrapped in offered.take(MAX_ENCRYPTED_KEYS) {
        let oaep =
            Oaep::read(xml::child(wrapped, XENC, "EncryptionMethod").ok_or("its key names no algorithm")?)?;
        let value = cipher_value(wrapped)?;
        if let Some(key) = keys.all().find_map(|key| oaep.decrypt(key, &value).ok()) {
            return Ok(key);
        }
    }
    Err("it is encrypted for another key; the identity provider needs this service's current metadata".into())
}

struct Oaep {
    digest: MessageDigest,
    mask: MessageDigest,
    label: Vec<u8>,
}

impl Oaep {
    fn read(method: Node) -> Result<Self, String> {
        let hash = |node| match algorithm(node).map(|(_, name)| name.trim_start_matches("mgf1")) {
            None | Some("sha1") => Ok(MessageDigest::sha1()),
            Some("sha256") => Ok(MessageDigest::sha256()),
            Some("sha384") => Ok(MessageDigest::sha384()),
            Some("sha512") => Ok(MessageDigest::sha512()),
            Some(_) => Err(not_allowed(algorithm(node))),
        };
        let mask = match algorithm(Some(method)) {
            Some((_, "rsa-oaep-mgf1p")) => MessageDigest::sha1(),
            Some((_, "rsa-oaep")) => hash(xml::child(method, XENC11, "MGF"))?,
            other => return Err(not_allowed(other)),
        };
        let label = xml::child(method, XENC, "OAEPparams").map(xml::text).unwrap_or_default();
        Ok(Self {
            digest: hash(xml::child(method, DSIG, "DigestMethod"))?,
            mask,
            label: xml::decode_base64(&label)?,
        })
    }

    fn decrypt(&self, key: &KeyPair, value: &[u8]) -> Result<Vec<u8>, ErrorStack> {
        let mut decrypter = Decrypter::new(key.private_key())?;
        decrypter.set_rsa_padding(Padding::PKCS1_OAEP)?;
        decrypter.set_rsa_oaep_md(self.digest)?;
        decrypter.set_rsa_mgf1_md(self.mask)?;
        if !self.label.is_empty() {
            decrypter.set_rsa_oaep_label(&self.label)?;
        }
        let mut plain = vec![0; decrypter.decrypt_len(value)?];
        let length = decrypter.decrypt(value, &mut plain)?;
        plain.truncate(length);
        Ok(plain)
    }
}

fn decrypt_gcm(cipher: Cipher, key: &[u8], value: &[u8]) -> Option<Vec<u8>> {
    let (nonce, rest) = value.split_first_chunk::<GCM_NONCE>()?;
    let (data, tag) = rest.split_last_chunk::<GCM_TAG>()?;
    symm::decrypt_aead(cipher, key, Some(nonce), &[], data, tag).ok()
}

/// XML Encryption fixes only the last byte of the padding, so OpenSSL's PKCS #7 check would be wrong.
fn decrypt_cbc(cipher: Cipher, key: &[u8], value: &[u8]) -> Option<Vec<u8>> {
    let (iv, data) = value.split_first_chunk::<CBC_BLOCK>()?;
    let mut crypter = Crypter::new(cipher, Mode::Decrypt, key, Some(iv)).ok()?;
    crypter.pad(false);
    let mut plain = vec![0; data.len() + CBC_BLOCK];
    let mut length = crypter.update(data, &mut plain).ok()?;
    length += crypter.finalize(plain.get_mut(length..)?).ok()?;
    plain.truncate(length);
    let padding = Some(usize::from(*plain.last()?)).filter(|padding| (1..=CBC_BLOCK).contains(padding))?;
    plain.truncate(length.checked_sub(padding)?);
    Some(plain)
}
