//! Users in an LDAP directory, reached over verified TLS only.

use std::panic::catch_unwind;
use std::sync::Arc;

use ldap3::{Ldap, LdapConnAsync, LdapConnSettings, LdapError, Scope, SearchEntry, ldap_escape};
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::Semaphore;
use tokio_util::task::AbortOnDropHandle;
use url::Url;

use super::{Directory, DirectoryUser, is_user_name};
use crate::config::bridge::Ldap as Settings;

const MAX_CONNECTIONS: usize = 64;
/// Result codes of a bind that concern the account, not the server: constraint violation (a locked
/// account), inappropriate authentication (no password set), invalid credentials, and unwilling
/// to perform (a disabled account).
const BIND_REFUSED: [u32; 4] = [19, 48, 49, 53];

pub(super) struct LdapDirectory {
    settings: Settings,
    tls: Arc<rustls::ClientConfig>,
    connections: Semaphore,
}

struct Connection {
    ldap: Ldap,
    _driver: AbortOnDropHandle<Result<(), LdapError>>,
}

impl LdapDirectory {
    pub(super) fn new(settings: Settings, tls: Arc<rustls::ClientConfig>) -> Self {
        Self { settings, tls, connections: Semaphore::new(MAX_CONNECTIONS) }
    }

    async fn connect_to(&self, url: &Url) -> Result<Connection, LdapError> {
        // With ldaps:// the library ignores the StartTLS setting; with ldap:// a refusal is an error.
        let settings = LdapConnSettings::new()
            .set_config(self.tls.clone())
            .set_starttls(true)
            .set_conn_timeout(self.settings.timeout.0);
        let (driver, ldap) = LdapConnAsync::from_url_with_settings(settings, url).await?;
        Ok(Connection { ldap, _driver: AbortOnDropHandle::new(tokio::spawn(driver.drive())) })
    }

    async fn connect(&self) -> Result<Connection, String> {
        let mut causes = Vec::new();
        for url in &self.settings.urls {
            match self.connect_to(url).await {
                Ok(connection) => return Ok(connection),
                Err(error) => causes.push(format!("{url}: {error}")),
            }
        }
        Err(causes.join("; "))
    }

    /// A courtesy to the server's log; the answer is already in.
    async fn close(&self, mut connection: Connection) {
        let _ = connection.ldap.with_timeout(self.settings.timeout.0).unbind().await;
    }

    async fn search(
        &self,
        ldap: &mut Ldap,
        base: &str,
        filter: &str,
        attributes: Vec<&String>,
    ) -> Result<Vec<SearchEntry>, String> {
        let (entries, _) = ldap
            .with_timeout(self.settings.timeout.0)
            .search(base, Scope::Subtree, filter, attributes)
            .await
            .and_then(ldap3::SearchResult::success)
            .map_err(|error| format!("the search below {base} failed: {error}"))?;
        // The library panics on a malformed entry.
        catch_unwind(|| entries.into_iter().map(SearchEntry::construct).collect())
            .map_err(|_| "the server sent a malformed entry".into())
    }

    async fn look_up(&self, ldap: &mut Ldap, typed: &str) -> Result<Option<DirectoryUser>, String> {
        let settings = &self.settings;
        if let (Some(dn), Some(password)) = (&settings.bind_dn, &settings.bind_password) {
            ldap.with_timeout(settings.timeout.0)
                .simple_bind(dn, password.expose_secret())
                .await
                .and_then(ldap3::LdapResult::success)
                .map_err(|error| format!("the bind as {dn} failed: {error}"))?;
        }
        let wanted = settings.attributes.values().chain([&settings.name_attribute]).collect();
        let entries = self.search(ldap, &settings.base, &fill(&settings.filter, typed, ""), wanted).await?;
        let entry = match entries.as_slice() {
            [] => return Ok(None),
            [entry] => entry,
            _ => return Err(format!("bridge.ldap.filter finds {} entries for {typed:?}", entries.len())),
        };
        // The least of several values, since the server may list them in any order.
        let name = values(entry, &settings.name_attribute)
            .min()
            .filter(|name| is_user_name(name))
            .ok_or_else(|| format!("{:?} has no usable {}", entry.dn, settings.name_attribute))?;
        let base = settings.group_base.as_ref().unwrap_or(&settings.base);
        let filter = fill(&settings.group_filter, &name, &entry.dn);
        let groups = self.search(ldap, base, &filter, vec![&settings.group_name_attribute]).await?;
        Ok(Some(DirectoryUser {
            name,
            groups: groups.iter().flat_map(|group| values(group, &settings.group_name_attribute)).collect(),
            attributes: (settings.attributes.iter())
                .map(|(saml, ldap)| (saml.clone(), values(entry, ldap).collect()))
                .collect(),
            credential: entry.dn.clone(),
        }))
    }
}

#[async_trait::async_trait]
impl Directory for LdapDirectory {
    async fn find(&self, name: &str) -> Result<Option<DirectoryUser>, String> {
        let _slot = self.connections.acquire().await;
        let mut connection = self.connect().await?;
        let found = self.look_up(&mut connection.ldap, name).await;
        self.close(connection).await;
        found
    }

    async fn accepts(&self, person: Option<&DirectoryUser>, password: &SecretString) -> Result<bool, String> {
        let _slot = self.connections.acquire().await;
        let mut connection = self.connect().await?;
        // A bind with an empty name or password is anonymous, and may succeed (RFC 4513, 5.1).
        let dn = person.map(|person| &person.credential).filter(|dn| !dn.is_empty());
        let Some(dn) = dn.filter(|_| !password.expose_secret().is_empty()) else {
            self.close(connection).await;
            return Ok(false);
        };
        let ldap = connection.ldap.with_timeout(self.settings.timeout.0);
        let bound = ldap.simple_bind(dn, password.expose_secret()).await;
        self.close(connection).await;
        match bound.and_then(ldap3::LdapResult::success) {
            Ok(_) => Ok(true),
            Err(LdapError::LdapResult { result }) if BIND_REFUSED.contains(&result.rc) => Ok(false),
            Err(error) => Err(format!("the bind as {dn:?} failed: {error}")),
        }
    }
}

/// Fills in a filter in one pass, so that a value cannot bring in a placeholder.
fn fill(filter: &str, name: &str, dn: &str) -> String {
    let parts: Vec<_> = filter.split("{dn}").map(|part| part.replace("{name}", &ldap_escape(name))).collect();
    parts.join(&ldap_escape(dn))
}

fn values<'a>(entry: &'a SearchEntry, attribute: &'a str) -> impl Iterator<Item = String> + 'a {
    let named = entry.attrs.iter().filter(move |(name, _)| name.eq_ignore_ascii_case(attribute));
    named.flat_map(|(_, values)| values.iter().cloned())
}

#[cfg(test)]
mod tests {
    use super::fill;

    #[test]
    fn values_stay_values_in_a_filter() {
        assert_eq!(
            fill("(|(a={name})(b={dn}))", "*)({dn}", "cn={name}\\"),
            r"(|(a=\2a\29\28{dn})(b=cn={name}\5c))"
        );
    }
}
