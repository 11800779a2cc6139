//! An HTTP client with WebDAV's verbs.

use bytes::Bytes;
use http::{HeaderMap, Method};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

const ESCAPED: &AsciiSet =
    &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'%').add(b'<').add(b'>').add(b'?').add(b'\\');

/// The body of a LOCK that asks for an exclusive lock.
pub const LOCK: &str =
    "<lockinfo xmlns='DAV:'><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>";

/// Paths are plain text with a leading slash; the client escapes them.
#[derive(Clone)]
pub struct Client {
    pub http: reqwest::Client,
    pub origin: String,
    credentials: Option<(String, String)>,
}

impl Client {
    pub fn new(origin: &str, credentials: Option<(&str, &str)>) -> Self {
        let credentials = credentials.map(|(name, password)| (name.into(), password.into()));
        Self { http: Self::builder().build().unwrap(), origin: origin.into(), credentials }
    }

    /// Trusts the rig's CA, and follows no redirect.
    pub fn builder() -> reqwest::ClientBuilder {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(super::rig::var("IDP_CA_FILE")).unwrap()).unwrap();
        let tls =
            rustls::ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
                .with_safe_default_protocol_versions()
                .unwrap()
                .with_root_certificates(roots)
                .with_no_client_auth();
        reqwest::Client::builder()
            .no_proxy()
            .tls_backend_preconfigured(tls)
            .redirect(reqwest::redirect::Policy::none())
    }

    pub fn url(&self, path: &str) -> String {
        format!("{}{}", self.origin, utf8_percent_encode(path, ESCAPED))
    }

    /// Finish it with `.reply().await`, or with `.send().await` if it may fail.
    pub fn request(&self, method: &str, path: &str) -> reqwest::RequestBuilder {
        let request = self.http.request(Method::from_bytes(method.as_bytes()).unwrap(), self.url(path));
        match &self.credentials {
            Some((name, password)) => request.basic_auth(name, Some(password)),
            None => request,
        }
    }

    pub async fn get(&self, path: &str) -> Reply {
        self.request("GET", path).reply().await
    }

    pub async fn put(&self, path: &str, body: impl Into<reqwest::Body>) -> Reply {
        self.request("PUT", path).body(body).reply().await
    }

    pub async fn mkcol(&self, path: &str) -> Reply {
        self.request("MKCOL", path).reply().await
    }

    pub async fn delete(&self, path: &str) -> Reply {
        self.request("DELETE", path).reply().await
    }

    /// `method` is COPY or MOVE.
    pub fn transfer(&self, method: &str, from: &str, to: &str) -> reqwest::RequestBuilder {
        self.request(method, from).header("Destination", self.url(to))
    }

    pub async fn rename(&self, from: &str, to: &str) -> Reply {
        self.transfer("MOVE", from, to).reply().await
    }

    pub async fn try_lock(&self, path: &str) -> Reply {
        self.request("LOCK", path).body(LOCK).reply().await
    }

    pub async fn propfind(&self, path: &str, depth: &str) -> Reply {
        self.request("PROPFIND", path).header("Depth", depth).reply().await
    }

    /// The sorted names in a folder. Those of folders end in a slash.
    pub async fn list(&self, path: &str) -> Vec<String> {
        let listing = self.propfind(path, "1").await.expect(207).text();
        let document = roxmltree::Document::parse(&listing).unwrap();
        let folder = format!("{}/", path.trim_end_matches('/'));
        let mut names: Vec<_> = document
            .root_element()
            .children()
            .filter_map(|response| {
                response.children().find(|node| node.has_tag_name(("DAV:", "href")))?.text()
            })
            .filter_map(|href| {
                Some(percent_decode_str(href).decode_utf8().unwrap().strip_prefix(&folder)?.to_owned())
            })
            .filter(|name| !name.is_empty())
            .collect();
        names.sort();
        names
    }
}

pub trait Sending {
    /// Sends the request and reads the whole reply.
    async fn reply(self) -> Reply;
}

impl Sending for reqwest::RequestBuilder {
    async fn reply(self) -> Reply {
        let reply = self.send().await.unwrap();
        let (status, headers) = (reply.status().as_u16(), reply.headers().clone());
        Reply { status, headers, body: reply.bytes().await.unwrap() }
    }
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Reply {
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{:.500}", self.text());
        self
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(self.text().contains(words), "not {words:?}: {:.500}", self.text());
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|_| panic!("not JSON: {:.500}", self.text()))
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).unwrap_or_else(|| panic!("no {name} in {:?}", self.headers)).to_str().unwrap()
    }
}
