//! A running bridge, and requests to it from a service provider that exists only as metadata.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Output;

use base64::prelude::{BASE64_STANDARD, Engine};
use rustix::process::Signal;
use scraper::{Html, Selector};

use crate::support::{Client, Reply, Sending, Server, eventually, fedav, free_port, rig};

pub const PROVIDER: &str = "urn:example:provider";
pub const CONSUMER: &str = "https://provider.example/acs";
pub const ZOE_PASSWORD: &str = "pä:ß €&+";

pub struct Institute {
    pub server: Server,
    pub folder: tempfile::TempDir,
    pub url: String,
    port: u16,
}

impl Institute {
    /// Over a user file with ada and zoe. `settings` follow the first keys of `[bridge]`.
    pub async fn with_users(settings: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let users = folder.path().join("users");
        let ada = [
            "ada",
            "--groups",
            "physics,staff",
            "--display-name",
            "Ada <b>&\"L\"",
            "--mail",
            "a@mail.example",
        ];
        assert!(set_user(&users, &ada, "ada-secret").status.success());
        assert!(set_user(&users, &["zoe", "--groups", "Gäste"], ZOE_PASSWORD).status.success());
        Self::start(folder, &format!("users = 'users'\n{settings}")).await
    }

    pub async fn start(folder: tempfile::TempDir, settings: &str) -> Self {
        let port = free_port();
        fs::write(folder.path().join("provider.xml"), provider_metadata(PROVIDER, CONSUMER)).unwrap();
        // Any RSA key will do, and making one is most of a start.
        let (certificate, key) = rig::tls_files();
        fs::create_dir_all(folder.path().join("data/keys")).unwrap();
        let pair = [fs::read(key).unwrap(), fs::read(certificate).unwrap()].concat();
        fs::write(folder.path().join("data/keys/bridge.pem"), pair).unwrap();
        let config = write_config(folder.path(), port, settings);
        let mut server =
            Server::spawn(fedav().arg("bridge").arg("--config").arg(config), &folder.path().join("log"));
        server.await_listening(port).await;
        Self { server, folder, url: format!("https://localhost:{port}"), port }
    }

    pub fn entity_id(&self) -> String {
        format!("{}/metadata", self.url)
    }

    pub fn users(&self) -> PathBuf {
        self.folder.path().join("users")
    }

    /// Whether the bridge took the new settings.
    pub async fn reload(&self, settings: &str) -> bool {
        let start = self.server.log().len();
        write_config(self.folder.path(), self.port, settings);
        self.server.signal(Signal::HUP);
        let said = |words| self.server.log()[start..].contains(words);
        eventually("the reload ends", async || {
            said("settings were reloaded") || said("keeps its old settings")
        })
        .await;
        said("settings were reloaded")
    }

    pub async fn await_log(&self, words: &str) {
        eventually(&format!("the log says {words:?}"), async || self.server.log().contains(words)).await;
    }

    pub fn soap(&self, request: &str) -> reqwest::RequestBuilder {
        let envelope = format!(
            r#"<S:Envelope xmlns:S="http://schemas.xmlsoap.org/soap/envelope/"><S:Body>{request}</S:Body></S:Envelope>"#
        );
        Client::new(&self.url, None).request("POST", "/ecp").body(envelope)
    }

    pub async fn ecp(&self, name: &str, password: &str) -> Reply {
        self.soap(&request(PROVIDER, "", "")).basic_auth(name, Some(password)).reply().await
    }

    pub fn browser(&self) -> Browser {
        Browser { http: Client::builder().cookie_store(true).build().unwrap(), origin: self.url.clone() }
    }
}

