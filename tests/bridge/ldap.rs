//! The bridge over OpenLDAP.

use std::fs;
use std::process::Command;

use crate::institute::{Institute, ZOE_PASSWORD, attributes};
use crate::support::{Server, Setup, free_port, rig, run};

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
             access to * by dn=cn=bridge,dc=inst,dc=example read by * auth\n",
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
