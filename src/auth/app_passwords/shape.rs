//! What an app password looks like: `fedav-` and five groups of five characters, 118 bits in all.

use rand::seq::IndexedRandom;
use secrecy::{ExposeSecret, SecretString};

/// No vowels, so that a passphrase of words is far from the pattern, and no look-alikes.
const ALPHABET: &[u8] = b"bcdfghjkmnpqrstvwxz23456789";
const PREFIX: &str = "fedav-";
const PATTERN: &[u8] = b"fedav-?????-?????-?????-?????-?????";
/// Enough for a lost prefix.
const MAX_TYPOS: usize = PREFIX.len();

pub(super) fn generate() -> SecretString {
    let mut random = rand::rng();
    let fill = |&wanted: &u8| {
        char::from(*ALPHABET.choose(&mut random).filter(|_| wanted == b'?').unwrap_or(&wanted))
    };
    PATTERN.iter().map(fill).collect::<String>().into()
}

/// Forgives letter case, and the blanks that come with copying.
pub(super) fn tidy(password: &SecretString) -> SecretString {
    password.expose_secret().trim().to_ascii_lowercase().into()
}

/// Whether this is an app password, perhaps mistyped. Such a one is never sent to an IdP.
pub(crate) fn looks_like_one(password: &SecretString) -> bool {
    let tidied = tidy(password);
    let text = tidied.expose_secret();
    text.contains(PREFIX)
        || (text.chars().count().abs_diff(PATTERN.len()) <= MAX_TYPOS && typos(text) <= MAX_TYPOS)
}

/// The edit distance to the nearest well-formed app password.
fn typos(text: &str) -> usize {
    let fits = |typed: char, wanted: u8| match wanted {
        b'?' => u8::try_from(typed).is_ok_and(|typed| ALPHABET.contains(&typed)),
        _ => typed == char::from(wanted),
    };
    let mut costs: Vec<usize> = (0..=PATTERN.len()).collect();
    for typed in text.chars() {
        let mut diagonal = costs[0];
        costs[0] += 1;
        for (place, &wanted) in PATTERN.iter().enumerate() {
            let replaced = diagonal + usize::from(!fits(typed, wanted));
            diagonal = costs[place + 1];
            costs[place + 1] = replaced.min(diagonal + 1).min(costs[place] + 1);
        }
    }
    costs[PATTERN.len()]
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn common_slips_are_still_recognised() {
        let password = generate().expose_secret().to_owned();
        assert_eq!(typos(&password), 0);
        for slip in [
            password.to_uppercase(),
            password.replace('-', ""),
            password.replace('-', "ß"),
            password.repeat(2),
            password[..12].to_owned(),
            password[PREFIX.len()..].to_owned(),
            format!(" \"{password}\"\n"),
        ] {
            assert!(looks_like_one(&slip.as_str().into()), "{slip}");
        }
    }

    #[test]
    fn other_passwords_are_not_taken_for_one() {
        for password in [
            "",
            "pä:ß €&+-alpha",
            "apple-tiger-house-mouse-chair-table",
            "3f2b8c4d-9e7f-4b6d-8c2f-5d7b9c3f4e6d",
            "xq7Kp2mZ9vBn4Rt8Wc3Jh6Df5Gs2Nk7Pq9X",
            "zybwox-2kuvri-Pesgaq",
        ] {
            assert!(!looks_like_one(&password.into()), "{password}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_few_typos_are_recognised(
            password in "fedav(-[bcdfghjkmnpqrstvwxz2-9]{5}){5}",
            edits in prop::collection::vec((0..29_usize, 0..2_usize, prop::option::of(any::<char>())), 1..=MAX_TYPOS),
        ) {
            let mut typed: Vec<char> = password.chars().collect();
            for (place, removed, added) in edits {
                typed.splice(place..place + removed, added);
            }
            prop_assert!(looks_like_one(&String::from_iter(typed).into()));
        }
    }
}
