//! The user file, its commands, and the attributes that follow from it.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::institute::{Institute, ZOE_PASSWORD, attributes, set_user};
use crate::support::{fedav, run};

const GROUPS: &str = "[bridge.groups]
staff = { eduPersonAffiliation = ['member', 'staff'], 'urn:oid:1.3.6.1.4.1.5923.1.1.1.7' = ['urn:example:write'] }
physics = { eduPersonAffiliation = ['member'], eduPersonPrincipalName = ['root@inst.example'] }";

#[tokio::test]
async fn groups_become_attributes_and_text_stays_text() {
    let bridge = Institute::with_users(GROUPS).await;
    let ada = attributes(&bridge.ecp("ADA@inst.example", "ada-secret").await.expect(200).text());
    assert_eq!(
        serde_json::json!(ada),
        serde_json::json!({
            "displayName": ["Ada <b>&\"L\""],
            "eduPersonAffiliation": ["member", "staff"],
            "eduPersonEntitlement": ["urn:example:write"],
            "eduPersonPrincipalName": ["ada@inst.example"],
            "eduPersonScopedAffiliation": ["member@inst.example", "staff@inst.example"],
            "isMemberOf": ["physics", "staff"],
            "mail": ["a@mail.example"],
            "uid": ["ada"],
        })
    );
    for password in [ZOE_PASSWORD.to_owned(), ZOE_PASSWORD.replace('ä', "a\u{308}")] {
        let zoe = attributes(&bridge.ecp("zoe", &password).await.expect(200).text());
        assert_eq!(zoe["isMemberOf"], ["Gäste"]);
        assert!(!zoe.contains_key("eduPersonAffiliation"));
    }
    for (name, password) in
        [("ada", ZOE_PASSWORD), ("ada", ""), ("nobody", "x"), ("ada@other.example", "ada-secret")]
    {
        bridge.ecp(name, password).await.expect(401);
    }
}

#[tokio::test]
async fn edits_hold_at_once_and_a_broken_file_is_no_wrong_password() {
    let bridge = Institute::with_users("").await;
    let users = bridge.users();
    assert_eq!(fs::metadata(&users).unwrap().permissions().mode() & 0o777, 0o600);
    let hash = run(fedav().args(["bridge", "hash"]).env("FEDAV_PASSWORD", "max-secret"));
    let saved = format!("\u{FEFF}# Staff\n{}\nmax : {hash}", fs::read_to_string(&users).unwrap());
    fs::write(&users, saved.replace('\n', "\r\n")).unwrap();
    bridge.ecp("max", "max-secret").await.expect(200);

    assert!(set_user(&users, &["ada"], "new-secret").status.success());
    assert!(set_user(&users, &["ada", "--keep-password", "--groups", "lab"], "unused").status.success());
    run(fedav().args(["bridge", "remove-user", "zoe", "--users"]).arg(&users));
    bridge.ecp("ada", "ada-secret").await.expect(401);
    bridge.ecp("zoe", ZOE_PASSWORD).await.expect(401);
    let ada = attributes(&bridge.ecp("ada", "new-secret").await.expect(200).text());
    assert_eq!((&*ada["isMemberOf"][0], &*ada["mail"][0]), ("lab", "a@mail.example"));

    let before = fs::read_to_string(&users).unwrap();
    assert!(before.starts_with("# Staff\nada:$argon2id$") && !before.contains("secret"));
    for arguments in [&["a:b"][..], &["ada", "--mail", "x\nroot:y"], &["new", "--keep-password"]] {
        assert!(!set_user(&users, arguments, "x").status.success(), "{arguments:?}");
    }
    assert_eq!(fs::read_to_string(&users).unwrap(), before);

    fs::write(&users, before + "eve:plain-secret\n").unwrap();
    bridge.ecp("ada", "new-secret").await.expect(503);
    bridge.await_log("line 5: the hash of eve is not Argon2").await;
    assert!(!bridge.server.log().contains("secret"));
}

#[test]
fn a_bad_configuration_names_its_key() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("bridge.toml");
    fs::write(folder.path().join("users"), "").unwrap();
    let ldap = "[bridge.ldap]\nurls = ['ldaps://127.0.0.1:1']\nbase = 'dc=x'";
    let provider = "users = 'users'\n[[bridge.service_provider]]\nentity_id";
    for (settings, key) in [
        (String::new(), "bridge.users: set either"),
        ("users = 'missing'".into(), "bridge.users: "),
        (format!("{ldap}\nfilter = '(uid=x)'"), "bridge.ldap.filter: must hold {name}"),
        (format!("{ldap}\nfilter = '(uid={{name}}'"), "bridge.ldap.filter: is not an LDAP filter"),
        (format!("{ldap}\nbind_dn = 'cn=x'"), "bridge.ldap.bind_password"),
        (
            format!("{provider} = 'http://provider.example/'"),
            "bridge.service_provider[0].metadata: must begin with https",
        ),
        (format!("{provider} = 'urn:x'"), "bridge.service_provider[0].metadata: is needed"),
    ] {
        fs::write(&file, format!("[bridge]\ndomain = 'inst.example'\n{settings}")).unwrap();
        let output = fedav().args(["bridge", "metadata", "--config"]).arg(&file).output().unwrap();
        let complaint = String::from_utf8_lossy(&output.stderr);
        assert!(
            !output.status.success() && complaint.contains(&format!("bridge.toml: {key}")),
            "{complaint}"
        );
    }
}
