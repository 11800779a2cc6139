//! What a page of an IdP asks for, judged by its forms.

use url::Url;

use super::form::{Control, Form, Kind, PASSKEY_HINT, read_forms};
use crate::saml::Navigation;

const TYPED: &[Kind] = &[Kind::Text, Kind::Email, Kind::Password];
const USER_HINTS: &[&str] = &["user", "login", "mail", "uid", "account", "identifier"];
const SECOND_FACTOR_HINTS: &[&str] = &[
    "otp",
    "one-time",
    "onetime",
    "2fa",
    "mfa",
    "passcode",
    "tokencode",
    "verificationcode",
    "webauthn",
    "clientdatajson",
    "sig_response",
    "yubi",
];
const CONSENT_BUTTONS: &[&str] = &["yes", "accept", "confirm"];
const PROCEED_BUTTON: &str = "_eventId_proceed";

pub(super) enum Page {
    /// Carries a `SAMLResponse` to a service provider.
    Answer(Navigation),
    Login(LoginForm),
    /// With the request that would agree.
    Consent(Navigation),
    SecondFactor,
    PasswordChange,
    /// Asks nothing: a script would submit it.
    Transit(Navigation),
    /// Asks nothing that fedav knows, and goes on to this URL by itself.
    Notice(Url),
    Unknown,
}

/// Asks for the name, the password or both.
pub(super) struct LoginForm {
    pub(super) form: Form,
    pub(super) user_field: Option<String>,
    pub(super) password_field: Option<String>,
    pub(super) wants_address: bool,
}

impl Page {
    pub(super) fn read(url: &Url, html: &str) -> Result<Self, String> {
        let (forms, refresh) = read_forms(url, html)?;
        Ok(match (Self::of(&forms), refresh) {
            (Self::Unknown, Some(onward)) if onward != *url => Self::Notice(onward),
            (page, _) => page,
        })
    }

    fn of(forms: &[Form]) -> Self {
        let any = |test: fn(&Form) -> bool| forms.iter().find(|form| test(form));
        if let Some(form) = any(|form| form.is_post && form.field("SAMLResponse").is_some()) {
            Self::Answer(form.submit(&[], None))
        } else if let Some(login) =
            forms.iter().filter_map(LoginForm::of).find(|it| it.password_field.is_some())
        {
            Self::Login(login)
        } else if let Some(login) = forms.iter().filter(|form| offers_passkey(form)).find_map(LoginForm::of) {
            Self::Login(login)
        } else if any(asks_second_factor).is_some() {
            Self::SecondFactor
        } else if any(|form| passwords(form).count() > 1).is_some() {
            Self::PasswordChange
        } else if let Some(agreement) = forms.iter().find_map(agreement) {
            Self::Consent(agreement)
        } else if let Some(login) = forms.iter().find_map(LoginForm::of) {
            Self::Login(login)
        } else {
            transit(forms).map_or(Self::Unknown, Self::Transit)
        }
    }
}

impl LoginForm {
    fn of(form: &Form) -> Option<Self> {
        let mut passwords = passwords(form);
        let (password, None) = (passwords.next(), passwords.next()) else { return None };
        let texts = || form.of_kind(&[Kind::Text, Kind::Email]).filter(|text| !text.name.is_empty());
        let user = texts().find(|text| mentions(text, USER_HINTS)).or_else(|| password.and(texts().next()));
        // A form with further questions and no password is about something else, such as the user's profile.
        if password.is_none() && texts().count() != 1 {
            return None;
        }
        let is_adfs = form.field("AuthMethod").is_some();
        user.or(password).map(|_| Self {
            form: form.clone(),
            user_field: user.map(|user| user.name.clone()),
            password_field: password.map(|password| password.name.clone()),
            wants_address: is_adfs || user.is_some_and(|user| user.kind == Kind::Email),
        })
    }

    pub(super) fn fill(&self, name: &str, password: &str) -> Navigation {
        let entries = [(&self.user_field, name), (&self.password_field, password)];
        let entries: Vec<_> =
            entries.iter().filter_map(|(field, value)| Some((field.as_deref()?, *value))).collect();
        self.form.submit(&entries, main_button(&self.form))
    }
}

fn mentions(control: &Control, hints: &[&str]) -> bool {
    hints.iter().any(|hint| control.hints.contains(hint))
}

fn passwords(form: &Form) -> impl Iterator<Item = &Control> {
    form.of_kind(&[Kind::Password])
        .filter(|field| !field.name.is_empty() && !mentions(field, SECOND_FACTOR_HINTS))
}

/// Shibboleth's proceed button, else the one that the Enter key would press.
fn main_button(form: &Form) -> Option<&Control> {
    let buttons = || form.of_kind(&[Kind::Button, Kind::FallbackButton]);
    buttons().find(|button| button.name == PROCEED_BUTTON).or_else(|| buttons().next())
}

/// Such a field takes the name as ever. The page's other forms are for those who have a passkey.
fn offers_passkey(form: &Form) -> bool {
    form.controls.iter().any(|control| mentions(control, &[PASSKEY_HINT]))
}

fn asks_second_factor(form: &Form) -> bool {
    form.controls.iter().any(|control| mentions(control, SECOND_FACTOR_HINTS))
        || form.of_kind(TYPED).any(|field| matches!(field.name.as_str(), "code" | "token" | "pin"))
        || form
            .field("AuthMethod")
            .is_some_and(|method| !matches!(method.value.as_str(), "" | "FormsAuthentication"))
}

fn agreement(form: &Form) -> Option<Navigation> {
    let button = if form.controls.iter().any(|control| mentions(control, &["_shib_idp_consent"])) {
        main_button(form)
    } else {
        form.of_kind(&[Kind::Button]).find(|button| CONSENT_BUTTONS.contains(&button.name.as_str()))
    };
    // The user has not seen the page, so the IdP should show it again at the next browser login.
    let this_time_only = [("_shib_idp_consentOptions", "_shib_idp_doNotRememberConsent")];
    button.map(|button| form.submit(&this_time_only, Some(button)))
}

/// A page with anything to press or to fill in is a question to the user, and is never answered blindly.
fn transit(forms: &[Form]) -> Option<Navigation> {
    let is_silent =
        |form: &Form| form.controls.iter().all(|it| matches!(it.kind, Kind::Preset | Kind::FallbackButton));
    let mut posts = forms.iter().filter(|form| form.is_post && !form.controls.is_empty());
    match (posts.next(), posts.next()) {
        (Some(only), None) if is_silent(only) => Some(only.submit(&[], main_button(only))),
        _ => None,
    }
}
