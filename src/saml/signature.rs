//! Enveloped XML signatures, through xmlsec. Every call here blocks.
//!
//! xmlsec follows whatever a signature tells it to, so a signature's shape is checked first.

use roxmltree::Node;
use samael::crypto::{CertificateDer, Crypto, CryptoProvider, ReduceMode};

use super::KeyPair;
use super::xml::{self, ASSERTION, DSIG, PROTOCOL};
use crate::base::secret::fingerprint;

pub(super) const RSA_SHA256: &str = "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256";
const SHA256: &str = "http://www.w3.org/2001/04/xmlenc#sha256";
const ENVELOPED: &str = "http://www.w3.org/2000/09/xmldsig#enveloped-signature";
const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";
const EXCLUSIVE_WITH_COMMENTS: &str = "http://www.w3.org/2001/10/xml-exc-c14n#WithComments";

const CANONICALIZATIONS: &[&str] =
    &[EXCLUSIVE, EXCLUSIVE_WITH_COMMENTS, "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"];
const DIGESTS: &[&str] =
    &[SHA256, "http://www.w3.org/2001/04/xmldsig-more#sha384", "http://www.w3.org/2001/04/xmlenc#sha512"];
const SIGNATURE_METHODS: &[&str] = &[
    RSA_SHA256,
    "http://www.w3.org/2001/04/xmldsig-more#rsa-sha384",
    "http://www.w3.org/2001/04/xmldsig-more#rsa-sha512",
    "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256",
    "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha384",
    "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha512",
];

pub(crate) fn is_signed(element: Node) -> bool {
    xml::child(element, DSIG, "Signature").is_some()
}

/// Whether the root's signature says that it is by one of `certificates` (DER). That proves nothing.
pub(crate) fn names_key(document: &str, certificates: &[Vec<u8>]) -> bool {
    let Ok(parsed) = xml::parse(document) else { return false };
    let signature = xml::child(parsed.root_element(), DSIG, "Signature");
    let mut named =
        signature.iter().flat_map(Node::descendants).filter(|it| it.has_tag_name((DSIG, "X509Certificate")));
    named.next().is_some_and(|named| {
        xml::decode_base64(&xml::text(named)).is_ok_and(|der| certificates.contains(&der))
    })
}

/// Checks that one of `certificates` (DER) signed the document's root, and returns what was signed.
/// Read the result, never `document`.
pub(crate) fn signed_root(document: &str, certificates: &[Vec<u8>]) -> Result<String, String> {
    let unenveloped = gate(document)?;
    // samael gives up at the first key of another type or size, so each gets a call of its own.
    certificates
        .iter()
        .map(|der| CertificateDer::from(der.clone()))
        .find_map(|certificate| match &unenveloped {
            None => Crypto::reduce_xml_to_signed(document, &[certificate], ReduceMode::PreDigest).ok(),
            Some(content) => {
                Crypto::verify_signed_xml(document, &certificate, Some("ID")).ok().map(|()| content.clone())
            }
        })
        .ok_or_else(|| "the content was altered, or signed with a key that is not the trusted one".into())
}

/// Lets a document through to xmlsec. samael cannot reduce one whose members carry signatures of their
/// own, as in an aggregate; for such a one the result is the root without its signature.
pub(super) fn gate(document: &str) -> Result<Option<String>, String> {
    let parsed = xml::parse(document)?;
    let root = parsed.root_element();
    let mut signatures = root.descendants().filter(|node| node.has_tag_name((DSIG, "Signature")));
    let first = signatures.next().filter(|first| first.parent() == Some(root));
    let first = first.ok_or("the root element is not signed")?;
    check_shape(first)?;
    let id = xml::attribute(root, "ID");
    if root.descendants().skip(1).any(|node| node.attributes().any(|other| is_id(&other, id))) {
        return Err("another element has the ID of the signed one".into());
    }
    if root.has_tag_name((PROTOCOL, "Response")) {
        return match (signatures.next(), signatures.next()) {
            (None, _) => Ok(None),
            (Some(inner), None)
                if inner.parent().is_some_and(|it| it.has_tag_name((ASSERTION, "Assertion"))) =>
            {
                check_shape(inner).map(|()| None)
            }
            _ => Err("the response has signatures in unexpected places".into()),
        };
    }
    Ok(signatures.next().map(|_| {
        let before = document.get(root.range().start..first.range().start).unwrap_or_default();
        [before, document.get(first.range().end..root.range().end).unwrap_or_default()].concat()
    }))
}

fn is_id(attribute: &roxmltree::Attribute, id: Option<&str>) -> bool {
    attribute.name().eq_ignore_ascii_case("id") && Some(attribute.value().trim()) == id
}

