//! Where clients bend the rules, and no data is at risk.

use std::process::Command;

use crate::dav::{ALICE, Dav, Requesting, start};
use crate::support::{Kind, Place, Setup, rig, run};

#[tokio::test]
async fn a_mac_can_give_a_folder_its_icon() {
    for kind in Kind::ALL {
        let (_node, alice, _place) = start(kind, "").await;
        alice.mkcol("/m/d").await.expect(201);
        for name in ["Icon\r", "._Icon\r", "Icon"] {
            alice.put(&format!("/m/d/{name}"), name).await.expect(201);
        }
        alice.put("/m/d/other\r", "").await.expect(400);
        alice.rename("/m/d", "/m/e").await.expect(201);
        assert_eq!(alice.list("/m/e").await, ["._Icon\r", "Icon", "Icon\r"], "{kind:?}");
        assert_eq!(alice.get("/m/e/Icon\r").await.text(), "Icon\r");
        assert_eq!(alice.properties("/m/e/Icon\r", "D:displayname").await.value("displayname"), "Icon&#13;");
        alice.delete("/m/e/Icon\r").await.expect(204);
        assert_eq!(alice.list("/m/e").await, ["._Icon\r", "Icon"], "{kind:?}");
        alice.delete("/m/e").await.expect(204);
        assert!(alice.list("/m").await.is_empty());
    }
}

#[tokio::test]
async fn a_name_from_a_url_signs_in_and_text_is_said_to_be_utf_8() {
    let (node, _alice, _place) = start(Kind::Local, "").await;
    let alice = node.client("alice%40alpha.example", &rig::password(ALICE));
    assert_eq!(alice.get("/.fedav/whoami").await.json()["id"], ALICE);
    for (name, kind) in [
        ("txt", "text/plain; charset=utf-8"),
        ("csv", "text/csv; charset=utf-8"),
        ("html", "text/html"),
        ("png", "image/png"),
    ] {
        let path = format!("/m/f.{name}");
        alice.put(&path, "größe").await.expect(201);
        for method in ["GET", "HEAD"] {
            assert_eq!(alice.request(method, &path).gives(200).await.header("content-type"), kind);
        }
    }
}

#[tokio::test]
async fn curl_hears_the_refusal_of_a_large_put_over_http_2() {
    let place = Place::new(Kind::Local);
    let node = Setup::new().tls().start(&place.mount_with("/m", "", "read = ['*']")).await;
    std::fs::write(node.folder().join("up"), vec![0; 5_000_000]).unwrap();
    for _ in 0..30 {
        let mut curl = Command::new("curl");
        curl.args([
            "-sS",
            "--noproxy",
            "*",
            "--http2",
            "-T",
            "up",
            "-w",
            "%{http_version} %{http_code}",
            "--cacert",
        ]);
        curl.args([
            rig::var("IDP_CA_FILE"),
            format!("-u{ALICE}:{}", rig::password(ALICE)),
            node.alice().url("/m/f"),
        ]);
        assert_eq!(run(curl.current_dir(node.folder())), "you may not write here\n2 403");
    }
}
