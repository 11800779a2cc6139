//! The IdP's side of the Enhanced Client or Proxy profile.

use http::StatusCode;
use http::header::CONTENT_TYPE;

use super::visit::{Reply, Visit, Way};
use super::ways::{ecp_works, note_ecp};
use crate::federation::LoginError;
use crate::saml::Denial;
use crate::saml::xml::{self, ECP, PROTOCOL};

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
    /// Web SSO may be tried.
    NotOffered,
}

impl Visit<'_> {
    /// Carries an `AuthnRequest` element of `provider` to the IdP. `asked` says that the last
    /// outcome was `WantsPassword`. Until ECP is known to work, it is first asked with no password.
    pub(super) async fn ecp(
        &mut self,
        provider: &str,
        request: &str,
        asked: bool,
    ) -> Result<EcpOutcome, LoginError> {
        let idp = self.session.idp();
        let Some(endpoint) = idp.sso_soap.clone() else { return Ok(EcpOutcome::NotOffered) };
        let pair = (idp.entity_id.clone(), provider.to_owned());
        let works = ecp_works(&pair);
        if works == Some(false) {
            return Ok(EcpOutcome::NotOffered);
        }
        let post = self.http.post(endpoint).header(CONTENT_TYPE, "text/xml").body(xml::envelope("", request));
        let with_password = asked || (self.session.cookies().is_empty() && works.is_some());
        let reply =
            if with_password { self.send_basic(Way::Ecp, post).await? } else { self.send(post).await? };
        match (read_answer(&reply), with_password) {
            (Some(Ok(answer)), _) => {
                note_ecp(pair, Some(true));
                self.note_answered();
                Ok(EcpOutcome::Answered(answer))
            }
            (Some(Err(denial)), true)
                if works.is_none()
                    && !denial.is_certain()
                    && (idp.sso_redirect.is_some() || idp.sso_post.is_some()) =>
            {
                self.doubt_ecp(pair);
                Ok(EcpOutcome::NotOffered)
            }
            (Some(Err(denial)), true) => Err(self.denied(&denial)),
            (Some(Err(denial)), false) if denial.is_failed_authentication() => Ok(EcpOutcome::WantsPassword),
            (None, true) if reply.status == StatusCode::UNAUTHORIZED => Err(self.wrong_password()),
            (None, false) if reply.status == StatusCode::UNAUTHORIZED => Ok(EcpOutcome::WantsPassword),
            (None, true) => {
                note_ecp(pair, None);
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
