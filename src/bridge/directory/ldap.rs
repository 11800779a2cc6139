//! Users in an LDAP directory, reached over verified TLS only.

use std::panic::catch_unwind;
use std::sync::Arc;

use ldap3::{
    Ldap, LdapConnAsync, LdapConnSettings, LdapError, ResultEntry, Scope, SearchEntry, SearchOptions,
    SearchResult, ldap_escape,
};
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::Semaphore;
use tokio_util::task::AbortOnDropHandle;
use url::Url;

use super::names::Names;
use super::{Directory, DirectoryUser, is_user_name};
use crate::base::blocking::blocking;
use crate::config::bridge::Ldap as Settings;
use crate::federation::Finding;

const MAX_CONNECTIONS: usize = 64;
/// Result codes of a bind that concern the account, not the server: constraint violation (a locked
/// account), inappropriate authentication (no password set), invalid credentials, and unwilling
/// to perform (a disabled account).
const BIND_REFUSED: [u32; 4] = [19, 48, 49, 53];

/// What an entry keeps when it is renamed, in OpenLDAP and its kin, and in Active Directory.
const LASTING_IDS: [&str; 2] = ["entryUUID", "objectGUID"];

pub(super) struct LdapDirectory {
    settings: Settings,
    tls: Arc<rustls::ClientConfig>,
    connections: Semaphore,
    names: Names,
}

struct Connection {
    ldap: Ldap,
    _driver: AbortOnDropHandle<Result<(), LdapError>>,
}

impl LdapDirectory {
    pub(super) fn new(settings: Settings, tls: Arc<rustls::ClientConfig>, names: Names) -> Self {
        Self { settings, tls, names, connections: Semaphore::new(MAX_CONNECTIONS) }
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
        attributes: Vec<&str>,
    ) -> Result<Vec<SearchEntry>, String> {
        let (entries, _) = ldap
            .with_timeout(self.settings.timeout.0)
            .search(base, Scope::Subtree, filter, attributes)
            .await
            .and_then(SearchResult::success)
            .map_err(|error| format!("the search below {base} failed: {error}"))?;
        parsed(entries)
    }

    async fn bind(&self, ldap: &mut Ldap) -> Result<(), String> {
        let settings = &self.settings;
        if let (Some(dn), Some(password)) = (&settings.bind_dn, &settings.bind_password) {
            ldap.with_timeout(settings.timeout.0)
                .simple_bind(dn, password.expose_secret())
                .await
                .and_then(ldap3::LdapResult::success)
                .map_err(|error| format!("the bind as {dn} failed: {error}"))?;
        }
        Ok(())
    }

    async fn look_up(&self, ldap: &mut Ldap, typed: &str) -> Result<Option<DirectoryUser>, String> {
        let settings = &self.settings;
        self.bind(ldap).await?;
        let wanted = settings.attributes.values().chain([&settings.name_attribute]).map(String::as_str);
        let wanted = wanted.chain(LASTING_IDS).collect();
        let entries = self.search(ldap, &settings.base, &fill(&settings.filter, typed, ""), wanted).await?;
        let entry = match entries.as_slice() {
            [] => return Ok(None),
            [entry] => entry,
            _ => return Err(format!("bridge.ldap.filter finds {} entries for {typed:?}", entries.len())),
        };
        let usable = values(entry, &settings.name_attribute).filter(|name| is_user_name(name)).collect();
        let (names, id, dn) = (self.names.clone(), lasting_id(entry), entry.dn.clone());
        let name = blocking(move || names.choose(&id, &dn, usable))
            .await
            .map_err(|error| {
                format!("the id of {:?} cannot be read from server.data_dir: {error}", entry.dn)
            })?
            .ok_or_else(|| format!("{:?} has no usable {}", entry.dn, settings.name_attribute))?;
        let groups = self.groups_of(ldap, &name, &entry.dn).await?;
        Ok(Some(DirectoryUser {
            name,
            groups: groups.iter().flat_map(|group| values(group, &settings.group_name_attribute)).collect(),
            attributes: (settings.attributes.iter())
                .map(|(saml, ldap)| (saml.clone(), values(entry, ldap).collect()))
                .collect(),
            credential: entry.dn.clone(),
        }))
    }

