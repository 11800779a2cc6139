//! The status of a `samlp:Response`. It is read unsigned, so it can only explain a failure.

use std::fmt;

use roxmltree::Node;

use super::xml::{self, PROTOCOL};

const PREFIX: &str = "urn:oasis:names:tc:SAML:2.0:status:";
const MAX_SHOWN_CHARS: usize = 200;

/// Why an IdP gave no assertion.
#[derive(Clone, Debug)]
pub(crate) struct Denial {
    /// The most specific code, without the common prefix.
    code: String,
    message: String,
}

impl Denial {
    /// None if the response reports success.
    pub(crate) fn of(response: Node) -> Option<Self> {
        let status = xml::child(response, PROTOCOL, "Status");
        let inner =
            |node: &Node<'_, '_>| xml::attribute(*node, "Value").map(|value| value.replace(PREFIX, ""));
        let codes =
            status.iter().flat_map(Node::descendants).filter(|it| it.has_tag_name((PROTOCOL, "StatusCode")));
        let mut codes: Vec<String> = codes.map(|code| inner(&code).unwrap_or_default()).collect();
        if codes.first().is_some_and(|code| code == "Success") {
            return None;
        }
        let message = status.and_then(|status| xml::child(status, PROTOCOL, "StatusMessage")).map(xml::text);
        let shown = |text: String| text.chars().take(MAX_SHOWN_CHARS).collect();
        Some(Self {
            code: shown(codes.pop().unwrap_or("no status".into())),
            message: shown(message.unwrap_or_default()),
        })
    }

    /// SimpleSAMLphp says so only in its message.
    pub(crate) fn is_failed_authentication(&self) -> bool {
        matches!(self.code.as_str(), "AuthnFailed" | "UnknownPrincipal")
            || self.message.contains("WRONGUSERPASS")
    }

    /// Whether this is a word on the password itself. Shibboleth says AuthnFailed for any login that it cannot do.
    pub(crate) fn is_certain(&self) -> bool {
        self.code != "AuthnFailed" || self.message.contains("WRONGUSERPASS")
    }

    /// The answer to a passive request for someone who has no session.
    pub(crate) fn is_no_passive(&self) -> bool {
        self.code == "NoPassive"
    }

    /// Whether the IdP cannot log the user in as strongly as it was asked to.
    pub(crate) fn lacks_context(&self) -> bool {
        self.code == "NoAuthnContext"
    }

    /// Whether the IdP knows the user and says no, as against failing.
    pub(crate) fn is_refusal(&self) -> bool {
        matches!(self.code.as_str(), "RequestDenied" | "NoAuthnContext")
    }
}

impl fmt::Display for Denial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.message.as_str() {
            "" => f.write_str(&self.code),
            message => write!(f, "{} ({message:?})", self.code),
        }
    }
}
