//! HTML forms, as a browser without JavaScript sees them.

use html5ever::tendril::TendrilSink;
use html5ever::tree_builder::TreeBuilderOpts;
use scraper::{ElementRef, Html, HtmlTreeSink};
use url::Url;

use crate::saml::Navigation;

/// An HTML5 parser takes quadratic time on deep nesting.
const MAX_TAGS: usize = 5_000;
const MAX_FORMS: usize = 20;
/// Stands for `webauthn` in `autocomplete`, which offers a passkey and asks for none.
pub(super) const PASSKEY_HINT: &str = "passkey-offered";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// Sent as it stands: a hidden field, a ticked box or a chosen option.
    Preset,
    Text,
    Email,
    Password,
    Button,
    /// A button that only stands in for a script that would submit the form.
    FallbackButton,
    Unticked,
}

#[derive(Clone)]
pub(super) struct Control {
    pub(super) kind: Kind,
    pub(super) name: String,
    pub(super) value: String,
    /// Its name, id and autocomplete hint in lower case, to guess its purpose from.
    pub(super) hints: String,
}

#[derive(Clone)]
pub(super) struct Form {
    pub(super) action: Url,
    pub(super) is_post: bool,
    pub(super) controls: Vec<Control>,
}

impl Form {
    pub(super) fn field(&self, name: &str) -> Option<&Control> {
        self.controls.iter().find(|control| control.name == name)
    }

    pub(super) fn of_kind(&self, kinds: &[Kind]) -> impl Iterator<Item = &Control> {
        self.controls.iter().filter(move |control| kinds.contains(&control.kind))
    }

    /// The request that pressing `button` sends, once `entries` are typed in.
    pub(super) fn submit(&self, entries: &[(&str, &str)], button: Option<&Control>) -> Navigation {
        let sent = self.of_kind(&[Kind::Preset, Kind::Text, Kind::Email, Kind::Password]).chain(button);
        let fields = sent.filter(|control| !control.name.is_empty()).map(|control| {
            let entry = entries.iter().find(|(name, _)| *name == control.name);
            (control.name.clone(), entry.map_or(control.value.as_str(), |(_, value)| value).to_owned())
        });
        let mut url = self.action.clone();
        if self.is_post {
            return Navigation { url, fields: Some(fields.collect()) };
        }
        url.query_pairs_mut().clear().extend_pairs(fields);
        Navigation { url, fields: None }
    }
}

/// The forms of the page at `url`, and where it goes on to by itself.
pub(super) fn read_forms(url: &Url, html: &str) -> Result<(Vec<Form>, Option<Url>), String> {
    if html.matches('<').count() > MAX_TAGS {
        return Err(format!("the page has more than {MAX_TAGS} tags"));
    }
    let options = html5ever::ParseOpts {
        tree_builder: TreeBuilderOpts { scripting_enabled: false, ..Default::default() },
        ..Default::default()
    };
    let page = html5ever::parse_document(HtmlTreeSink::new(Html::new_document()), options).one(html);
    let root = page.root_element();
    let base = named(root, "base").find_map(|base| url.join(base.attr("href")?).ok());
    let forms = named(root, "form").take(MAX_FORMS).filter_map(|form| {
        let mut action = match form.attr("action").map(str::trim) {
            None | Some("") => url.clone(),
            Some(action) => base.as_ref().unwrap_or(url).join(action).ok()?,
        };
        action.set_fragment(None);
        let belongs = |element: &ElementRef| match element.attr("form") {
            Some(owner) => form.attr("id") == Some(owner),
            None => element.ancestors().any(|ancestor| ancestor.id() == form.id()),
        };
        let controls =
            root.descendent_elements().filter(is_control).filter(belongs).filter_map(control).collect();
        let is_post = form.attr("method").is_some_and(|method| method.trim().eq_ignore_ascii_case("post"));
        Some(Form { action, is_post, controls })
    });
    let is_refresh =
        |meta: &ElementRef| meta.attr("http-equiv").is_some_and(|it| it.eq_ignore_ascii_case("refresh"));
    let refresh =
        named(root, "meta").filter(is_refresh).find_map(|meta| refresh_target(meta.attr("content")?));
    Ok((forms.collect(), refresh.and_then(|target| base.as_ref().unwrap_or(url).join(target).ok())))
}

/// The URL in such as `20; url='/next'`.
fn refresh_target(content: &str) -> Option<&str> {
    let rest = content.split_once([';', ','])?.1.trim();
    let named = rest.split_once('=').filter(|(name, _)| name.trim().eq_ignore_ascii_case("url"));
    Some(named.map_or(rest, |(_, target)| target).trim().trim_matches(['\'', '"']))
}

fn named<'a>(root: ElementRef<'a>, name: &'static str) -> impl Iterator<Item = ElementRef<'a>> {
    root.descendent_elements().filter(move |element| element.value().name() == name)
}

fn is_control(element: &ElementRef) -> bool {
    matches!(element.value().name(), "input" | "button" | "select") && element.attr("disabled").is_none()
}

fn control(element: ElementRef) -> Option<Control> {
    let attribute = |name| element.attr(name).unwrap_or_default();
    let mut value = attribute("value").to_owned();
    let kind = match (element.value().name(), attribute("type").to_ascii_lowercase().as_str()) {
        (_, "reset" | "file") => return None,
        ("select", _) => {
            let selected = named(element, "option").find(|option| option.attr("selected").is_some());
            let option = selected.or_else(|| named(element, "option").next())?;
            value = option.attr("value").map_or_else(|| option.text().collect(), str::to_owned);
            Kind::Preset
        }
        // A script decides what such a button does, so it is seen but never sent.
        (_, "button") => {
            return Some(Control { kind: Kind::Button, name: String::new(), value, hints: String::new() });
        }
        ("button", _) | (_, "submit" | "image") if is_unseen(element) => Kind::FallbackButton,
        ("button", _) | (_, "submit" | "image") => Kind::Button,
        (_, "checkbox" | "radio") if element.attr("checked").is_none() => Kind::Unticked,
        (_, "checkbox" | "radio") => {
            value = element.attr("value").unwrap_or("on").to_owned();
            Kind::Preset
        }
        (_, "hidden") => Kind::Preset,
        (_, "password") => Kind::Password,
        (_, "email") => Kind::Email,
        _ => Kind::Text,
    };
    let autocomplete = attribute("autocomplete").to_ascii_lowercase().replace("webauthn", PASSKEY_HINT);
    // "forgotPassword" holds "otp".
    let hints = [attribute("name"), attribute("id"), &autocomplete]
        .join(" ")
        .to_ascii_lowercase()
        .replace("forgot", "");
    Some(Control { kind, name: attribute("name").to_owned(), value, hints })
}

fn is_unseen(element: ElementRef) -> bool {
    element.attr("style").is_some_and(|style| style.replace(' ', "").contains("display:none"))
        || element.ancestors().filter_map(ElementRef::wrap).any(|outer| outer.value().name() == "noscript")
}
