//! S3 with temporary keys for each user, from STS `AssumeRoleWithSAML`.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use object_store::CredentialProvider;
use object_store::aws::AwsCredential;
use tokio::sync::Mutex;

use super::{PerUser, client, outbound};
use crate::base::outbound::{read_reply, send};
use crate::config::Config;
use crate::config::mount::Mount;
use crate::config::sts::Sts;
use crate::federation::login::IdpSession;
use crate::saml::{read_attributes, xml};
use crate::store::error::BadKey;
use crate::store::saml_session::login_error;
use crate::store::{Caller, Connector, Result, Store, StoreError, cloud};

const ROLE_ATTRIBUTE: &str = "https://aws.amazon.com/SAML/Attributes/Role";
const MAX_REPLY_BYTES: usize = 64 << 10;
/// Between attempts to renew keys that still work.
const RENEWAL_PAUSE: Duration = Duration::from_secs(30);

pub(in crate::store) struct StsConnector {
    bucket: Arc<cloud::Settings>,
    service: Arc<TokenService>,
    keys: PerUser<Mutex<Option<Keys>>>,
}

struct Keys {
    credential: Arc<AwsCredential>,
    renew: SystemTime,
    expires: SystemTime,
}

impl StsConnector {
    pub(in crate::store) async fn open(
        config: &Config,
        mount: &Mount,
        settings: &Sts,
        bucket: Arc<cloud::Settings>,
    ) -> Result<Self, BadKey> {
        let http = client(outbound(config, mount).await?.client().timeout(config.transfers.store_timeout.0))?;
        let service = Arc::new(TokenService { settings: settings.clone(), http });
        Ok(Self { bucket, service, keys: PerUser::new() })
    }
}

#[async_trait]
impl Connector for StsConnector {
    fn is_personal(&self) -> bool {
        true
    }

    async fn store(&self, caller: &Caller) -> Result<Arc<dyn Store>> {
        let (kept, idp) = self.keys.get(caller, |_| Mutex::new(None))?;
        let keys = UserKeys { service: self.service.clone(), kept, idp };
        keys.current().await?;
        Ok(Arc::new(self.bucket.connect(Some(Arc::new(keys)))?))
    }
}

/// Asked for every request to the bucket, so keys are renewed in the middle of a long upload too.
#[derive(derive_more::Debug)]
#[debug("UserKeys")]
struct UserKeys {
    service: Arc<TokenService>,
    kept: Arc<Mutex<Option<Keys>>>,
    idp: Arc<IdpSession>,
}

impl UserKeys {
    async fn current(&self) -> Result<Arc<AwsCredential>> {
        let mut kept = self.kept.lock().await;
        if let Some(keys) = kept.as_ref().filter(|keys| SystemTime::now() < keys.renew) {
            return Ok(keys.credential.clone());
        }
        match (self.service.assume_role(&self.idp).await, kept.as_mut()) {
            (Ok(keys), _) => Ok(kept.insert(keys).credential.clone()),
            (Err(error), Some(old)) if error.is_transient() && SystemTime::now() < old.expires => {
                tracing::warn!(error = ?error.to_string(), "cloud keys were not renewed, and the old ones still work");
                old.renew = old.expires.min(SystemTime::now() + RENEWAL_PAUSE);
                Ok(old.credential.clone())
            }
            (Err(error), _) => Err(error),
        }
    }
}

#[async_trait]
impl CredentialProvider for UserKeys {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        self.current()
            .await
            .map_err(|error| object_store::Error::Generic { store: "STS", source: error.into() })
    }
}

struct TokenService {
    settings: Sts,
    http: reqwest::Client,
}