    fn group_base(&self) -> &str {
        self.settings.group_base.as_ref().unwrap_or(&self.settings.base)
    }

    async fn groups_of(&self, ldap: &mut Ldap, name: &str, dn: &str) -> Result<Vec<SearchEntry>, String> {
        let filter = fill(&self.settings.group_filter, name, dn);
        self.search(ldap, self.group_base(), &filter, vec![&self.settings.group_name_attribute]).await
    }

    /// Not every filter takes a wildcard for the name, so some real names are tried too.
    async fn finds_anyone(&self, ldap: &mut Ldap) -> Result<bool, String> {
        let (filter, name) = (&self.settings.filter, &self.settings.name_attribute);
        if !self.some_names(ldap, &filter.replace("{name}", "*")).await.unwrap_or_default().is_empty() {
            return Ok(true);
        }
        for name in self.some_names(ldap, &format!("({name}=*)")).await? {
            if !self.some_names(ldap, &fill(filter, &name, "")).await?.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn some_names(&self, ldap: &mut Ldap, filter: &str) -> Result<Vec<String>, String> {
        let (base, name) = (&self.settings.base, &self.settings.name_attribute);
        ldap.with_search_options(SearchOptions::new().sizelimit(100)).with_timeout(self.settings.timeout.0);
        let found = ldap.search(base, Scope::Subtree, filter, vec![name]).await;
        let SearchResult(entries, _) = found.map_err(|error| error.to_string())?;
        let entries = entries.into_iter().filter(|entry| !entry.is_ref()).collect();
        Ok(parsed(entries)?.iter().flat_map(|entry| values(entry, name)).collect())
    }

    /// Binds, and makes the searches of a login, for anyone.
    async fn try_out(&self, url: &Url) -> Result<(), String> {
        let (settings, mut connection) =
            (&self.settings, self.connect_to(url).await.map_err(|error| error.to_string())?);
        let (ldap, name) = (&mut connection.ldap, &settings.name_attribute);
        self.bind(ldap).await?;
        self.search(ldap, &settings.base, &fill(&settings.filter, "-", ""), vec![name]).await?;
        if !self.finds_anyone(ldap).await? {
            let (filter, base) = (&settings.filter, &settings.base);
            return Err(format!(
                "{filter} finds nobody below {base}; see filter, name_attribute and bind_dn"
            ));
        }
        self.groups_of(ldap, "-", self.group_base()).await?;
        self.close(connection).await;
        Ok(())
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

    async fn check(&self) -> Vec<Finding> {
        let check = async |url| match self.try_out(url).await {
            Ok(()) => Ok(format!("{url} takes the bind, and has users below {}", self.settings.base)),
            Err(cause) => Err(format!("{url}: {cause}")),
        };
        futures::future::join_all(self.settings.urls.iter().map(check)).await
    }
}

fn parsed(entries: Vec<ResultEntry>) -> Result<Vec<SearchEntry>, String> {
    // The library panics on a malformed entry.
    catch_unwind(|| entries.into_iter().map(SearchEntry::construct).collect())
        .map_err(|_| "the server sent a malformed entry".into())
}

/// Fills in a filter in one pass, so that a value cannot bring in a placeholder.
fn fill(filter: &str, name: &str, dn: &str) -> String {
    let parts: Vec<_> = filter.split("{dn}").map(|part| part.replace("{name}", &ldap_escape(name))).collect();
    parts.join(&ldap_escape(dn))
}

fn lasting_id(entry: &SearchEntry) -> String {
    let binary = entry.bin_attrs.iter().find(|(name, _)| name.eq_ignore_ascii_case(LASTING_IDS[1]));
    let binary = binary.and_then(|(_, values)| values.first()).map(hex::encode);
    let text = LASTING_IDS.iter().find_map(|attribute| values(entry, attribute).next());
    text.or(binary).unwrap_or_else(|| entry.dn.to_lowercase())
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
