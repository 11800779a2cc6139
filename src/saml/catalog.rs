//! Finds IdPs by a few words of their names, in any language, or of their domains.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::label::{HIDDEN, Label};
use crate::base::address::{Address, Domain};

const MAX_QUERY_CHARS: usize = 200;
const MAX_WORDS: usize = 10;

/// One buffer, with a line for each IdP: its entity id, a tab, and its names as `fold` spells them.
#[derive(Default)]
pub(crate) struct Catalog(String);

/// Sorts best first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Hit {
    /// How far the words are from being one whole name, and that name's length.
    distance: (u8, usize),
    pub(crate) entity_id: String,
}

/// Words, as `fold` spells them.
pub(crate) struct Query(String);

impl Query {
    /// Of an address, only the domain counts.
    pub(crate) fn new(typed: &str) -> Self {
        let typed: String = typed.chars().take(MAX_QUERY_CHARS).collect();
        let folded = fold(&Address::parse(&typed).map_or(typed, |address| address.domain().to_string()));
        Self(folded.split(' ').take(MAX_WORDS).collect::<Vec<_>>().join(" "))
    }

    /// None if a word is missing. Each word may be anywhere, since some scripts have no spaces.
    fn distance(&self, names: &str) -> Option<(u8, usize)> {
        let words = || self.0.split_whitespace();
        words().next().filter(|_| words().all(|word| names.contains(word)))?;
        let of_name = |name: &str| {
            let begins = |word: &str| name.split_whitespace().any(|own| own.starts_with(word));
            let is_whole = |word: &str| name.split_whitespace().any(|own| own == word);
            let met = [
                name == self.0,
                words().all(is_whole),
                words().all(begins),
                words().all(|it| name.contains(it)),
            ];
            (met.iter().take_while(|met| !**met).map(|_| 1).sum(), name.len())
        };
        names.split('|').map(of_name).min()
    }
}

impl Catalog {
    pub(crate) fn with_capacity(bytes: usize) -> Self {
        Self(String::with_capacity(bytes))
    }

    /// Leaves out one that is hidden from discovery.
    pub(crate) fn add(&mut self, entity_id: &str, label: &Label, domains: &[Domain]) {
        if label.has_tag(HIDDEN) {
            return;
        }
        let domains = domains
            .iter()
            .flat_map(|domain| [domain.to_string(), idna::domain_to_unicode(domain.as_str()).0]);
        let texts = label.names.values().chain([&label.keywords]).cloned().chain(domains);
        let mut names: Vec<_> =
            texts.flat_map(|text| [fold(&text), fold(&with_umlauts_spelled(&text))]).collect();
        names.sort();
        names.dedup();
        self.0 += &format!("{entity_id}\t{}\n", names.join("|"));
    }

    /// Blocks.
    pub(crate) fn search(&self, query: &Query) -> impl Iterator<Item = Hit> {
        self.0.lines().filter_map(|line| {
            let (entity_id, names) = line.split_once('\t')?;
            Some(Hit { distance: query.distance(names)?, entity_id: entity_id.into() })
        })
    }
}

/// In lower case, without accents and punctuation, with one space between words.
fn fold(text: &str) -> String {
    let mut folded = String::new();
    for letter in text.nfkd().flat_map(char::to_lowercase).filter(|c| !is_combining_mark(*c)) {
        match letter {
            'ß' => folded += "ss",
            'æ' => folded += "ae",
            'œ' => folded += "oe",
            'ø' => folded.push('o'),
            'ł' => folded.push('l'),
            'đ' | 'ð' => folded.push('d'),
            'ı' => folded.push('i'),
            'ς' => folded.push('σ'),
            '\'' | '’' => {}
            _ => folded.push(if letter.is_alphanumeric() { letter } else { ' ' }),
        }
    }
    folded.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// As people type German names on other keyboards.
fn with_umlauts_spelled(text: &str) -> String {
    text.nfd().collect::<String>().replace('\u{308}', "e")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn catalog(names: &[&str]) -> Catalog {
        let mut catalog = Catalog::default();
        for (number, name) in names.iter().enumerate() {
            let label = Label { names: [("en".into(), (*name).into())].into(), ..Label::default() };
            catalog.add(&number.to_string(), &label, &[]);
        }
        catalog
    }

    fn found(catalog: &Catalog, typed: &str) -> Vec<String> {
        let query = Query::new(typed);
        let mut hits: Vec<_> = catalog.search(&query).collect();
        hits.sort();
        hits.into_iter().map(|hit| hit.entity_id).collect()
    }

    #[test]
    fn names_are_found_as_people_type_them_and_the_nearest_comes_first() {
        let all = catalog(&[
            "Technische Universität München",
            "Uniwersytet Łódzki",
            "東京大学",
            "Summit Lab",
            "MIT",
            "MITRE",
        ]);
        for typed in ["münchen", "MUNCHEN univ", "muenchen", "Mu\u{308}nchen,"] {
            assert_eq!(found(&all, typed), ["0"], "{typed}");
        }
        assert_eq!([found(&all, "lodzki"), found(&all, "京大")], [["1"], ["2"]]);
        assert_eq!(found(&all, "mit"), ["4", "5", "3"]);
        assert!(found(&all, " |\t").is_empty());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(2000) })]

        #[test]
        fn any_name_finds_its_own_idp_and_adds_no_other(name in "([\\PC&&[^@]]|[|\t\n]){0,12}x") {
            prop_assert_eq!(found(&catalog(&[&name]), &name), ["0"]);
        }
    }
}