impl TokenService {
    async fn assume_role(&self, idp: &IdpSession) -> Result<Keys> {
        let Sts { endpoint, audience, recipient, duration, .. } = &self.settings;
        let response = idp.response_for(audience, recipient).await.map_err(login_error)?;
        let (role, principal) =
            choose_role(&self.settings, &offered_roles(&response)).map_err(StoreError::Closed)?;
        let mut form = vec![
            ("Action", "AssumeRoleWithSAML".into()),
            ("Version", "2011-06-15".into()),
            ("RoleArn", role.clone()),
            ("PrincipalArn", principal),
            ("SAMLAssertion", xml::encode_base64(response)),
        ];
        form.extend(duration.map(|duration| ("DurationSeconds", duration.0.as_secs().to_string())));
        let unavailable = |cause| StoreError::Unavailable(format!("STS: {cause}"));
        let reply = send(self.http.post(endpoint.clone()).form(&form)).await.map_err(unavailable)?;
        let status = reply.status();
        let body = read_reply(reply, MAX_REPLY_BYTES).await.map_err(unavailable)?;
        let body = String::from_utf8_lossy(&body);
        let document = xml::parse(&body).ok();
        let field = |name: &str| {
            document.as_ref()?.descendants().find(|node| node.tag_name().name() == name).map(xml::text)
        };
        if !status.is_success() {
            let code = field("Code").unwrap_or_default();
            let cause = format!("{status} {code} {:.200}", field("Message").unwrap_or_default());
            let is_final = matches!(status.as_u16(), 400 | 403)
                && !matches!(code.as_str(), "Throttling" | "IDPCommunicationError");
            return Err(if is_final {
                StoreError::Closed(format!("the cloud gave you no keys: {cause}"))
            } else {
                unavailable(cause)
            });
        }
        let keys = read_keys(field)
            .ok_or_else(|| unavailable("its reply holds no keys that are still valid".into()))?;
        tracing::info!(user = field("Arn"), role, "got temporary cloud keys");
        Ok(keys)
    }
}

fn read_keys(field: impl Fn(&str) -> Option<String>) -> Option<Keys> {
    // These go into headers.
    let token = |name| {
        field(name).filter(|value| !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_graphic()))
    };
    let (key_id, secret_key, token) =
        (token("AccessKeyId")?, token("SecretAccessKey")?, Some(token("SessionToken")?));
    let expires = xml::parse_time(&field("Expiration")?).ok()?;
    let renew = expires - expires.duration_since(SystemTime::now()).ok()? / 3;
    Some(Keys { credential: Arc::new(AwsCredential { key_id, secret_key, token }), renew, expires })
}

/// The response is read unverified: it is STS that checks whether the user may have the role.
fn offered_roles(response: &[u8]) -> Vec<String> {
    let document = str::from_utf8(response).ok().and_then(|text| xml::parse(text).ok());
    let assertion =
        document.as_ref().and_then(|it| xml::child(it.root_element(), xml::ASSERTION, "Assertion"));
    assertion.and_then(|assertion| read_attributes(assertion).remove(ROLE_ATTRIBUTE)).unwrap_or_default()
}

/// The role and the principal. An attribute value holds both, in either order.
fn choose_role(settings: &Sts, offered: &[String]) -> Result<(String, String), String> {
    if let (Some(role), Some(principal)) = (&settings.role_arn, &settings.principal_arn) {
        return Ok((role.clone(), principal.clone()));
    }
    let mut pairs = (offered.iter().filter_map(|value| value.split_once(',')))
        .map(
            |(first, second)| {
                if first.contains(":saml-provider/") { (second, first) } else { (first, second) }
            },
        )
        .map(|(role, principal)| (role.trim().to_owned(), principal.trim().to_owned()))
        .filter(|(role, _)| settings.role_arn.as_ref().is_none_or(|wanted| wanted == role));
    match (pairs.next(), pairs.next(), &settings.role_arn) {
        (Some(pair), None, _) | (Some(pair), _, Some(_)) => Ok(pair),
        (Some(_), Some(_), None) => {
            Err("you have several cloud roles; the operator must set sts.role_arn".into())
        }
        (None, ..) => Err("your institute gives you no cloud role for this store".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_role_is_the_configured_one_or_the_only_one() {
        let settings =
            |keys: &str| toml::from_str(&format!("endpoint = 'https://sts.example'\n{keys}")).unwrap();
        let offered = ["x:role/a,x:saml-provider/p".to_owned(), "x:saml-provider/q, x:role/b".to_owned()];
        let pair = |role: &str, principal: &str| Ok((role.to_owned(), principal.to_owned()));
        assert_eq!(choose_role(&settings(""), &offered[..1]), pair("x:role/a", "x:saml-provider/p"));
        assert_eq!(
            choose_role(&settings("role_arn = 'x:role/b'"), &offered),
            pair("x:role/b", "x:saml-provider/q")
        );
        assert_eq!(choose_role(&settings("role_arn = 'r'\nprincipal_arn = 'p'"), &[]), pair("r", "p"));
        assert!(choose_role(&settings(""), &offered).unwrap_err().contains("several"));
        assert!(
            choose_role(&settings("role_arn = 'x:role/c'"), &offered).unwrap_err().contains("no cloud role")
        );
    }
}
