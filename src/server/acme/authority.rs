//! The exchange with a certificate authority, which instant-acme speaks.

use std::time::Duration;

use bytes::Bytes;
use futures::future::BoxFuture;
use http_body_util::{BodyExt, Full};
use instant_acme::{
    Account, AuthorizationStatus, BodyWrapper, BytesResponse, ChallengeType, Error, ExternalAccountKey,
    HttpClient, Identifier, NewAccount, NewOrder, Order, OrderStatus, RetryPolicy,
};

use super::certificate::Certificate;
use super::{ORDER_TIMEOUT, Outcome, challenges};
use crate::base::outbound::{Outbound, read_reply, read_success, send};
use crate::config::acme;
use crate::state::Db;
use crate::state::acme::Secrets;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_REPLY_BYTES: usize = 1 << 20;
const POLLING: RetryPolicy = RetryPolicy::new().backoff(1.5).timeout(ORDER_TIMEOUT);
/// What an authority says of an account that it has forgotten or closed.
const NO_ACCOUNT: [&str; 2] = [":accountDoesNotExist", ":unauthorized"];

pub(super) struct Authority {
    settings: acme::Acme,
    http: Http,
}

impl Authority {
    /// Blocks.
    pub(super) fn new(settings: acme::Acme) -> Outcome<Self> {
        let http = Outbound::new(settings.ca_file.as_deref())?.client().timeout(REQUEST_TIMEOUT).build()?;
        Ok(Self { settings, http: Http(http) })
    }

    pub(super) fn directory(&self) -> &str {
        self.settings.directory()
    }

    /// Reads the directory, and orders nothing.
    pub(super) async fn greet(&self) -> Outcome<String> {
        let url = self.directory();
        let reply = read_success(send(self.http.0.get(url)).await?, MAX_REPLY_BYTES).await?;
        let directory: serde_json::Value = serde_json::from_slice(&reply).unwrap_or_default();
        if !directory["newOrder"].is_string() {
            return Err(format!("{url} is no ACME directory").into());
        }
        if directory["meta"]["externalAccountRequired"] == true && self.settings.binding().is_none() {
            return Err(format!("{url} serves only its customers; set eab_key_id and eab_key").into());
        }
        Ok(format!("the authority answers at {url}"))
    }

    pub(super) async fn order(&self, host: &str, secrets: &Secrets, db: &Db) -> Outcome<Certificate> {
        let mut order = self.begin_order(host, secrets).await?;
        let (kind, hint) = match self.settings.http_listen {
            Some(_) => (ChallengeType::Http01, "port 80 must lead to server.acme.http_listen"),
            None => (
                ChallengeType::TlsAlpn01,
                "port 443 must lead to server.listen, or set server.acme.http_listen",
            ),
        };
        let mut authorizations = order.authorizations();
        while let Some(mut authorization) = authorizations.next().await.transpose()? {
            if authorization.status == AuthorizationStatus::Pending {
                let unoffered =
                    format!("the authority offers no {kind:?} challenge; see server.acme.http_listen");
                let mut challenge = authorization.challenge(kind.clone()).ok_or(unoffered)?;
                challenges::publish(db, host, challenge.key_authorization().as_str()).await?;
                challenge.set_ready().await?;
            }
        }
        let cause = match order.poll_ready(&POLLING).await {
            Ok(OrderStatus::Ready) => {
                let key = order.finalize().await?;
                return Ok(Certificate { chain: order.poll_certificate(&POLLING).await?, key });
            }
            Ok(_) => objection(&mut order).await.unwrap_or_default(),
            Err(Error::Api(problem)) => problem.to_string(),
            Err(error) => return Err(error.into()),
        };
        Err(format!("the authority could not verify {host} ({cause}); {hint}").into())
    }

    async fn begin_order(&self, host: &str, secrets: &Secrets) -> Outcome<Order> {
        let (names, binding) = ([Identifier::Dns(host.into())], self.settings.binding());
        let contact = self.settings.contact.as_ref().map(|address| format!("mailto:{address}"));
        let contact = Vec::from_iter(contact.as_deref());
        let name = format!("account {} {}", self.directory(), binding.as_ref().map_or("", |(id, _)| id));
        let builder = || Account::builder_with_http(Box::new(self.http.clone()));
        if let Some(credentials) = secrets.get(&name).await? {
            let account = builder().from_credentials(credentials).await?;
            // The address may have changed since, but is not worth a failed renewal.
            let _ = account.update_contacts(&contact).await;
            match account.new_order(&NewOrder::new(&names)).await {
                Err(Error::Api(problem))
                    if problem
                        .r#type
                        .as_ref()
                        .is_some_and(|kind| NO_ACCOUNT.iter().any(|it| kind.ends_with(it))) => {}
                other => return Ok(other?),
            }
        }
        let wish =
            NewAccount { contact: &contact, terms_of_service_agreed: true, only_return_existing: false };
        let binding = binding.map(|(id, key)| ExternalAccountKey::new(id, &key));
        let (account, credentials) =
            builder().create(&wish, self.directory().into(), binding.as_ref()).await?;
        secrets.put(&name, &credentials).await?;
        Ok(account.new_order(&NewOrder::new(&names)).await?)
    }
}

/// Why a challenge has failed.
async fn objection(order: &mut Order) -> Option<String> {
    let mut authorizations = order.authorizations();
    let mut authorization = authorizations.next().await?.ok()?;
    let challenges = &authorization.refresh().await.ok()?.challenges;
    challenges.iter().find_map(|challenge| Some(challenge.error.as_ref()?.to_string()))
}

/// The library's own client would know neither the operator's roots nor the proxy.
#[derive(Clone)]
struct Http(reqwest::Client);

impl HttpClient for Http {
    fn request(
        &self,
        request: http::Request<BodyWrapper<Bytes>>,
    ) -> BoxFuture<'static, Result<BytesResponse, Error>> {
        let (client, (head, body)) = (self.0.clone(), request.into_parts());
        let exchange = async move {
            let Ok(body) = body.collect().await;
            let request = client.request(head.method, head.uri.to_string()).headers(head.headers);
            let reply = send(request.body(body.to_bytes())).await?;
            let (status, headers) = (reply.status(), reply.headers().clone());
            let mut response = http::Response::new(Full::new(read_reply(reply, MAX_REPLY_BYTES).await?));
            (*response.status_mut(), *response.headers_mut()) = (status, headers);
            Outcome::Ok(response.into())
        };
        Box::pin(async { exchange.await.map_err(Error::Other) })
    }
}
