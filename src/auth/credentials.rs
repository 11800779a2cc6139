//! Credentials, as real clients spell them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::HeaderMap;
use http::header::AUTHORIZATION;
use secrecy::SecretString;
use secrecy::zeroize::Zeroizing;

use super::AuthError;
use super::app_passwords::looks_like_one;
use crate::base::address::Address;

pub(super) const MAX_PASSWORD_BYTES: usize = 1024;

pub(crate) struct Credentials {
    pub(super) address: Address,
    pub(super) password: SecretString,
}

fn authorization<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    let (given, value) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    given.eq_ignore_ascii_case(scheme).then_some(value.trim())
}

/// An app password that is sent as a token. Office sends an empty one, and a proxy may add its own.
pub(crate) fn bearer_token(headers: &HeaderMap) -> Option<SecretString> {
    let token = authorization(headers, "bearer").filter(|token| token.len() <= MAX_PASSWORD_BYTES);
    token.map(SecretString::from).filter(looks_like_one)
}

/// The password of a Basic header, whatever its user name.
pub(crate) fn basic_password(headers: &HeaderMap) -> Option<SecretString> {
    let text = basic_text(authorization(headers, "basic")?).ok()?;
    text.split_once(':')
        .map(|(_, password)| password)
        .filter(|password| !password.is_empty())
        .map(SecretString::from)
}

fn basic_text(encoded: &str) -> Result<Zeroizing<String>, String> {
    let bytes = Zeroizing::new(STANDARD.decode(encoded).map_err(|_| "the credentials are not base64")?);
    // Windows sends its ANSI code page, whatever the challenge asks for.
    Ok(Zeroizing::new(match str::from_utf8(&bytes) {
        Ok(text) => text.to_owned(),
        Err(_) => encoding_rs::WINDOWS_1252.decode_without_bom_handling(&bytes).0.into_owned(),
    }))
}

impl Credentials {
    /// None without a Basic header.
    pub(crate) fn from_headers(headers: &HeaderMap) -> Result<Option<Self>, AuthError> {
        authorization(headers, "basic")
            .map(|encoded| Self::decode(encoded).map_err(AuthError::BadCredentials))
            .transpose()
    }

    fn decode(encoded: &str) -> Result<Self, String> {
        let text = basic_text(encoded)?;
        let (name, password) = text.split_once(':').ok_or("the credentials hold no password")?;
        if password.is_empty() || password.len() > MAX_PASSWORD_BYTES {
            return Err(format!("a password has 1 to {MAX_PASSWORD_BYTES} bytes"));
        }
        Ok(Self { address: address(name)?, password: password.into() })
    }
}

/// Windows may put a machine's name before the address, or turn it into `institute.example\name`.
/// Some clients send a name from a URL without decoding its `@`.
fn address(name: &str) -> Result<Address, String> {
    let name = &if name.contains('@') { name.to_owned() } else { name.replacen("%40", "@", 1) };
    match name.split_once('\\') {
        Some((domain, bare)) if !bare.contains('@') && domain.contains('.') => {
            Address::parse(&format!("{bare}@{domain}"))
        }
        Some((_, rest)) => Address::parse(rest),
        None => Address::parse(name),
    }
    // What was typed is left out: it may be a password in the wrong field.
    .map_err(|_| "the user name must have the form name@institute.example".into())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use secrecy::ExposeSecret;

    use super::*;

    fn read(bytes: &[u8]) -> Result<(String, String), String> {
        Credentials::decode(&STANDARD.encode(bytes))
            .map(|read| (read.address.to_string(), read.password.expose_secret().to_owned()))
    }

    #[test]
    fn windows_spellings_give_the_same_credentials() {
        for bytes in [
            "zoë@a.example:pä:€".as_bytes(),
            b"zo\xEB@a.example:p\xE4:\x80",
            "LAPTOP\\zoë@A.Example:pä:€".as_bytes(),
            "\\zoë@a.example:pä:€".as_bytes(),
            "a.example\\zoë:pä:€".as_bytes(),
        ] {
            assert_eq!(read(bytes), Ok(("zoë@a.example".into(), "pä:€".into())));
        }
    }

    #[test]
    fn incomplete_credentials_are_refused() {
        for text in ["zoe:secret", "LAPTOP\\zoe:secret", "zoe@a.example", "zoe@a.example:", ":"] {
            assert!(read(text.as_bytes()).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_password_arrives_unchanged(password in ".{1,40}") {
            prop_assert_eq!(read(format!("a@b.example:{password}").as_bytes()).unwrap().1, password);
        }
    }
}
