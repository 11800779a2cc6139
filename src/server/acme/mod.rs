//! A certificate by ACME. One node orders it, any node answers the authority, and all read it from the database.

mod authority;
mod certificate;
mod challenges;

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use rustls::ServerConfig;
use rustls::server::ClientHello;

use self::authority::Authority;
use self::certificate::Certificate;
pub(super) use self::challenges::TLS_ALPN;
use crate::base::background::{FailureLog, TICK};
use crate::base::blocking::blocking;
use crate::base::outbound::describe;
use crate::base::secret::random_token;
use crate::config::{Config, KeyError};
use crate::state::Db;
use crate::state::acme::Secrets;
use crate::state::latches::{self, StoredLatch};
use crate::trust::Identity;
use crate::web::{Request, Response};

const ORDER_TIMEOUT: Duration = Duration::from_secs(150);
/// After each failed order. Let's Encrypt allows five an hour.
const PAUSES_IN_SECONDS: [u64; 5] = [10, 60, 300, 1200, 3600];
/// A suspended machine's timers stand still, so the date is looked at this often.
const LONGEST_SLEEP: Duration = Duration::from_secs(600);

type Outcome<T> = Result<T, super::StartError>;

pub(crate) struct Acme {
    host: String,
    db: Db,
    secrets: Secrets,
    authority: Authority,
    tls: ArcSwapOption<ServerConfig>,
}

impl Acme {
    /// None without `[server.acme]`. Contacts nobody.
    pub(crate) async fn open(config: &Config, db: &Db) -> Result<Option<Arc<Self>>, KeyError> {
        let Some(settings) = config.server.acme.clone() else { return Ok(None) };
        let (host, folder, db) = (config.server.public_host(), config.server.data_dir.clone(), db.clone());
        blocking(move || {
            let secrets =
                || -> Outcome<_> { Ok(Secrets::new(&db, &Identity::load(&folder)?.derive_key("acme")?)?) };
            let secrets = secrets().map_err(|cause| KeyError::new("server.data_dir", cause))?;
            let authority =
                Authority::new(settings).map_err(|cause| KeyError::new("server.acme.ca_file", cause))?;
            Ok(Some(Arc::new(Self { host, db, secrets, authority, tls: ArcSwapOption::empty() })))
        })
        .await
    }

    /// Takes up a stored certificate at once, and keeps it fresh from then on.
    pub(super) async fn start(self: &Arc<Self>) {
        let mut current = None;
        let _ = self.follow(&mut current).await;
        tokio::spawn(self.clone().keep_fresh(current));
    }

    /// What to show a client. None before the first certificate, so that nothing is served without one.
    pub(super) async fn tls_for(&self, hello: ClientHello<'_>) -> Option<Arc<ServerConfig>> {
        match hello.alpn().is_some_and(|mut protocols| protocols.any(|protocol| protocol == TLS_ALPN)) {
            true => challenges::tls_answer(&self.db, &self.host).await,
            false => self.tls.load_full(),
        }
    }

    /// Answers on `server.acme.http_listen`.
    pub(super) async fn answer_http(self: Arc<Self>, request: Request) -> Response {
        challenges::http_answer(&self.db, &self.host, request.into_parts().0.uri.path()).await
    }

    /// For `fedav check`: what the authority says of itself, and then the stored chain, if any.
    pub(crate) async fn examine(&self) -> Outcome<(String, Option<String>)> {
        Ok((self.authority.greet().await?, self.stored().await?.map(|certificate| certificate.chain)))
    }

    fn name(&self) -> String {
        format!("certificate {} {}", self.host, self.authority.directory())
    }

    async fn stored(&self) -> Outcome<Option<Certificate>> {
        Ok(self.secrets.get(&self.name()).await?)
    }

    /// Serves the stored certificate, which another node may have renewed.
    async fn follow(&self, current: &mut Option<Certificate>) -> Outcome<()> {
        if let Some(stored) = self.stored().await?.filter(|stored| Some(stored) != current.as_ref()) {
            self.tls.store(Some(stored.tls()?));
            tracing::info!(host = self.host, until = stored.end(), "serving a certificate from ACME");
            *current = Some(stored);
        }
        Ok(())
    }

    async fn keep_fresh(self: Arc<Self>, mut current: Option<Certificate>) {
        let (mut reading, mut failures) = (FailureLog::about("reading the stored certificate"), 0);
        let mut next_order = Instant::now();
        loop {
            let is_known = reading.note(self.follow(&mut current).await).is_some();
            let fresh_for = current.as_ref().map(Certificate::fresh_for).unwrap_or_default();
            if !fresh_for.is_zero() {
                failures = 0;
            } else if is_known && next_order <= Instant::now() {
                let pause = PAUSES_IN_SECONDS[failures.min(PAUSES_IN_SECONDS.len() - 1)];
                let has_ordered = self.renew().await.unwrap_or_else(|error| {
                    let (cause, until) = (describe(&*error), current.as_ref().map(Certificate::end));
                    tracing::error!(cause, until, "ACME gave no certificate; trying again in {pause} s");
                    true
                });
                // The pause holds after a success too, for a clock by which a new certificate is due already.
                if has_ordered {
                    (failures, next_order) = (failures + 1, Instant::now() + Duration::from_secs(pause));
                }
            }
            tokio::time::sleep(fresh_for.clamp(TICK, LONGEST_SLEEP)).await;
        }
    }

    /// False if another node is at it, or has just finished.
    async fn renew(&self) -> Outcome<bool> {
        let latch =
            StoredLatch { object: format!("acme:{}", self.host), holder: random_token(), term: 20 * TICK };
        if !latch.take(&self.db).await? {
            return Ok(false);
        }
        let order = async {
            if self.stored().await?.is_some_and(|stored| !stored.fresh_for().is_zero()) {
                return Ok(false);
            }
            let certificate = self.authority.order(&self.host, &self.secrets, &self.db).await?;
            certificate.tls()?;
            self.secrets.put(&self.name(), &certificate).await?;
            Ok(true)
        };
        let hold = async {
            loop {
                tokio::time::sleep(latch.term / 4).await;
                // Losing it costs a second order at worst.
                let _ = latch.renew(&self.db).await;
            }
        };
        let outcome = tokio::select! {
            outcome = order => outcome,
            _ = tokio::time::timeout(ORDER_TIMEOUT, hold) => Err("the authority took too long".into()),
        };
        let _ = latches::release(&self.db, &[latch]).await;
        outcome
    }
}
