//! SAML responses for the mock IdP. xmlsec1, a program of its own, signs and encrypts them.

use std::process::Command;

use chrono::{SecondsFormat, TimeDelta, Utc};
use openssl::base64::encode_block;
use openssl::encrypt::Encrypter;
use openssl::hash::MessageDigest;
use openssl::rsa::Padding;
use openssl::symm::{Cipher, encrypt_aead};
use openssl::x509::X509;

use crate::support::{SHARED_ORIGIN, rig, run, unique_name};

pub const USER: &str = "ann@fake.example";
const SAML: &str = "urn:oasis:names:tc:SAML:2.0";

/// The time `minutes` from now.
pub fn time(minutes: i64) -> String {
    (Utc::now() + TimeDelta::minutes(minutes)).to_rfc3339_opts(SecondsFormat::Secs, true)
}

/// One request to the mock IdP.
#[derive(Clone)]
pub struct Asked {
    pub issuer: String,
    pub request_id: String,
    /// The service provider's certificate, in PEM.
    pub certificate: String,
}

impl Asked {
    /// An assertion that passes once it is signed. `<!--signature-->` marks the signature's place.
    pub fn assertion(&self) -> String {
        self.assertion_valid(-1, 5)
    }

    pub fn assertion_valid(&self, from_minutes: i64, to_minutes: i64) -> String {
        let Self { issuer, request_id, .. } = self;
        let (id, now, start, end) = (unique_name(), time(0), time(from_minutes), time(to_minutes));
        format!(
            r#"<saml:Assertion xmlns:saml="{SAML}:assertion" ID="{id}" Version="2.0" IssueInstant="{now}">
<saml:Issuer>{issuer}</saml:Issuer><!--signature-->
<saml:Subject><saml:NameID>transient</saml:NameID><saml:SubjectConfirmation Method="{SAML}:cm:bearer">
<saml:SubjectConfirmationData Recipient="{SHARED_ORIGIN}/.fedav/saml/acs" InResponseTo="{request_id}" NotOnOrAfter="{end}"/>
</saml:SubjectConfirmation></saml:Subject>
<saml:Conditions NotBefore="{start}" NotOnOrAfter="{end}">{}</saml:Conditions>
<saml:AuthnStatement AuthnInstant="{now}"/>
<saml:AttributeStatement>{}<!--attributes--></saml:AttributeStatement></saml:Assertion>"#,
            audience(),
            attribute("urn:oid:1.3.6.1.4.1.5923.1.1.1.6", &[USER])
        )
    }

    pub fn response(&self, content: &str) -> String {
        let (id, now) = (unique_name(), time(0));
        format!(
            r#"<samlp:Response xmlns:samlp="{SAML}:protocol" xmlns:saml="{SAML}:assertion" ID="{id}" Version="2.0" IssueInstant="{now}">
<saml:Issuer>{}</saml:Issuer><!--signature-->
<samlp:Status><samlp:StatusCode Value="{SAML}:status:Success"/></samlp:Status>{content}</samlp:Response>"#,
            self.issuer
        )
    }

    pub fn good(&self) -> String {
        self.response(&sign(&self.assertion()))
    }

    /// A response whose assertion is edited and then properly signed.
    pub fn signed_with(&self, old: &str, new: &str) -> String {
        self.response(&sign(&edit(&self.assertion(), old, new)))
    }

    /// XML Encryption 1.1's OAEP with SHA-256, which Debian's xmlsec1 lacks, and the key beside the data.
    pub fn encrypt_with_sha256(&self, assertion: &str) -> String {
        let (key, nonce, mut tag) = (rand::random::<[u8; 32]>(), rand::random::<[u8; 12]>(), [0; 16]);
        let data =
            encrypt_aead(Cipher::aes_256_gcm(), &key, Some(&nonce), &[], assertion.as_bytes(), &mut tag)
                .unwrap();
        let public = X509::from_pem(self.certificate.as_bytes()).unwrap().public_key().unwrap();
        let mut rsa = Encrypter::new(&public).unwrap();
        rsa.set_rsa_padding(Padding::PKCS1_OAEP).unwrap();
        rsa.set_rsa_oaep_md(MessageDigest::sha256()).unwrap();
        rsa.set_rsa_mgf1_md(MessageDigest::sha256()).unwrap();
        let mut wrapped = vec![0; public.size()];
        rsa.encrypt(&key, &mut wrapped).unwrap();
        let value = |bytes: &[u8]| {
            format!("<CipherData><CipherValue>{}</CipherValue></CipherData>", encode_block(bytes))
        };
        let (xenc, xenc11) = ("http://www.w3.org/2001/04/xmlenc#", "http://www.w3.org/2009/xmlenc11#");
        format!(
            r#"<saml:EncryptedAssertion><EncryptedData xmlns="{xenc}"><EncryptionMethod Algorithm="{xenc11}aes256-gcm"/>{}</EncryptedData>
<EncryptedKey xmlns="{xenc}"><EncryptionMethod Algorithm="{xenc11}rsa-oaep">
<DigestMethod xmlns="http://www.w3.org/2000/09/xmldsig#" Algorithm="{xenc}sha256"/><MGF xmlns="{xenc11}" Algorithm="{xenc11}mgf1sha256"/>
</EncryptionMethod>{}</EncryptedKey></saml:EncryptedAssertion>"#,
            value(&[&nonce[..], &data, &tag].concat()),
            value(&wrapped)
        )
    }

