//! `AuthnRequest`s, and the bindings that carry them to an IdP.

use std::io::Write;
use std::time::SystemTime;

use flate2::Compression;
use flate2::write::DeflateEncoder;
use openssl::hash::MessageDigest;
use openssl::sign::Signer;
use url::{Url, form_urlencoded};

use super::KeyPair;
use super::metadata::IdpMetadata;
use super::signature::{RSA_SHA256, sign_root};
use super::xml::{self, ASSERTION, PAOS_BINDING, POST_BINDING, PROTOCOL, escape};
use crate::base::secret::random_token;

/// What a browser would send: a GET, or a POST of `fields`.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Navigation {
    pub(crate) url: Url,
    pub(crate) fields: Option<Vec<(String, String)>>,
}

/// A request for an assertion. Writing it out blocks if there is a key.
pub(crate) struct AuthnRequest {
    pub(crate) id: String,
    issuer: String,
    consumer: String,
    key: Option<KeyPair>,
    pub(super) force: bool,
    pub(super) passive: bool,
    /// The one authentication context that will do.
    pub(super) context: Option<String>,
}

impl AuthnRequest {
    pub(crate) fn new(issuer: &str, consumer: &str, key: Option<KeyPair>) -> Self {
        Self {
            id: format!("_{}", random_token()),
            issuer: issuer.into(),
            consumer: consumer.into(),
            key,
            force: false,
            passive: false,
            context: None,
        }
    }

    /// The element for an ECP message.
    pub(crate) fn for_ecp(&self, idp: &IdpMetadata) -> Result<String, String> {
        self.signed_xml(idp.sso_soap.as_ref().ok_or("it offers no ECP")?, PAOS_BINDING)
    }

    pub(crate) fn for_web(&self, idp: &IdpMetadata) -> Result<Navigation, String> {
        self.for_browser(idp, "")
    }

    /// By redirect if the IdP offers that, else by POST.
    pub(crate) fn for_browser(&self, idp: &IdpMetadata, relay_state: &str) -> Result<Navigation, String> {
        if let Some(url) = &idp.sso_redirect {
            return Ok(Navigation { url: self.for_redirect(url.clone(), relay_state)?, fields: None });
        }
        let url = idp.sso_post.clone().ok_or("it offers no Web SSO")?;
        let mut fields =
            vec![("SAMLRequest".into(), xml::encode_base64(self.signed_xml(&url, POST_BINDING)?))];
        fields.extend((!relay_state.is_empty()).then(|| ("RelayState".into(), relay_state.into())));
        Ok(Navigation { url, fields: Some(fields) })
    }

    fn for_redirect(&self, mut url: Url, relay_state: &str) -> Result<Url, String> {
        let query = self.redirect_query(&url, relay_state).map_err(|error| error.to_string())?;
        let own = url.query().filter(|own| !own.is_empty()).map(|own| format!("{own}&"));
        url.set_query(Some(&(own.unwrap_or_default() + &query)));
        Ok(url)
    }

    fn redirect_query(&self, destination: &Url, relay_state: &str) -> std::io::Result<String> {
        let mut deflater = DeflateEncoder::new(Vec::new(), Compression::fast());
        deflater.write_all(self.xml(destination, POST_BINDING).as_bytes())?;
        let mut query = pair("SAMLRequest", &xml::encode_base64(deflater.finish()?));
        if !relay_state.is_empty() {
            query = format!("{query}&{}", pair("RelayState", relay_state));
        }
        let Some(key) = &self.key else { return Ok(query) };
        query = format!("{query}&{}", pair("SigAlg", RSA_SHA256));
        let mut signer = Signer::new(MessageDigest::sha256(), key.private_key())?;
        let signature = xml::encode_base64(signer.sign_oneshot_to_vec(query.as_bytes())?);
        Ok(format!("{query}&{}", pair("Signature", &signature)))
    }

    fn signed_xml(&self, destination: &Url, answer_binding: &str) -> Result<String, String> {
        let request = self.xml(destination, answer_binding);
        match &self.key {
            Some(key) => sign_root(&request, key),
            None => Ok(request),
        }
    }

    fn xml(&self, destination: &Url, answer_binding: &str) -> String {
        let context = self.context.as_ref().map_or(String::new(), |context| {
            format!(
                "<samlp:RequestedAuthnContext Comparison=\"exact\"><saml:AuthnContextClassRef>{}\
                 </saml:AuthnContextClassRef></samlp:RequestedAuthnContext>",
                escape(context)
            )
        });
        format!(
            "<samlp:AuthnRequest xmlns:samlp=\"{PROTOCOL}\" xmlns:saml=\"{ASSERTION}\" ID=\"{}\" Version=\"2.0\" \
             IssueInstant=\"{}\" Destination=\"{}\" AssertionConsumerServiceURL=\"{}\" \
             ProtocolBinding=\"{answer_binding}\"{}><saml:Issuer>{}</saml:Issuer>\
             <samlp:NameIDPolicy AllowCreate=\"true\"/>{context}</samlp:AuthnRequest>",
            self.id,
            xml::timestamp(SystemTime::now()),
            escape(destination.as_str()),
            escape(&self.consumer),
            match (self.force, self.passive) {
                (true, _) => " ForceAuthn=\"true\"",
                (_, true) => " IsPassive=\"true\"",
                _ => "",
            },
            escape(&self.issuer),
        )
    }
}

fn pair(name: &str, value: &str) -> String {
    form_urlencoded::Serializer::new(String::new()).append_pair(name, value).finish()
}
