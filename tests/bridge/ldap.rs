//! The bridge over OpenLDAP.

use std::fs;
use std::process::Command;

use crate::institute::{Institute, ZOE_PASSWORD, attributes, request};
use crate::support::{Sending, Server, Setup, fedav, free_port, rig, run};

struct Slapd {
    server: Server,
    starttls_port: u16,
    tls_port: u16,
    _folder: tempfile::TempDir,
}

impl Slapd {
    /// It takes a bind with a name and no password, as many directories do.
    async fn start(with_tls: bool) -> Self {
        let (folder, starttls_port, tls_port) = (tempfile::tempdir().unwrap(), free_port(), free_port());
        let (config, (certificate, key)) = (folder.path().join("slapd.conf"), rig::tls_files());
        let schemas = ["core", "cosine", "inetorgperson", "nis"]
            .map(|name| format!("include /etc/ldap/schema/{name}.schema\n"));
        let mut text =
            schemas.concat() + "modulepath /usr/lib/ldap\nmoduleload back_mdb\nallow bind_anon_dn\n";
        let mut urls = format!("ldap://127.0.0.1:{starttls_port}");
        if with_tls {
            text += &format!("TLSCertificateFile {certificate:?}\nTLSCertificateKeyFile {key:?}\n");
            urls += &format!(" ldaps://127.0.0.1:{tls_port}");
        }
        text += &format!(
            "database mdb\nsuffix dc=inst,dc=example\ndirectory {:?}\n\
             access to * by dn=cn=bridge,dc=inst,dc=example write by * auth\n",
            folder.path()
        );
        fs::write(&config, text).unwrap();
        let entries = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/bridge/directory.ldif");
        run(Command::new("/usr/sbin/slapadd").args(["-q", "-l", entries, "-f"]).arg(&config));
        let mut slapd = Command::new("/usr/sbin/slapd");
        slapd.args(["-d", "stats", "-h", &urls, "-f"]).arg(config);
        let mut server = Server::spawn(&mut slapd, &folder.path().join("log"));
        server.await_listening(starttls_port).await;
        Self { server, starttls_port, tls_port, _folder: folder }
    }

    async fn set_names(&self, dn: &str, names: &[&str]) {
        let url = format!("ldap://127.0.0.1:{}", self.starttls_port);
        let (connection, mut ldap) = ldap3::LdapConnAsync::new(&url).await.unwrap();
        ldap3::drive!(connection);
        ldap.simple_bind("cn=bridge,dc=inst,dc=example", "service-secret").await.unwrap().success().unwrap();
        let change = ldap3::Mod::Replace("uid", names.iter().copied().collect());
        ldap.modify(&format!("{dn},dc=inst,dc=example"), vec![change]).await.unwrap().success().unwrap();
    }
}

fn settings(urls: &[String]) -> String {
    format!(
        "attempts = {{ per_name = 2 }}\ngroups.staff.eduPersonAffiliation = ['staff']\n\
         [bridge.ldap]\nurls = {urls:?}\nbase = 'dc=inst,dc=example'\n\
         bind_dn = 'cn=bridge,dc=inst,dc=example'\nbind_password = 'service-secret'\n"
    )
}

async fn bridge(settings: &str) -> Institute {
    Institute::start(tempfile::tempdir().unwrap(), settings).await
}