    /// `cipher` is such as `aes128-gcm`, and `transport` such as `rsa-oaep-mgf1p`.
    pub fn encrypt(&self, assertion: &str, cipher: &str, transport: &str) -> String {
        let xenc = "http://www.w3.org/2001/04/xmlenc#";
        let family = if cipher.ends_with("gcm") { "http://www.w3.org/2009/xmlenc11#" } else { xenc };
        let template = format!(
            r#"<EncryptedData xmlns="{xenc}" Type="{xenc}Element"><EncryptionMethod Algorithm="{family}{cipher}"/>
<KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><EncryptedKey xmlns="{xenc}"><EncryptionMethod Algorithm="{xenc}{transport}"/>
<CipherData><CipherValue/></CipherData></EncryptedKey></KeyInfo><CipherData><CipherValue/></CipherData></EncryptedData>"#
        );
        let key = format!("aes-{}", &cipher[3..6]);
        let arguments =
            ["--encrypt", "--pubkey-cert-pem", "cert", "--session-key", &key, "--binary-data", "data"];
        let data = xmlsec(&arguments, &template, &[("cert", &self.certificate), ("data", assertion)]);
        format!("<saml:EncryptedAssertion>{data}</saml:EncryptedAssertion>")
    }
}

pub fn audience() -> String {
    format!(
        "<saml:AudienceRestriction><saml:Audience>{SHARED_ORIGIN}/.fedav/saml/metadata</saml:Audience></saml:AudienceRestriction>"
    )
}

pub fn attribute(name: &str, values: &[&str]) -> String {
    let values: String =
        values.iter().map(|value| format!("<saml:AttributeValue>{value}</saml:AttributeValue>")).collect();
    format!(r#"<saml:Attribute Name="{name}">{values}</saml:Attribute>"#)
}

/// Replaces the first `old`, which must be there.
pub fn edit(xml: &str, old: &str, new: &str) -> String {
    assert!(xml.contains(old), "no {old:?} in {xml}");
    xml.replacen(old, new, 1)
}

/// Signs the root with the mock IdP's key, which is gamma's.
pub fn sign(xml: &str) -> String {
    sign_as("gamma", xml, |template| template)
}

pub fn sign_as(idp: &str, xml: &str, change_template: impl Fn(String) -> String) -> String {
    let id = xml.split(r#" ID=""#).nth(1).unwrap().split('"').next().unwrap();
    let template = format!(
        r##"<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo>
<CanonicalizationMethod Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/>
<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"/><Reference URI="#{id}"><Transforms>
<Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/>
<Transform Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/></Transforms>
<DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><DigestValue/></Reference></SignedInfo>
<SignatureValue/><KeyInfo><X509Data/></KeyInfo></Signature>"##
    );
    let keys = format!("{0}/idp/{idp}/signing.key,{0}/idp/{idp}/signing.pem", rig::folder().display());
    let arguments =
        ["--sign", "--privkey-pem", &keys, "--id-attr:ID", "Assertion", "--id-attr:ID", "Response"];
    xmlsec(&arguments, &edit(xml, "<!--signature-->", &change_template(template)), &[])
}

fn xmlsec(arguments: &[&str], template: &str, files: &[(&str, &str)]) -> String {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files.iter().chain(&[("template", template)]) {
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    let output = run(Command::new("xmlsec1").args(arguments).arg("template").current_dir(folder.path()));
    output.split_once("?>").unwrap().1.trim().to_owned()
}
