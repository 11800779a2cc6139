//! The IdP's side of the Enhanced Client or Proxy profile.

use std::sync::LazyLock;
use std::time::Duration;

use http::StatusCode;
use http::header::CONTENT_TYPE;
use moka::sync::Cache;

use super::visit::{Reply, Visit, Way};
use crate::federation::LoginError;
use crate::saml::Denial;
use crate::saml::xml::{self, ECP, PROTOCOL};

/// Pairs of an IdP and a service provider that have lately spoken ECP. Metadata does not tell: Keycloak
/// lists the endpoint for all and opens it per client. So an unknown pair is first asked with no password.
static KNOWN_PAIRS: LazyLock<Cache<(String, String), ()>> =
    LazyLock::new(|| Cache::builder().max_capacity(10_000).time_to_live(Duration::from_secs(3600)).build());

pub(super) struct EcpAnswer {
    /// Where the IdP says that the response belongs.
    pub(super) consumer: Option<String>,
    /// The `samlp:Response` element.
    pub(super) response: String,
}

pub(super) enum EcpOutcome {
    Answered(EcpAnswer),
    /// Ask again, with a new request: an IdP may take the same one for a replay.
    WantsPassword,
    /// No password was sent, so Web SSO may be tried.
    NotOffered,
}

impl Visit<'_> {
    /// Carries an `AuthnRequest` element of `provider` to the IdP. `asked` says that the last
    /// outcome was `WantsPassword`.
    pub(super) async fn ecp(
        &mut self,
        provider: &str,
        request: &str,
        asked: bool,
    ) -> Result<EcpOutcome, LoginError> {
        let idp = self.session.idp();
        let Some(endpoint) = idp.sso_soap.clone() else { return Ok(EcpOutcome::NotOffered) };
        let pair = (idp.entity_id.clone(), provider.to_owned());
        let post = self.http.post(endpoint).header(CONTENT_TYPE, "text/xml").body(xml::envelope("", request));
        let with_password = asked || (self.session.cookies().is_empty() && KNOWN_PAIRS.contains_key(&pair));
        let reply =
            if with_password { self.send_basic(Way::Ecp, post).await? } else { self.send(post).await? };
        match (read_answer(&reply), with_password) {
            (Some(Ok(answer)), _) => {
                KNOWN_PAIRS.insert(pair, ());
                Ok(EcpOutcome::Answered(answer))
            }
            (Some(Err(denial)), true) => Err(self.denied(&denial)),
            (Some(Err(denial)), false) if denial.is_failed_authentication() => Ok(EcpOutcome::WantsPassword),
            (None, true) if reply.status == StatusCode::UNAUTHORIZED => Err(self.wrong_password()),
            (None, false) if reply.status == StatusCode::UNAUTHORIZED => Ok(EcpOutcome::WantsPassword),
            (None, true) => {
                KNOWN_PAIRS.invalidate(&pair);
                Err(self.trouble(format!("answered ECP with {} and no SAML response", reply.status)))
            }
            (_, false) => Ok(EcpOutcome::NotOffered),
        }
    }
}

fn read_answer(reply: &Reply) -> Option<Result<EcpAnswer, Denial>> {
    let message = xml::parse(str::from_utf8(&reply.body).ok()?).ok()?;
    let response = xml::in_envelope(&message, "Body", PROTOCOL, "Response")?;
    if let Some(denial) = Denial::of(response) {
        return Some(Err(denial));
    }
    let header = xml::in_envelope(&message, "Header", ECP, "Response");
    let consumer = header.and_then(|header| xml::attribute(header, "AssertionConsumerServiceURL"));
    Some(Ok(EcpAnswer { consumer: consumer.map(str::to_owned), response: xml::standalone(response) }))
}
