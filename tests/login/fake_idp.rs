//! A mock IdP for `fake.example` whose pages each test scripts, and a node that trusts it.

use std::collections::HashMap;
use std::io::Read;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use http::{Request, Response};
use parking_lot::Mutex;

use crate::WHOAMI;
use crate::answers::{Asked, USER};
use crate::support::{Mock, Node, Reply, Sending, Setup, mock_tls, rig, unique_name};

/// A request to the mock.
#[derive(Clone, Debug)]
pub struct Seen {
    pub path: String,
    pub fields: HashMap<String, String>,
    pub headers: http::HeaderMap,
    pub body: String,
}

impl Seen {
    pub fn field(&self, name: &str) -> Option<&str> {
        self.fields.get(name).map(String::as_str)
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn holds(&self, password: &str) -> bool {
        let basic = STANDARD.decode(self.header("authorization").trim_start_matches("Basic ")).unwrap();
        format!("{self:?}{}", String::from_utf8_lossy(&basic)).contains(password)
    }
}

type Script = Box<dyn Fn(&Seen, &Asked) -> Response<Bytes> + Send>;

struct State {
    script: Script,
    asked: Asked,
    seen: Vec<Seen>,
}

pub struct FakeIdp {
    pub node: Node,
    pub server: Option<Mock>,
    state: Arc<Mutex<State>>,
}

impl FakeIdp {
    /// `endpoints` are the bindings in its metadata, such as `HTTP-Redirect` (served at `/HTTP-Redirect`).
    /// `ENTITY` in `config` stands for its entity id.
    pub async fn start(endpoints: &'static [&str], config: &str) -> Self {
        let setup = Setup::new();
        let key = std::fs::read_to_string(setup.folder().join("data/keys/saml.pem")).unwrap();
        let certificate = key[key.find("-----BEGIN CERTIFICATE").unwrap()..].to_owned();
        let asked = Asked { issuer: String::new(), request_id: String::new(), certificate };
        let state =
            Arc::new(Mutex::new(State { script: Box::new(|_, _| status(500)), asked, seen: Vec::new() }));
        let shared = state.clone();
        let server =
            mock_tls(move |request| std::future::ready(shared.lock().answer(&request, endpoints))).await;
        let (entity, alpha) = (format!("{}/metadata", server.url), rig::entity_id("alpha"));
        state.lock().asked.issuer = entity.clone();
        let toml = format!(
            "{}\n[[federation.pin]]\ndomain = 'fake.example'\nentity_id = '{entity}'\n\
             [[federation.idp]]\nentity_id = '{entity}'\ndomains = ['fake.example']\ntrust = 1.0\n\
             [[federation.idp]]\nentity_id = '{alpha}'\ndomains = ['alpha.example']\ntrust = 1.0\n",
            config.replace("ENTITY", &entity)
        );
        Self { node: setup.start(&toml).await, server: Some(server), state }
    }

    /// Gives the mock a script, and forgets what it has seen.
    pub fn follow(&self, script: impl Fn(&Seen, &Asked) -> Response<Bytes> + Send + 'static) {
        let mut state = self.state.lock();
        state.script = Box::new(script);
        state.seen.clear();
    }

    pub fn times_sent(&self, password: &str) -> usize {
        self.state.lock().seen.iter().filter(|seen| seen.holds(password)).count()
    }

    /// Logs in while the mock follows `script`. Each call has a new name and password, so no cache answers.
    pub async fn log_in(
        &self,
        script: impl Fn(&Seen, &Asked) -> Response<Bytes> + Send + 'static,
    ) -> Attempt {
        self.follow(script);
        let (name, password) = (unique_name(), unique_name());
        let reply = self.node.client(&format!("{name}@fake.example"), &password).get(WHOAMI).await;
        Attempt { reply, name, password, seen: self.state.lock().seen.clone() }
    }

    /// One round of a browser's login: to `url` at the mock, and back with the response that `answer` writes.
    pub async fn in_browser(
        &self,
        url: &str,
        answer: impl Fn(&Asked) -> String + Send + 'static,
    ) -> (Seen, Reply) {
        self.state.lock().script =
            Box::new(move |_, asked| Response::new(STANDARD.encode(answer(asked)).into()));
        let response = self.node.anonymous().http.get(url).reply().await.text();
        let seen = self.state.lock().seen.pop().unwrap();
        let form = [("SAMLResponse", &*response), ("RelayState", seen.field("RelayState").unwrap())];
        let reply = self.node.anonymous().request("POST", "/.fedav/saml/acs").form(&form).reply().await;
        (seen, reply)
    }

