//! Questions to the person at the terminal, and output for them. Every call here blocks.

use std::io::{self, IsTerminal, Write};

use secrecy::{ExposeSecret, SecretString};

const PASSWORD_VARIABLE: &str = "FEDAV_PASSWORD";

/// Like `println!`, but a closed pipe is an error and no panic.
pub(super) fn print(line: &str) -> io::Result<()> {
    writeln!(io::stdout(), "{line}")
}

/// Text from elsewhere, without the control characters that would steer a terminal.
pub(super) fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{FFFD}")
}

/// Whether [`password`] would not have to ask.
pub(super) fn has_password() -> bool {
    std::env::var_os(PASSWORD_VARIABLE).is_some()
}

/// The password from the environment, or else typed unseen.
pub(super) fn password(prompt: &str) -> Result<SecretString, String> {
    let password = match std::env::var_os(PASSWORD_VARIABLE) {
        Some(value) => value.into_string().map_err(|_| format!("{PASSWORD_VARIABLE} is not UTF-8"))?,
        None => rpassword::prompt_password(prompt)
            .map_err(|error| format!("cannot ask for the password ({error}); set {PASSWORD_VARIABLE}"))?,
    };
    if password.is_empty() {
        return Err("the password is empty".into());
    }
    Ok(password.into())
}

/// As [`password`], but typed twice.
pub(super) fn new_password() -> Result<SecretString, String> {
    let (first, second) = (password("New password: ")?, password("The same again: ")?);
    if first.expose_secret() != second.expose_secret() {
        return Err("the two passwords differ".into());
    }
    Ok(first)
}

/// The answer to a question of yes or no; none without a terminal.
pub(super) fn confirm(question: &str) -> Option<bool> {
    if !io::stdin().is_terminal() {
        return None;
    }
    eprint!("{question} [y/N] ");
    let mut answer = String::new();
    io::stdin().read_line(&mut answer).ok()?;
    Some(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}
