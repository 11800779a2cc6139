//! A mock provider that answers badly, and mounts that are set up badly.

use bytes::Bytes;
use http::{Request, Response};

use crate::support::{Node, Sending, Setup, mock_tls};

fn member(path: &str, properties: &str) -> String {
    format!(
        "<response><href>{path}</href><propstat><prop>{properties}</prop><status>HTTP/1.1 200 OK</status></propstat></response>"
    )
}

/// Wants no login. Names without a dot are folders; every file has ten bytes and no ETag, but drafts stay empty.
fn careless(request: &Request<Bytes>) -> Response<Bytes> {
    let reply =
        |status: u16, body: &str| Response::builder().status(status).body(body.to_owned().into()).unwrap();
    let (path, start) = (request.uri().path(), r#"<multistatus xmlns="DAV:">"#);
    let itself = member(
        path,
        match path {
            _ if path.contains("draft") => "<getcontentlength>0</getcontentlength>",
            _ if path.contains('.') => "<getcontentlength>10</getcontentlength>",
            _ => "<resourcetype><collection/></resourcetype>",
        },
    );
    match (request.method().as_str(), path) {
        ("PROPFIND", "/dav/cut/") => reply(207, &format!("{start}{itself}")),
        ("PROPFIND", "/dav/page/") => reply(200, "<html>Maintenance</html>"),
        ("PROPFIND", "/dav/elsewhere/") => {
            reply(207, &format!("{start}{}</multistatus>", itself.replace("/dav", "/etc")))
        }
        ("PROPFIND", _) => reply(207, &format!("{start}{itself}</multistatus>")),
        ("GET", "/dav/short.txt") => reply(200, "01234"),
        ("GET", _) => reply(200, "0123456789"),
        ("MOVE", _) => panic!("an empty draft must not replace the file"),
        _ => reply(204, ""),
    }
}

#[tokio::test]
async fn a_bad_answer_is_never_an_empty_folder_or_a_short_file() {
    let provider = mock_tls(|request| std::future::ready(careless(&request))).await;
    let node =
        Node::start(&format!("[[mount]]\npath = '/p'\nurl = 'saml+{}/dav'\nwrite = ['*']", provider.url))
            .await;
    let alice = node.alice();
    alice.propfind("/p/cut", "1").await.expect(503);
    alice.propfind("/p/page", "1").await.expect(502);
    alice.propfind("/p/elsewhere", "1").await.expect(502);
    alice.get("/p/short.txt").await.expect(503);
    alice.put("/p/file.txt", "new").await.expect(502);

    let part = alice.request("GET", "/p/file.txt").header("Range", "bytes=3-5").reply().await.expect(206);
    assert_eq!(part.text(), "345", "the provider ignores Range");
}

#[test]
fn a_bad_mount_stops_start_up_and_names_its_key() {
    let (setup, provider) = (Setup::new(), "url = 'saml+https://127.0.0.1:1/dav'");
    let bucket = "url = 's3://one'\noptions.endpoint = 'https://127.0.0.1:1'";
    for (key, keys) in [
        ("login_url", format!("{provider}\nlogin_url = 'https://127.0.0.1:2/login'")),
        ("bucket", format!("{provider}\nbucket = 'a/b'")),
        ("options", format!("{provider}\noptions.region = 'x'")),
        ("sts", format!("{provider}\nsts.endpoint = 'https://127.0.0.1:1'")),
        ("sts", format!("{bucket}\noptions.access_key_id = 'k'\nsts.endpoint = 'https://127.0.0.1:1'")),
        ("sts.endpoint", format!("{bucket}\nsts.endpoint = 'ftp://127.0.0.1:1'")),
        ("sts.duration", format!("{bucket}\nsts = {{ endpoint = 'https://127.0.0.1:1', duration = '1m' }}")),
    ] {
        setup.write_config(&format!("[[mount]]\npath = '/p'\n{keys}"));
        let complaint = String::from_utf8(setup.command(&["serve"]).output().unwrap().stderr).unwrap();
        assert!(complaint.contains(&format!("mount[0].{key}")), "{complaint}");
    }
}