    /// Logs in by a plain form, after which the mock sends the response that `answer` writes.
    pub async fn answering(&self, answer: impl Fn(&Asked) -> String + Send + 'static) -> Attempt {
        self.log_in(move |seen, asked| match seen.field("password") {
            Some(_) => post_back(&answer(asked)),
            None => html(LOGIN_FORM),
        })
        .await
    }
}

pub const LOGIN_FORM: &str = r#"<form method="post" action="/login"><input name="username"><input type="password" name="password"></form>"#;

impl State {
    fn answer(&mut self, request: &Request<Bytes>, endpoints: &[&str]) -> Response<Bytes> {
        if request.uri().path() == "/metadata" {
            return Response::new(self.metadata(endpoints).into());
        }
        let query = request.uri().query().unwrap_or_default().as_bytes();
        let fields = [query, request.body()].into_iter().flat_map(url::form_urlencoded::parse);
        let seen = Seen {
            path: request.uri().path().into(),
            fields: fields.map(|(name, value)| (name.into(), value.into())).collect(),
            headers: request.headers().clone(),
            body: String::from_utf8_lossy(request.body()).into(),
        };
        if let Some(id) = authn_request(&seen).split(r#" ID=""#).nth(1) {
            self.asked.request_id = id.split('"').next().unwrap().into();
        }
        self.seen.push(seen.clone());
        (self.script)(&seen, &self.asked)
    }

    /// Lists delta's key first, as during a rollover.
    fn metadata(&self, endpoints: &[&str]) -> String {
        let keys = ["DELTA", "GAMMA"].map(|idp| {
            let pem = std::fs::read_to_string(rig::var(&format!("{idp}_SIGNING_CERT_FILE"))).unwrap();
            let certificate: String = pem.lines().filter(|line| !line.starts_with('-')).collect();
            format!(
                r#"<KeyDescriptor use="signing"><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data>
                <X509Certificate>{certificate}</X509Certificate></X509Data></KeyInfo></KeyDescriptor>"#
            )
        });
        let (entity, saml) = (&self.asked.issuer, "urn:oasis:names:tc:SAML:2.0");
        let services = endpoints.iter().map(|binding| {
            let location = entity.replace("metadata", binding);
            format!(r#"<SingleSignOnService Binding="{saml}:bindings:{binding}" Location="{location}"/>"#)
        });
        format!(
            r#"<EntityDescriptor xmlns="{saml}:metadata" entityID="{entity}"><IDPSSODescriptor WantAuthnRequestsSigned="{}"
            protocolSupportEnumeration="{saml}:protocol">{}{}</IDPSSODescriptor></EntityDescriptor>"#,
            endpoints == ["HTTP-POST"],
            keys.concat(),
            services.collect::<String>()
        )
    }
}

/// The XML of the request, by whichever binding it came.
pub fn authn_request(seen: &Seen) -> String {
    let Some(encoded) = seen.field("SAMLRequest") else { return seen.body.clone() };
    let (bytes, mut xml) = (STANDARD.decode(encoded).unwrap(), String::new());
    match flate2::read::DeflateDecoder::new(&bytes[..]).read_to_string(&mut xml) {
        Ok(_) => xml,
        Err(_) => String::from_utf8(bytes).unwrap(),
    }
}

pub struct Attempt {
    pub reply: Reply,
    pub name: String,
    pub password: String,
    pub seen: Vec<Seen>,
}

impl Attempt {
    /// The user is who the assertion names, and not what was typed.
    #[track_caller]
    pub fn admitted(self) -> Self {
        assert_eq!(self.reply.status, 200, "{}", self.reply.text());
        assert_eq!(self.reply.json()["id"], USER);
        self.password_sent(1)
    }

    #[track_caller]
    pub fn refused(self, status: u16, words: &str) -> Self {
        let reason = self.reply.text();
        assert!(
            self.reply.status == status && reason.contains(words),
            "not {words:?}: {} {reason}",
            self.reply.status
        );
        self
    }

    #[track_caller]
    pub fn password_sent(self, times: usize) -> Self {
        assert_eq!(
            self.seen.iter().filter(|seen| seen.holds(&self.password)).count(),
            times,
            "{:#?}",
            self.seen
        );
        self
    }

    /// The request that carried the password.
    pub fn login(&self) -> &Seen {
        self.seen.iter().find(|seen| seen.holds(&self.password)).unwrap()
    }
}

pub fn html(body: &str) -> Response<Bytes> {
    let page = format!("<!DOCTYPE html><html><body>{body}</body></html>");
    Response::builder().header("content-type", "text/html; charset=utf-8").body(page.into()).unwrap()
}

pub fn status(code: u16) -> Response<Bytes> {
    Response::builder().status(code).body(Bytes::new()).unwrap()
}

pub fn with_header(mut response: Response<Bytes>, name: &'static str, value: &str) -> Response<Bytes> {
    response.headers_mut().append(name, value.parse().unwrap());
    response
}

pub fn redirect(code: u16, location: &str) -> Response<Bytes> {
    with_header(status(code), "location", location)
}

/// The page that carries a response back, with characters escaped as Shibboleth does it.
pub fn post_back(response: &str) -> Response<Bytes> {
    html(&format!(
        r#"<form action="https&#x3a;&#x2f;&#x2f;files.example/.fedav/saml/acs" method="post">
        <input type="hidden" name="SAMLResponse" value="{}"/><noscript><input type="submit" value="Continue"/></noscript></form>"#,
        STANDARD.encode(response).replace('+', "&#x2b;")
    ))
}

pub fn soap(body: &str) -> Response<Bytes> {
    Response::new(format!(r#"<e:Envelope xmlns:e="http://schemas.xmlsoap.org/soap/envelope/"><e:Body>{body}</e:Body></e:Envelope>"#).into())
}
