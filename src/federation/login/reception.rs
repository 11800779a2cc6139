//! Whether an IdP knows this gateway, found out without a name or a password.

use super::IdpSession;
use super::page::Page;
use super::visit::{Visit, navigate};
use super::web_sso::{MAX_STEPS, asks_for_basic, delivered, read_page};
use crate::base::text::displayable;
use crate::federation::Result;
use crate::saml::{AuthnRequest, Denial, Navigation, ServiceProvider, Wishes};

/// How an IdP takes a request of ours.
pub(crate) enum Reception {
    /// It knows us, and asks who the user is.
    Asks,
    /// It knows us, but only a browser gets to a login, for this reason.
    BrowserOnly(String),
    /// It wants a password, and may not have looked at who is asking.
    Guarded,
    /// With what it did instead.
    Refuses(String),
}

enum Ending {
    Login,
    Elsewhere(String),
    Answer(Navigation, Option<Denial>),
    Other(String),
}

pub(crate) async fn reception(provider: &ServiceProvider, session: &IdpSession) -> Result<Reception> {
    let mut visit = Visit::begin(session).await?;
    let ending = visit.knock(provider, false).await?;
    // Some IdPs show their form to any service, and a page that needs scripts looks like an error page.
    // But only a known service is sent an answer.
    let mut is_answered = async || match visit.knock(provider, true).await {
        Ok(Ending::Answer(delivery, denial)) => {
            delivery.url.as_str() == provider.consumer_url() && denial.is_none_or(|it| it.is_no_passive())
        }
        _ => false,
    };
    let without_form =
        |why: String| if session.offers_ecp() { Reception::Asks } else { Reception::BrowserOnly(why) };
    Ok(match ending {
        Ending::Login if is_answered().await => Reception::Asks,
        Ending::Login => Reception::Guarded,
        Ending::Elsewhere(origin) => without_form(format!("it hands the login on to {origin}")),
        Ending::Answer(_, None) => without_form("it answers without asking for a password".into()),
        Ending::Answer(_, Some(denial)) => Reception::Refuses(format!("answered with the status {denial}")),
        Ending::Other(_) if is_answered().await => without_form("its page has no login form".into()),
        Ending::Other(what) => Reception::Refuses(what),
    })
}

impl Visit<'_> {
    /// Follows a request up to the first page that asks or says something.
    async fn knock(&mut self, provider: &ServiceProvider, passive: bool) -> Result<Ending> {
        let wishes = Wishes { passive, ..Wishes::default() };
        let request = provider.request(&self.session.shared.idp, wishes, AuthnRequest::for_web).await;
        let mut next = request.map_err(|cause| self.trouble(cause))?.0;
        for _ in 0..MAX_STEPS {
            if self.check_target(&next.url).is_err() {
                return Ok(Ending::Elsewhere(next.url.origin().ascii_serialization()));
            }
            let reply = self.send(navigate(&self.http, &next)).await?;
            if asks_for_basic(&reply) {
                return Ok(Ending::Login);
            }
            if let Some(url) = reply.redirect() {
                next = Navigation { url, fields: None };
                continue;
            }
            next = match read_page(&reply).await.map_err(|cause| self.trouble(cause))? {
                Page::Answer(delivery) => {
                    let denial = delivered(&delivery).map_err(|cause| self.trouble(cause))?.1;
                    return Ok(Ending::Answer(delivery, denial));
                }
                Page::Login(_) | Page::SecondFactor if reply.status.is_success() => return Ok(Ending::Login),
                Page::Transit(onward) => onward,
                Page::Notice(url) => Navigation { url, fields: None },
                _ => {
                    let place = displayable(reply.url.path(), 100);
                    return Ok(Ending::Other(format!(
                        "answered {} at {place}, with no login form",
                        reply.status
                    )));
                }
            };
        }
        Ok(Ending::Other(format!("showed no login form within {MAX_STEPS} pages")))
    }
}
