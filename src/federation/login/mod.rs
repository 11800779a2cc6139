//! Step 3: logging in at an IdP on the user's behalf, and using that session at other service providers.

mod cookies;
mod ecp;
mod form;
mod page;
mod provider;
pub(super) mod reception;
mod session;
mod visit;
mod ways;
mod web_sso;

use futures::future::BoxFuture;
pub(crate) use provider::ProviderSession;
pub(crate) use session::IdpSession;

use self::ecp::EcpOutcome;
use self::visit::Visit;
use super::admit::TrustedIdp;
use super::{LoginError, Result};
use crate::saml::{AuthnRequest, ServiceProvider, Wishes};

/// An IdP's answer to a password, not verified yet.
pub(super) struct Answer {
    pub(super) request_id: String,
    pub(super) response: Vec<u8>,
    /// How the password was sent.
    pub(super) way: &'static str,
}

/// Logs in, by ECP where that works. The session must be new, so that no earlier login's cookie can stand in
/// for the password check.
pub(super) fn log_in<'a>(
    provider: &'a ServiceProvider,
    idp: &'a TrustedIdp,
    session: &'a IdpSession,
) -> BoxFuture<'a, Result<Answer>> {
    Box::pin(async move {
        let mut visit = Visit::begin(session).await?;
        let (request_id, response) = fetch_response(&mut visit, provider, idp).await?;
        // An IdP that knows this server by its network address would let any password through.
        let way = visit
            .password_sent()
            .ok_or_else(|| visit.needs_person("answered without asking for the password"))?;
        Ok(Answer { request_id, response, way: way.name() })
    })
}

/// A request's id and the IdP's response to it.
async fn fetch_response(
    visit: &mut Visit<'_>,
    provider: &ServiceProvider,
    idp: &TrustedIdp,
) -> Result<(String, Vec<u8>)> {
    if visit.session.offers_ecp() {
        for asked in [false, true] {
            let request = provider.request(&idp.metadata, Wishes::default(), AuthnRequest::for_ecp).await;
            let (request, id) = request.map_err(LoginError::Unreachable)?;
            match visit.ecp(provider.entity_id(), &request, asked).await? {
                EcpOutcome::Answered(answer) => return Ok((id, answer.response.into_bytes())),
                EcpOutcome::WantsPassword => {}
                EcpOutcome::NotOffered => break,
            }
        }
    }
    let request = provider.request(&idp.metadata, Wishes::default(), AuthnRequest::for_web).await;
    let (request, id) = request.map_err(LoginError::Unreachable)?;
    Ok((id, visit.web_sso(request).await?.response))
}

impl IdpSession {
    /// The XML of a `samlp:Response` for a provider that makes no requests of its own, such as a cloud's STS.
    pub(crate) fn response_for<'a>(
        &'a self,
        audience: &'a str,
        recipient: &'a str,
    ) -> BoxFuture<'a, Result<Vec<u8>>> {
        Box::pin(async move {
            let mut visit = Visit::begin(self).await?;
            let request = AuthnRequest::new(audience, recipient, None).for_web(self.idp());
            let request = request.map_err(|cause| visit.trouble(format!("cannot be asked: {cause}")))?;
            let answer = visit.web_sso(request).await?;
            if !url::Url::parse(recipient).is_ok_and(|recipient| recipient == answer.delivery.url) {
                return Err(LoginError::Refused(format!(
                    "the identity provider's answer is not for {recipient}"
                )));
            }
            Ok(answer.response)
        })
    }
}

#[cfg(any(test, fuzzing))]
pub(crate) fn exercise_form(data: &[u8]) {
    let Ok(url) = url::Url::parse("https://idp.example/login?step=1") else { return };
    if let Ok(page::Page::Login(login)) = page::Page::read(&url, &String::from_utf8_lossy(data)) {
        login.fill("name", "password");
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::page::Page;
    use super::*;

    const PIECES: &[&str] = &[
        "<form method=post>",
        "<form id=f action='http://[' >",
        "</form>",
        "<input name=user>",
        "<input form=f name=x>",
        "<input type=password name=p>",
        "<input type=password>",
        "<select name=s>",
        "<option>",
        "<noscript>",
        "<table>",
        "<button name=yes>",
        "<base href=//other.example>",
        "<meta http-equiv=refresh content=\"0;url='\">",
        "<template>",
        "<!--",
        "<svg>",
        "ä\0",
    ];

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(500) })]

        #[test]
        fn the_password_is_only_ever_entered_in_a_password_field(pieces in prop::collection::vec(prop::sample::select(PIECES), 0..12)) {
            let html = pieces.concat();
            exercise_form(html.as_bytes());
            if let Page::Login(login) = Page::read(&"https://idp.example/".parse().unwrap(), &html).unwrap() {
                let fields = login.fill("name", "secret").fields.unwrap_or_default();
                prop_assert!(fields.iter().all(|(name, value)| (name == "p") == (value == "secret")));
            }
        }
    }
}
