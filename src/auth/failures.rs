//! A password that has brought no session, and when it may go to the IdP again. Clients retry without end,
//! and each login may ring a phone or count towards locking the account.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use super::AuthError;
use crate::config::Config;
use crate::federation::{Login, LoginError};

/// After an answer that may be passing trouble, so many logins are made at once. Then the pause doubles.
const QUICK_TRIES: u32 = 3;
const FIRST_PAUSE: Duration = Duration::from_secs(30);
/// Short enough that the operator's remedy holds within five seconds.
const RECHECK: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(super) struct FailedLogin {
    pub(super) error: AuthError,
    /// Set if the IdP agreed, and fedav did not let the person in. That can change without another login.
    login: Option<Arc<Login>>,
    /// Of the failures in a row.
    count: u32,
    sent: Instant,
    checked: Instant,
    pause: Duration,
    config: Weak<Config>,
}

impl FailedLogin {
    pub(super) fn new(
        error: AuthError,
        login: Option<Arc<Login>>,
        earlier: Option<&Self>,
        config: &Arc<Config>,
    ) -> Self {
        let count = earlier.map_or(1, |earlier| earlier.count.saturating_add(1));
        let longest = config.sessions.remember_rejected.0;
        let pause = match (&error, count.checked_sub(QUICK_TRIES)) {
            (AuthError::Login(LoginError::WrongPassword | LoginError::MaybeWrongPassword), _) => longest,
            (AuthError::Login(LoginError::Refused(_)), _) => longest.max(FIRST_PAUSE),
            (_, Some(doublings)) => {
                (FIRST_PAUSE * 2_u32.pow(doublings.min(16))).min(longest.max(FIRST_PAUSE))
            }
            (_, None) => Duration::ZERO,
        };
        let now = Instant::now();
        Self { error, login, count, sent: now, checked: now, pause, config: Arc::downgrade(config) }
    }

    /// An IdP that leaves a password unanswered may be waiting for the user's phone. So the pause starts long.
    pub(super) fn after_silence(self, config: &Arc<Config>) -> Self {
        let earlier = Self { count: (self.count - 1).max(QUICK_TRIES + 1), ..self.clone() };
        Self::new(self.error, None, Some(&earlier), config)
    }

    /// Whether the password stays here. A reload may have mended anything but a wrong password.
    pub(super) fn holds_back(&self, config: &Arc<Config>) -> bool {
        let is_wrong = matches!(self.error, AuthError::Login(LoginError::WrongPassword));
        self.sent.elapsed() < self.pause && (is_wrong || self.config.as_ptr() == Arc::as_ptr(config))
    }

    /// The IdP's answer, if it is time to try the person's record with it again.
    pub(super) fn login_to_recheck(&self) -> Option<Arc<Login>> {
        let is_live = |login: &Arc<Login>| login.user.session_ends().is_none_or(|end| end.elapsed().is_err());
        self.login.clone().filter(|login| self.checked.elapsed() >= RECHECK && is_live(login))
    }

    pub(super) fn rechecked(self, error: AuthError) -> Self {
        Self { error, checked: Instant::now(), ..self }
    }

    /// Longer than the pause, so that the next failure is known as one in a row.
    pub(super) fn kept_for(&self) -> Duration {
        self.pause.saturating_add(10 * FIRST_PAUSE)
    }
}
