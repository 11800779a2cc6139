//! An HTTP client with WebDAV's verbs.

use std::collections::BTreeMap;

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

    /// Trusts the rig's CA.
    pub fn tls() -> rustls::ClientConfig {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(super::rig::var("IDP_CA_FILE")).unwrap()).unwrap();
        rustls::ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth()
    }

    /// Trusts the rig's CA, and follows no redirect.
    pub fn builder() -> reqwest::ClientBuilder {
        reqwest::Client::builder()
            .no_proxy()
            .tls_backend_preconfigured(Self::tls())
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

    /// `query` is sent as it is.
    pub async fn ask(&self, method: &str, path: &str, query: &str) -> Reply {
        let mut request = self.request(method, path).build().unwrap();
        request.url_mut().set_query(Some(query));
        reqwest::RequestBuilder::from_parts(self.http.clone(), request).reply().await
    }

    /// The files in a folder's archive.
    pub async fn unzip(&self, folder: &str, query: &str) -> BTreeMap<String, String> {
        let body = self.ask("GET", folder, &format!("download=zip{query}")).await.expect(200).body;
        let mut archive = zip::ZipArchive::new(std::io::Cursor::new(body)).unwrap();
        let indices = 0..archive.len();
        let read = |index| {
            let mut member = archive.by_index(index).unwrap();
            let name = String::from_utf8(member.name_raw().to_vec()).unwrap();
            (name, std::io::read_to_string(&mut member).unwrap())
        };
        indices.map(read).filter(|(name, _)| !name.ends_with('/')).collect()
    }

    /// The sorted paths that a search finds.
    pub async fn search(&self, folder: &str, words: &str) -> Vec<String> {
        let text = self.ask("GET", folder, &format!("search={words}")).await.expect(200).text();
        let mut lines: Vec<serde_json::Value> =
            text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        assert_eq!(lines.pop().unwrap()["end"], true);
        let mut paths: Vec<_> = lines.iter().map(|line| line["path"].as_str().unwrap().to_owned()).collect();
        paths.sort();
        paths
    }

    /// What the Trash shows to that depth, sorted by where it was.
    pub async fn trash(&self, depth: &str) -> Vec<Trashed> {
        let listing = self.propfind("/Trash/", depth).await.expect(207).text();
        let read = |response: roxmltree::Node| {
            let text = |name| response.descendants().find(|node| node.tag_name().name() == name)?.text();
            let path = percent_decode_str(text("href")?).decode_utf8().unwrap().into();
            Some(Trashed {
                from: text("deleted-from")?.into(),
                path,
                size: text("getcontentlength").map(|size| size.parse().unwrap()),
            })
        };
        let mut items: Vec<_> = roxmltree::Document::parse(&listing)
            .unwrap()
            .root_element()
            .children()
            .filter_map(read)
            .collect();
        items.sort();
        items
    }

    pub async fn trashed_paths(&self, depth: &str) -> Vec<String> {
        self.trash(depth).await.into_iter().map(|item| item.from).collect()
    }

    /// The content of each earlier version, newest first.
    pub async fn versions(&self, path: &str) -> Vec<String> {
        let mut contents = Vec::new();
        for version in self.ask("GET", path, "versions").await.expect(200).json().as_array().unwrap() {
            contents.push(
                self.ask("GET", path, &format!("version={}", version["id"].as_str().unwrap()))
                    .await
                    .expect(200)
                    .text(),
            );
        }
        contents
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

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Trashed {
    pub from: String,
    pub path: String,
    /// None for a folder.
    pub size: Option<usize>,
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