#[tokio::test]
async fn an_ldap_user_mounts_through_the_bridge() {
    let (mut slapd, setup) = (Slapd::start(true).await, Setup::with_own_identity());
    let provider = format!("[[bridge.service_provider]]\nentity_id = '{}/.fedav/saml/metadata'", setup.url());
    let bridge = bridge(&(settings(&[format!("ldaps://localhost:{}", slapd.tls_port)]) + &provider)).await;
    let (idp, store) = (bridge.entity_id(), tempfile::tempdir().unwrap());
    let node = setup
        .start(&format!(
            "[[federation.idp]]\nentity_id = '{idp}'\ndomains = ['inst.example']\ntrust = 1.0\n\
             [[federation.pin]]\ndomain = 'inst.example'\nentity_id = '{idp}'\n\
             [[mount]]\npath = '/lab'\nurl = 'file://{}'\n\
             read = ['isMemberOf=physics']\nwrite = ['eduPersonScopedAffiliation=staff@inst.example']",
            store.path().display()
        ))
        .await;

    let home = tempfile::tempdir().unwrap();
    fs::write(home.path().join(".netrc"), "machine 127.0.0.1 login ada@inst.example password ada-secret\n")
        .unwrap();
    fs::write(home.path().join("note.txt"), "from LDAP").unwrap();
    fs::write(home.path().join("commands"), "put note.txt\nquit\n").unwrap();
    let mut cadaver = Command::new("cadaver");
    cadaver.arg(format!("{}/lab/", node.url())).env("HOME", home.path()).current_dir(home.path());
    let report = run(cadaver.stdin(fs::File::open(home.path().join("commands")).unwrap()));
    assert!(report.contains("succeeded"), "{report}");

    let zoe = node.client("zoe@inst.example", ZOE_PASSWORD);
    assert_eq!(zoe.get("/lab/note.txt").await.expect(200).text(), "from LDAP");
    zoe.put("/lab/other.txt", "x").await.expect(403);
    node.client("ada@inst.example", "wrong").get("/lab/note.txt").await.expect(401);
    slapd.server.kill();
    node.client("ada@inst.example", "another").get("/lab/note.txt").await.expect(503);
    assert!(!bridge.server.log().contains("secret") && !node.log().contains("secret"));
}

#[tokio::test]
async fn starttls_works_after_a_dead_server_and_names_stay_names() {
    let slapd = Slapd::start(true).await;
    let bridge =
        bridge(&settings(&[free_port(), slapd.starttls_port].map(|port| format!("ldap://localhost:{port}"))))
            .await;
    let ada = attributes(&bridge.ecp("ADA", "ada-secret").await.expect(200).text());
    assert_eq!(ada["eduPersonPrincipalName"], ["ada@inst.example"]);
    assert_eq!(ada["isMemberOf"], ["physics", "staff"]);
    assert_eq!((&*ada["displayName"][0], &*ada["mail"][0]), ("Lovelace, Ada (lab)", "ada@mail.example"));
    for (name, password) in
        [("ada", ""), ("ad*", "ada-secret"), ("x)(uid=ada", "ada-secret"), ("\\61da", "ada-secret")]
    {
        bridge.ecp(name, password).await.expect(401);
    }
    // The directory takes full-width letters for the plain ones.
    for (name, status) in [("ａda", 401), ("aｄa", 401), ("adａ", 429)] {
        bridge.ecp(name, "guess").await.expect(status);
    }
    let log = slapd.server.log();
    let binds: Vec<_> = log.lines().filter(|line| line.contains("mech=SIMPLE")).collect();
    assert!(!binds.is_empty() && binds.iter().all(|line| !line.ends_with(" ssf=0")), "{log}");
}

#[tokio::test]
async fn no_password_goes_to_a_server_without_verified_tls() {
    let (plain, secure) = (Slapd::start(false).await, Slapd::start(true).await);
    let bridge = bridge(&settings(&[format!("ldap://localhost:{}", plain.starttls_port)])).await;
    bridge.ecp("ada", "ada-secret").await.expect(503);
    // An address of this machine that the certificate does not name.
    let relay = tokio::net::TcpListener::bind("127.0.0.2:0").await.unwrap();
    let (url, port) = (format!("ldaps://{}", relay.local_addr().unwrap()), secure.tls_port);
    tokio::spawn(async move {
        let (mut near, _) = relay.accept().await.unwrap();
        let mut far = tokio::net::TcpStream::connect(("127.0.0.1", port)).await.unwrap();
        let _ = tokio::io::copy_bidirectional(&mut near, &mut far).await;
    });
    assert!(bridge.reload(&settings(&[url])).await);
    bridge.ecp("ada", "ada-secret").await.expect(503);
    bridge.await_log("not valid for name").await;
    assert!(!plain.server.log().contains("BIND") && !secure.server.log().contains("BIND"));
}