fn write_config(folder: &Path, port: u16, settings: &str) -> PathBuf {
    let ((cert, key), ca) = (rig::tls_files(), rig::var("IDP_CA_FILE"));
    let config = format!(
        "[server]\nlisten = '127.0.0.1:{port}'\npublic_url = 'https://localhost:{port}'\n\
         tls = {{ cert = {cert:?}, key = {key:?} }}\n\
         [bridge]\ndomain = 'inst.example'\nca_file = '{ca}'\n{settings}\n\
         [[bridge.service_provider]]\nentity_id = '{PROVIDER}'\nmetadata = 'provider.xml'\n"
    );
    fs::write(folder.join("bridge.toml"), config).unwrap();
    folder.join("bridge.toml")
}

pub fn set_user(file: &Path, arguments: &[&str], password: &str) -> Output {
    let mut command = fedav();
    command.args(["bridge", "set-user", "--users"]).arg(file).args(arguments);
    command.env("FEDAV_PASSWORD", password).output().unwrap()
}

pub fn provider_metadata(entity_id: &str, consumer: &str) -> String {
    let endpoints = ["HTTP-POST", "PAOS"].map(|binding| {
        format!(r#"<AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:{binding}" Location="{consumer}"/>"#)
    });
    format!(
        r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="{entity_id}">
           <SPSSODescriptor>{}</SPSSODescriptor></EntityDescriptor>"#,
        endpoints.concat()
    )
}

pub fn request(issuer: &str, attributes: &str, children: &str) -> String {
    format!(
        r#"<AuthnRequest xmlns="urn:oasis:names:tc:SAML:2.0:protocol" xmlns:a="urn:oasis:names:tc:SAML:2.0:assertion"
           ID="_1" Version="2.0" {attributes}><a:Issuer>{issuer}</a:Issuer>{children}</AuthnRequest>"#
    )
}

/// The attributes in a response, by friendly name.
pub fn attributes(xml: &str) -> BTreeMap<String, Vec<String>> {
    let document = roxmltree::Document::parse(xml).unwrap();
    let values = |node: roxmltree::Node| {
        node.children().filter(|it| it.is_element()).map(|it| it.text().unwrap().to_owned()).collect()
    };
    let found = document.descendants().filter(|node| node.has_tag_name("Attribute"));
    found.map(|node| (node.attribute("FriendlyName").unwrap().to_owned(), values(node))).collect()
}

pub struct Browser {
    pub http: reqwest::Client,
    pub origin: String,
}

impl Browser {
    /// Delivers a request by the POST binding.
    pub async fn ask(&self, request: &str) -> Reply {
        let fields = [("SAMLRequest", BASE64_STANDARD.encode(request))];
        self.http.post(format!("{}/sso", self.origin)).form(&fields).reply().await
    }

    pub async fn submit(&self, form: &Form) -> Reply {
        let action = url::Url::parse(&self.origin).unwrap().join(&form.action).unwrap();
        self.http.post(action).form(&form.fields).reply().await
    }

    pub async fn log_in(&self, page: Reply, name: &str, password: &str) -> Reply {
        self.submit(&Form::of(page).with("username", name).with("password", password)).await
    }
}

#[derive(Debug)]
pub struct Form {
    pub action: String,
    pub fields: BTreeMap<String, String>,
}

impl Form {
    #[track_caller]
    pub fn of(page: Reply) -> Self {
        let page = Html::parse_document(&page.expect(200).text());
        let form = page.select(&Selector::parse("form").unwrap()).next().unwrap();
        let field = |input: scraper::ElementRef| {
            (input.attr("name").unwrap().into(), input.attr("value").unwrap_or("").into())
        };
        let fields = form.select(&Selector::parse("input").unwrap()).map(field).collect();
        Self { action: form.attr("action").unwrap().into(), fields }
    }

    #[track_caller]
    pub fn with(mut self, name: &str, value: &str) -> Self {
        *self.fields.get_mut(name).unwrap() = value.into();
        self
    }

    pub fn asks_for_password(&self) -> bool {
        self.fields.contains_key("password")
    }

    #[track_caller]
    pub fn response(&self) -> String {
        String::from_utf8(BASE64_STANDARD.decode(&self.fields["SAMLResponse"]).unwrap()).unwrap()
    }
}
