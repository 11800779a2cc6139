//! What one NAPTR record means (RFC 3403), and its substitution expression (RFC 3402).

use hickory_resolver::proto::rr::Name;
use hickory_resolver::proto::rr::rdata::NAPTR;
use regex::bytes::RegexBuilder;

use crate::config::federation::EntityId;

const SERVICE: &[u8] = b"aai+idp";
const MAX_PROGRAM_BYTES: usize = 64 << 10;

#[derive(Debug, PartialEq)]
pub(super) enum Step {
    Idp(String),
    /// A non-terminal record: the search goes on at this name.
    Next(Name),
}

/// Applies a record to `subject`, the domain that the search began with.
/// A record for another service, a malformed one and one that does not match all give nothing.
pub(super) fn apply(record: &NAPTR, subject: &str) -> Option<Step> {
    let ours = record.services.eq_ignore_ascii_case(SERVICE);
    let rewritten = || substitute(std::str::from_utf8(&record.regexp).ok()?, subject);
    match (&*record.flags, record.regexp.is_empty(), record.replacement.is_root()) {
        (b"u" | b"U", false, true) if ours => {
            EntityId::try_from(rewritten()?).ok().map(|id| Step::Idp(id.as_str().to_owned()))
        }
        _ if !ours && !record.services.is_empty() => None,
        (b"", true, false) => Some(Step::Next(record.replacement.clone())),
        (b"", false, true) => {
            let name = Name::from_ascii(rewritten()?).ok()?;
            name.append_domain(&Name::root()).ok().map(Step::Next)
        }
        _ => None,
    }
}

/// Evaluates `!pattern!template!flags`. The result is the template alone, with its back-references filled in.
fn substitute(expression: &str, subject: &str) -> Option<String> {
    let mut letters = expression.chars();
    let delimiter = letters.next().filter(|letter| !matches!(letter, '1'..='9' | '\\' | 'i'))?;
    let pattern = field(&mut letters, delimiter, &regex::escape(&delimiter.to_string()))?;
    let template = field(&mut letters, delimiter, &delimiter.to_string())?;
    if !matches!(letters.as_str(), "" | "i" | "I") {
        return None;
    }
    // Domain names have no letter case, so the `i` flag always holds.
    let pattern = RegexBuilder::new(&pattern)
        .unicode(false)
        .case_insensitive(true)
        .size_limit(MAX_PROGRAM_BYTES)
        .build();
    let groups = pattern.ok()?.captures(subject.as_bytes())?;

    let mut result = String::new();
    let mut letters = template.chars();
    while let Some(letter) = letters.next() {
        if letter != '\\' {
            result.push(letter);
            continue;
        }
        let escaped = letters.next()?;
        match escaped.to_digit(10).map(|number| number as usize) {
            Some(number) if number == 0 || number >= groups.len() => return None,
            Some(number) => {
                result.push_str(groups.get(number).map_or(Some(""), |group| subject.get(group.range()))?)
            }
            None => result.push(escaped),
        }
    }
    Some(result)
}

/// Reads up to the next delimiter. An escaped delimiter becomes `literal`; other escapes stay.
fn field(letters: &mut std::str::Chars, delimiter: char, literal: &str) -> Option<String> {
    let mut text = String::new();
    loop {
        match letters.next()? {
            letter if letter == delimiter => return Some(text),
            '\\' => match letters.next()? {
                escaped if escaped == delimiter => text.push_str(literal),
                escaped => text.extend(['\\', escaped]),
            },
            letter => text.push(letter),
        }
    }
}

/// Runs any bytes as the expression of a terminal and of a non-terminal record.
#[cfg(any(test, fuzzing))]
pub(crate) fn exercise_naptr(data: &[u8]) {
    for flags in [&b"u"[..], b""] {
        let record = NAPTR::new(1, 1, flags.into(), SERVICE.into(), data.into(), Name::root());
        apply(&record, "lab.alpha.example");
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn expressions_follow_rfc_3402() {
        for (expression, expected) in [
            ("!^.*$!https://idp/!", Some("https://idp/")),
            ("!.*!https://idp/!", Some("https://idp/")),
            (r"!^([^.]+)\.(.*)$!https://\2/\1!", Some("https://alpha.example/lab")),
            (r"!^(LAB)!\1\1!i", Some("lablab")),
            (r"!^(x)?([[:alpha:]]+)!\1-\2!", Some("-lab")),
            (r"/^.*$/https:\/\/idp\/$1/", Some("https://idp/$1")),
            (r"|lab\|x|y|", None),
            (r"!.*!a\\b!", Some(r"a\b")),
            ("!^beta!x!", None),
            (r"!.*!\1!", None),
            ("!.*!x", None),
            ("!.*!x!g", None),
            ("!.*!x!y!", None),
            ("1.*1x1", None),
            ("!(!x!", None),
            ("!((.{99}){99}){99}!x!", None),
            ("", None),
        ] {
            assert_eq!(substitute(expression, "lab.alpha.example").as_deref(), expected, "{expression}");
        }
    }

    #[test]
    fn only_well_formed_records_of_our_service_apply() {
        let step = |flags: &str, service: &str, regexp: &str, replacement: &str| {
            let [flags, service, regexp] = [flags, service, regexp].map(|text| text.as_bytes().into());
            apply(&NAPTR::new(1, 1, flags, service, regexp, replacement.parse().unwrap()), "a.example")
        };
        let next = |name: &str| Some(Step::Next(name.parse().unwrap()));
        assert_eq!(step("U", "AAI+IdP", "!.*!urn:idp!", "."), Some(Step::Idp("urn:idp".into())));
        assert_eq!(step("", "", "", "b.example."), next("b.example."));
        assert_eq!(step("", "aai+idp", r"!(.*)!_aai.\1!", "."), next("_aai.a.example."));
        assert_eq!(step("u", "", "!.*!urn:idp!", "."), None);
        assert_eq!(step("s", "aai+idp", "", "b.example."), None);
        assert_eq!(step("", "E2U+sip", "", "b.example."), None);
        assert_eq!(step("u", "aai+idp", "!.*!urn:idp!", "b.example."), None);
        assert_eq!(step("u", "aai+idp", "!.*!two\nlines!", "."), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn no_expression_panics(expression in r"[!é][a.*()|\\\[\]{}^$?é12]{0,12}[!é][a.\\12é]{0,6}[!é]i?") {
            crate::federation::discover::exercise_naptr(expression.as_bytes());
        }

        #[test]
        fn an_escaped_template_comes_out_as_it_went_in(text in "[ -~]{0,40}") {
            let template = text.replace('\\', r"\\").replace('!', r"\!");
            prop_assert_eq!(substitute(&format!("!.*!{template}!"), "a.example"), Some(text));
        }
    }
}