#[tokio::test]
async fn a_new_alias_changes_no_id() {
    const ADA: &str = r"cn=Lovelace\, Ada (lab)";
    let slapd = Slapd::start(true).await;
    let settings = settings(&[format!("ldaps://localhost:{}", slapd.tls_port)]);
    let id = async |bridge: &Institute, name: &str, password: &str| {
        attributes(&bridge.ecp(name, password).await.expect(200).text())["eduPersonPrincipalName"].concat()
    };
    // It starts with its keys and no notes, as a bridge of an earlier release does, whose ids must stay.
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir_all(folder.path().join("data/keys")).unwrap();
    fs::write(folder.path().join("data/keys/bridge-names.key"), [7; 32]).unwrap();
    let upgraded = Institute::start(folder, &settings).await;
    assert_eq!(id(&upgraded, "ada", "ada-secret").await, "ada@inst.example");
    slapd.set_names(ADA, &["ada", "a.lovelace"]).await;
    slapd.set_names("uid=zoe", &["zoe", "a.zeller"]).await;
    assert_eq!(id(&upgraded, "zoe", ZOE_PASSWORD).await, "a.zeller@inst.example");
    let Institute { folder, server, .. } = upgraded;
    drop(server);
    let restarted = Institute::start(folder, &settings).await;
    for typed in ["ada", "a.lovelace"] {
        assert_eq!(id(&restarted, typed, "ada-secret").await, "ada@inst.example");
    }
    // A name that the entry has lost may be another's by now.
    slapd.set_names(ADA, &["a.lovelace"]).await;
    assert_eq!(id(&restarted, "a.lovelace", "ada-secret").await, "a.lovelace@inst.example");

    let new = bridge(&settings).await;
    assert_eq!(id(&new, "a.zeller", ZOE_PASSWORD).await, "zoe@inst.example");
    let mut backup = fedav();
    run(backup.args(["state", "backup", "--config", "bridge.toml", "copy"]).current_dir(&new.folder));
    assert_eq!(fs::read_dir(new.folder.path().join("copy/keys/bridge-ids")).unwrap().count(), 2);
}

#[tokio::test]
async fn check_tries_the_directory_and_the_log_says_why_a_request_was_refused() {
    let slapd = Slapd::start(true).await;
    let url = format!("ldaps://localhost:{}", slapd.tls_port);
    let good = settings(std::slice::from_ref(&url));
    let bridge = bridge(&good).await;
    bridge.ecp("ada", "not-hers").await.expect(401);
    bridge.await_log("the directory did not take the password user=\"ada\"").await;
    bridge.ecp("typed-a-secret", "x").await.expect(401);
    bridge.await_log("the directory has no such user").await;
    bridge.soap(&request("urn:stranger", "", "")).reply().await.expect(403);
    bridge.await_log("urn:stranger\\\" is not known here").await;
    assert!(!bridge.server.log().contains("secret") && !bridge.server.log().contains("not-hers"));

    for (settings, user, passes, words) in [
        (
            good.clone(),
            "ADA@inst.example",
            true,
            "is ada@inst.example, in the groups {\"physics\", \"staff\"}",
        ),
        (good.clone(), "ada@isnt.example", false, "not for isnt.example"),
        (good.clone() + "filter = 'uid={name}'", "inst.example", true, "has users below"),
        (good.clone() + "filter = '(uid:caseExactMatch:={name})'", "inst.example", true, "has users below"),
        (good.clone(), "eve@inst.example", false, "the directory has no user \"eve\""),
        (
            good.replace("service-secret", "wrong"),
            "inst.example",
            false,
            "the bind as cn=bridge,dc=inst,dc=example failed",
        ),
        (good.replace("base = '", "base = 'ou=none,"), "inst.example", false, "the search below ou=none"),
        (
            good.clone() + "group_base = 'ou=none,dc=inst,dc=example'",
            "inst.example",
            false,
            "the search below ou=none",
        ),
        (good.clone() + "filter = '(sAMAccountName={name})'", "inst.example", false, "finds nobody"),
        (settings(&[url, format!("ldaps://localhost:{}", free_port())]), "inst.example", false, "refused"),
    ] {
        assert!(bridge.reload(&settings).await);
        let output = fedav()
            .args(["check", user, "--config"])
            .arg(bridge.folder.path().join("bridge.toml"))
            .output()
            .unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success() == passes && report.contains(words), "{words}: {report}");
    }
    assert!(!bridge.folder.path().join("data/keys/saml.pem").exists());
}