/// Allows one reference, to the signature's parent, and only the listed elements and algorithms.
fn check_shape(signature: Node) -> Result<(), String> {
    let id = signature.parent().and_then(|parent| xml::attribute(parent, "ID")).unwrap_or_default();
    // xmlsec pastes the id into an XPointer expression.
    if id.is_empty() || !id.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c)) {
        return Err("the signed element has no usable ID".into());
    }
    let mut references = 0;
    for part in signature.descendants().skip(1).filter(Node::is_element) {
        // The key comes from the metadata, and xmlsec does not read KeyInfo once it has one.
        if part.ancestors().any(|it| it.has_tag_name((DSIG, "KeyInfo")) && it.parent() == Some(signature)) {
            if part.has_tag_name((DSIG, "RetrievalMethod")) {
                return Err("the signature refers to a key elsewhere".into());
            }
            continue;
        }
        if part.attributes().any(|attribute| attribute.namespace().is_some()) {
            return Err("the signature has a foreign attribute".into());
        }
        match (part.tag_name().namespace().unwrap_or_default(), part.tag_name().name()) {
            (DSIG, "SignedInfo" | "SignatureValue" | "Transforms" | "DigestValue")
            | (EXCLUSIVE, "InclusiveNamespaces") => {}
            (DSIG, "CanonicalizationMethod") => check_algorithm(part, CANONICALIZATIONS)?,
            (DSIG, "SignatureMethod") => check_algorithm(part, SIGNATURE_METHODS)?,
            (DSIG, "DigestMethod") => check_algorithm(part, DIGESTS)?,
            (DSIG, "Transform") if part.prev_siblings().filter(Node::is_element).count() <= 2 => {
                check_algorithm(part, &[ENVELOPED, EXCLUSIVE, EXCLUSIVE_WITH_COMMENTS])?;
            }
            (DSIG, "Reference") => {
                references += 1;
                if xml::attribute(part, "URI").and_then(|uri| uri.strip_prefix('#')) != Some(id) {
                    return Err(
                        "the signature refers to something other than the element that holds it".into()
                    );
                }
            }
            (_, name) => return Err(format!("the signature holds an unexpected {name} element")),
        }
    }
    if references == 1 { Ok(()) } else { Err("the signature must have exactly one reference".into()) }
}

fn check_algorithm(method: Node, allowed: &[&str]) -> Result<(), String> {
    let algorithm = xml::attribute(method, "Algorithm").unwrap_or_default();
    if allowed.contains(&algorithm) {
        Ok(())
    } else {
        Err(format!("the algorithm {algorithm:?} is not allowed"))
    }
}

/// Signs the root, which needs an `ID` and some content. The signature goes after the `Issuer`, or first.
/// The result has no XML declaration, so it can be placed inside another document.
pub(crate) fn sign_root(document: &str, key: &KeyPair) -> Result<String, String> {
    let parsed = xml::parse(document)?;
    let root = parsed.root_element();
    let id = xml::escape(xml::attribute(root, "ID").ok_or("the element to sign has no ID")?);
    let (before, after) = xml::child(root, ASSERTION, "Issuer")
        .map(|issuer| issuer.range().end)
        .or_else(|| root.first_child().map(|first| first.range().start))
        .and_then(|place| document.split_at_checked(place))
        .ok_or("the element to sign is empty")?;
    let template = format!(
        "{before}<ds:Signature xmlns:ds=\"{DSIG}\"><ds:SignedInfo>\
         <ds:CanonicalizationMethod Algorithm=\"{EXCLUSIVE}\"/><ds:SignatureMethod Algorithm=\"{RSA_SHA256}\"/>\
         <ds:Reference URI=\"#{id}\"><ds:Transforms>\
         <ds:Transform Algorithm=\"{ENVELOPED}\"/><ds:Transform Algorithm=\"{EXCLUSIVE}\"/></ds:Transforms>\
         <ds:DigestMethod Algorithm=\"{SHA256}\"/><ds:DigestValue/></ds:Reference></ds:SignedInfo>\
         <ds:SignatureValue/>{}</ds:Signature>{after}",
        key.key_info()
    );
    let signed = key
        .private_key()
        .private_key_to_der()
        .map_err(Into::into)
        .and_then(|der| Crypto::sign_xml(template, &der))
        .map_err(|error| format!("signing failed: {}", crate::base::outbound::describe(&error)))?;
    let declaration_end = signed.strip_prefix("<?xml").and_then(|rest| rest.split_once("?>"));
    Ok(declaration_end.map_or(signed.as_str(), |(_, rest)| rest).trim().to_owned())
}

/// The fingerprint of the certificate that signed the whole document, and what it signed.
pub(crate) fn signed_metadata(xml: &str, certificates: &[Vec<u8>]) -> Result<(String, String), String> {
    let mut cause = String::new();
    for certificate in certificates {
        match signed_root(xml, std::slice::from_ref(certificate)) {
            Ok(signed) => return Ok((fingerprint(certificate), signed)),
            Err(refusal) => cause = refusal,
        }
    }
    Err(format!("the metadata's signature does not hold: {cause}"))
}
