//! A cloud mount's settings, and clients made from them.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use object_store::ClientConfigKey;
use object_store::aws::{AmazonS3Builder, AwsCredentialProvider};
use object_store::signer::Signer as UrlSigner;
use tokio::sync::Semaphore;
use url::Url;

use super::conditions::Conditions;
use super::options::{Builder, Conduct, Vendor, azure, bad_options, google, s3};
use super::request::Signer;
use super::transport::Transport;
use super::{Cloud, client, redirect};
use crate::base::blocking::blocking;
use crate::config;
use crate::config::mount::{Mount, Scheme};
use crate::config::transfers::Transfers;
use crate::store::Buffers;
use crate::store::error::BadKey;
use crate::store::saml_session::SamlSession;

/// All that the clients of one mount share, whoever's keys they sign with.
#[derive(Clone)]
pub(in crate::store) struct Settings {
    pub(super) scheme: Scheme,
    pub(super) bucket: String,
    /// Without a final slash.
    pub(super) bucket_url: String,
    pub(super) transport: Transport,
    pub(super) transfers: Transfers,
    pub(super) buffers: Arc<Buffers>,
    pub(super) conduct: Conduct,
    pub(super) cloud: config::cloud::Cloud,
    pub(super) conditions: Arc<Conditions>,
    pub(super) redirect_lifetime: Option<Duration>,
    /// Set once the store has confirmed a checksum of `conduct`'s algorithm, which then does without MD5.
    pub(super) knows_checksum: Arc<AtomicBool>,
    pub(super) part_turns: Arc<Semaphore>,
    builder: Builder,
    /// False if object_store would ask the instance metadata service without leave.
    may_sign: bool,
}

impl Settings {
    pub(in crate::store) async fn read(
        mount: &Mount,
        transfers: &Transfers,
        buffers: &Arc<Buffers>,
    ) -> Result<Arc<Self>, BadKey> {
        let (mount, transfers, buffers) = (mount.clone(), transfers.clone(), buffers.clone());
        blocking(move || Self::build(&mount, transfers, buffers)).await
    }

    fn build(mount: &Mount, transfers: Transfers, buffers: Arc<Buffers>) -> Result<Arc<Self>, BadKey> {
        let (scheme, bucket) = (mount.address.scheme, mount.address.root.clone());
        let vendor = match scheme {
            Scheme::Google => google(mount, &bucket),
            Scheme::Azure => azure(mount, &bucket),
            _ => s3(mount, &bucket),
        }?;
        redirect::check(mount, &vendor)?;
        let Vendor { builder, bucket_url, conduct, has_credentials, client } = vendor;
        check_endpoint(&bucket_url, client.is_on(ClientConfigKey::AllowHttp))?;
        let transport = client::transport(mount, &client, transfers.store_timeout.0)?;
        let may_sign = has_credentials || mount.instance_credentials;
        Ok(Arc::new(Self {
            conditions: Arc::new(Conditions::new(conduct.no_conditions, scheme == Scheme::Azure)),
            cloud: mount.cloud.clone(),
            redirect_lifetime: mount.redirect_lifetime(),
            knows_checksum: Arc::default(),
            part_turns: Arc::new(Semaphore::new(transfers.parts_per_mount)),
            scheme,
            bucket,
            bucket_url,
            transport,
            transfers,
            buffers,
            conduct,
            builder,
            may_sign,
        }))
    }

    /// Holds no slash, so that one store's ids never look like keys of another.
    pub(in crate::store) fn id(&self) -> String {
        let url = &self.bucket_url;
        format!("bucket:{}", url.split_once("://").map_or(url.as_str(), |(_, rest)| rest).replace('/', ":"))
    }

    /// The same bucket, reached with one user's session at its SAML service provider.
    pub(in crate::store) fn through(&self, session: SamlSession) -> Arc<Self> {
        let mut settings = self.clone();
        settings.transport.session = Some(session);
        Arc::new(settings)
    }

    /// A client that signs with `keys` on S3, else with the mount's own. It opens no connection.
    pub(in crate::store) fn connect(
        self: &Arc<Self>,
        keys: Option<AwsCredentialProvider>,
    ) -> Result<Cloud, BadKey> {
        if keys.is_none() && !self.may_sign {
            return Err(bad_options(
                "no credentials; give keys, or set instance_credentials = true to ask the instance metadata service",
            ));
        }
        let transport = self.transport.clone();
        let signer = match &self.builder {
            Builder::S3 { builder, region } => {
                let builder = builder.clone().with_http_connector(transport);
                let store = keys.into_iter().fold(builder, AmazonS3Builder::with_credentials).build();
                store.map(|store| {
                    (
                        Signer::S3 { keys: store.credentials().clone(), region: region.clone() },
                        self.url_signer(store),
                    )
                })
            }
            Builder::Google(builder) => {
                let store = builder.clone().with_http_connector(transport).build();
                store.map(|store| (Signer::Google(store.credentials().clone()), self.url_signer(store)))
            }
            Builder::Azure { builder, account } => {
                let store = builder.clone().with_http_connector(transport).build();
                store.map(|store| {
                    (
                        Signer::Azure { keys: store.credentials().clone(), account: account.clone() },
                        self.url_signer(store),
                    )
                })
            }
        };
        let (signer, url_signer) = signer.map_err(bad_options)?;
        let generations = (self.scheme == Scheme::Google).then(|| {
            moka::sync::Cache::builder().max_capacity(10_000).time_to_live(Duration::from_secs(60)).build()
        });
        Ok(Cloud { settings: self.clone(), signer, url_signer, generations })
    }

    fn url_signer(&self, store: impl UrlSigner) -> Option<Box<dyn UrlSigner>> {
        self.redirect_lifetime.map(|_| Box::new(store) as _)
    }
}

fn check_endpoint(bucket_url: &str, allow_http: bool) -> Result<(), BadKey> {
    let is_plain = |url: &Url| url.username().is_empty() && url.query().is_none() && url.fragment().is_none();
    let url =
        Url::parse(bucket_url).ok().filter(|url| is_plain(url) && bucket_url.parse::<http::Uri>().is_ok());
    match url.as_ref().map(Url::scheme) {
        Some("https") => Ok(()),
        Some("http") if allow_http => Ok(()),
        Some("http") => {
            Err(bad_options("the endpoint is plain HTTP; use https, or set allow_http = \"true\""))
        }
        _ => Err(bad_options("the endpoint is not a URL such as https://s3.example")),
    }
}
