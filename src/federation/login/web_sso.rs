//! The IdP's side of Web SSO: its pages, one after another, as a browser without JavaScript would take them.

use std::mem;

use http::StatusCode;
use http::header::WWW_AUTHENTICATE;

use super::page::{LoginForm, Page};
use super::visit::{Reply, Visit, Way, navigate};
use super::ways::note_ecp;
use crate::base::blocking::contained;
use crate::federation::{LoginError, Result};
use crate::saml::{Denial, Navigation, xml};

pub(super) const MAX_STEPS: usize = 20;
/// A page that waits for a push message to be answered reloads itself without end.
const MAX_REFRESHES: u8 = 3;

/// The form with which the IdP sends the user back.
pub(super) struct WebAnswer {
    pub(super) delivery: Navigation,
    /// The XML of the `samlp:Response` in it.
    pub(super) response: Vec<u8>,
}

/// What has been answered so far in one visit.
#[derive(Default)]
struct Answered {
    name: bool,
    consent: bool,
    refreshes: u8,
    password_field: Option<String>,
}

impl Visit<'_> {
    pub(super) async fn web_sso(&mut self, request: Navigation) -> Result<WebAnswer> {
        let outcome = self.walk(request).await;
        let Some(pair) = self.session.shared.doubted_ecp.lock().take() else { return outcome };
        match (&outcome, self.password_sent()) {
            (_, None) => {
                self.session.note_rejected();
                return Err(LoginError::MaybeWrongPassword);
            }
            (Ok(_), _) => note_ecp(*pair, Some(false)),
            _ => {}
        }
        outcome
    }

    async fn walk(&mut self, request: Navigation) -> Result<WebAnswer> {
        let mut answered = Answered::default();
        let mut reply = self.open(&request).await?;
        for _ in 0..MAX_STEPS {
            // Always as a GET: after a 307 a browser would send the password on.
            if let Some(url) = reply.redirect() {
                reply = self.open(&Navigation { url, fields: None }).await?;
                continue;
            }
            reply = match read_page(&reply).await.map_err(|cause| self.trouble(format!("failed: {cause}")))? {
                Page::Answer(delivery) => return self.accept(delivery),
                _ if reply.status.is_server_error() || reply.status == StatusCode::TOO_MANY_REQUESTS => {
                    return Err(self.trouble(format!("answered {}", reply.status)));
                }
                Page::Login(form) => self.fill_in(&form, &mut answered).await?,
                _ if !reply.status.is_success() => return Err(self.dead_end(&reply)),
                Page::Transit(onward) => self.open(&onward).await?,
                Page::Consent(agreement)
                    if self.session.shared.settings.accept_consent
                        && !mem::replace(&mut answered.consent, true) =>
                {
                    self.open(&agreement).await?
                }
                Page::Consent(_) => return Err(self.needs_person("shows a consent page")),
                Page::SecondFactor => return Err(self.needs_person("asks for a second factor")),
                Page::PasswordChange => return Err(self.needs_person("asks for a new password")),
                Page::Notice(url) if answered.refreshes < MAX_REFRESHES => {
                    answered.refreshes += 1;
                    self.open(&Navigation { url, fields: None }).await?
                }
                Page::Notice(_) | Page::Unknown => return Err(self.dead_end(&reply)),
            };
        }
        Err(self.trouble(format!("gave no answer within {MAX_STEPS} pages")))
    }

    /// Makes a request, and repeats it with the password if the IdP asks for Basic.
    async fn open(&mut self, navigation: &Navigation) -> Result<Reply> {
        let reply = self.send(navigate(&self.http, navigation)).await?;
        if !asks_for_basic(&reply) {
            return Ok(reply);
        }
        if self.password_sent().is_some() {
            return Err(self.needs_person("asks for the password a second time"));
        }
        self.send_basic(Way::Basic, navigate(&self.http, navigation)).await
    }

    async fn fill_in(&mut self, login: &LoginForm, answered: &mut Answered) -> Result<Reply> {
        let name = self.session.user_name(login.wants_address);
        if login.password_field.is_none() {
            // An IdP that asks for the name alone asks again if it does not know it.
            if mem::replace(&mut answered.name, true) {
                return Err(self.wrong_password());
            }
            if self.password_sent().is_some() {
                return Err(self.needs_person("asks a further question"));
            }
            return self.open(&login.fill(&name, "")).await;
        }
        if answered.password_field.is_some() && answered.password_field != login.password_field {
            return Err(self.needs_person("asks for a second factor"));
        }
        if !login.form.is_post {
            return Err(self.needs_person("has a login form that would put the password in a URL"));
        }
        answered.password_field.clone_from(&login.password_field);
        self.send_password(Way::Form, |http, password| navigate(http, &login.fill(&name, password))).await
    }

    fn accept(&self, delivery: Navigation) -> Result<WebAnswer> {
        let (response, denial) = delivered(&delivery).map_err(|cause| self.trouble(cause))?;
        if let Some(denial) = denial {
            return Err(self.denied(&denial));
        }
        self.note_answered();
        Ok(WebAnswer { delivery, response })
    }

    fn dead_end(&self, reply: &Reply) -> LoginError {
        match (self.password_sent(), reply.status) {
            (Some(_), StatusCode::UNAUTHORIZED) => self.wrong_password(),
            (Some(_), status) if status.is_success() || status == StatusCode::FORBIDDEN => self.needs_person(
                "shows a page that only a person can pass, such as a second factor or a notice",
            ),
            (Some(_), status) => self.trouble(format!("answered {status}")),
            (None, status) => self.trouble(format!(
                "answered {status} with no login form; it may not have the service provider's metadata"
            )),
        }
    }
}

/// The response in an IdP's form, and its status unless that is success.
pub(super) fn delivered(delivery: &Navigation) -> Result<(Vec<u8>, Option<Denial>), String> {
    let encoded = delivery.fields.iter().flatten().find(|(name, _)| name == "SAMLResponse");
    let response = xml::decode_base64(encoded.map_or("", |(_, value)| value))
        .map_err(|cause| format!("gave no usable reply: {cause}"))?;
    let document = str::from_utf8(&response).ok().and_then(|text| xml::parse(text).ok());
    let denial = document.and_then(|document| Denial::of(document.root_element()));
    Ok((response, denial))
}

pub(super) fn asks_for_basic(reply: &Reply) -> bool {
    let challenges =
        reply.headers.get_all(WWW_AUTHENTICATE).iter().flat_map(|line| line.as_bytes().split(|b| *b == b','));
    let mut schemes = challenges.filter_map(|challenge| challenge.trim_ascii().split(|b| *b == b' ').next());
    reply.status == StatusCode::UNAUTHORIZED && schemes.any(|scheme| scheme.eq_ignore_ascii_case(b"basic"))
}

pub(super) async fn read_page(reply: &Reply) -> Result<Page, String> {
    let (url, html) = (reply.url.clone(), reply.text());
    contained(move || Page::read(&url, &html)).await?
}
