//! A federation's key, and documents that the xmlsec1 command signs with it.

use std::fs;
use std::process::Command;

use crate::fake_peer::now;
use crate::support::run;

const SIGNATURE: &str = r##"<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo>
<CanonicalizationMethod Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/>
<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"/>
<Reference URI="#signed"><Transforms><Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/>
<Transform Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/></Transforms>
<DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><DigestValue/></Reference>
</SignedInfo><SignatureValue/></Signature>"##;

pub struct Registrar {
    folder: tempfile::TempDir,
}

/// An unsigned aggregate.
pub fn aggregate(members: &str) -> String {
    format!(
        r#"<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata"><Extensions><p xmlns="urn:example"/></Extensions>{members}</EntitiesDescriptor>"#
    )
}

/// Gives a document's root a `validUntil` so many seconds from now.
pub fn valid_for(seconds: i64, xml: &str) -> String {
    let end = chrono::DateTime::from_timestamp(now() + seconds, 0).unwrap().to_rfc3339();
    xml.replacen('>', &format!(r#" validUntil="{end}">"#), 1)
}

impl Registrar {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let arguments =
            "req -x509 -newkey rsa:2048 -nodes -subj /CN=federation -keyout key.pem -out cert.pem";
        run(Command::new("openssl").args(arguments.split(' ')).current_dir(&folder));
        Self { folder }
    }

    /// A source that pins this key; `kind` is `aggregate` or `mdq`.
    pub fn source(&self, kind: &str, location: &str) -> String {
        let certificate = self.folder.path().join("cert.pem");
        format!(
            "[[federation.source]]\n{kind} = '{location}'\ncertificate = {certificate:?}\ntrust = 0.7\nrefresh = '1s'\n"
        )
    }

    /// Signs the root. The result has no XML declaration.
    pub fn sign(&self, xml: &str) -> String {
        fs::write(
            self.folder.path().join("in.xml"),
            xml.replacen('>', &format!(r#" ID="signed">{SIGNATURE}"#), 1),
        )
        .unwrap();
        let arguments = "--sign --privkey-pem key.pem --id-attr:ID EntitiesDescriptor --id-attr:ID EntityDescriptor in.xml";
        let signed = run(Command::new("xmlsec1").args(arguments.split(' ')).current_dir(&self.folder));
        signed.split_once("?>").unwrap().1.trim().to_owned()
    }
}
