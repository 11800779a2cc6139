//! Replays of the requests that Explorer, Office, Finder and davfs2 are known to send.
//! They are written from descriptions of these clients; the first three are not run.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::dav::{Dav, Requesting, SlowUpload, multistatus, only, start, token};
use crate::support::{Kind, Sending};

#[tokio::test]
async fn explorer_mounts_and_copies_a_file() {
    let (node, alice, _place) = start(Kind::S3, "").await;
    let options = node.anonymous().request("OPTIONS", "/").gives(200).await;
    assert_eq!((options.header("dav"), options.header("ms-author-via")), ("1, 2, 3", "DAV"));
    node.anonymous().propfind("/", "0").await.expect(401);

    let latin_1: Vec<u8> = "PC\\zoe@alpha.example:pä:ß ".chars().map(|character| character as u8).collect();
    // Windows sends the euro sign as in its own code page.
    let login = BASE64_STANDARD.encode([&latin_1[..], b"\x80&+-alpha"].concat());
    let as_zoe = node.anonymous().request("PROPFIND", "/").header("Authorization", format!("Basic {login}"));
    as_zoe.header("Depth", "0").gives(207).await;

    alice.mkcol("/m/New folder").await.expect(201);
    for ancestor in ["/", "/m", "/m/New folder"] {
        assert_eq!(only(alice.propfind(ancestor, "0").await).value("resourcetype"), "<D:collection/>");
    }
    let path = "/m/New folder/report.pdf";
    let date = "Tue, 04 Mar 2014 05:06:07 GMT";
    let times = ["Creation", "LastAccess", "LastModified"]
        .map(|time| format!("<W:Win32{time}Time>{date}</W:Win32{time}Time>"));
    let win32 = times.concat() + "<W:Win32FileAttributes>00000020</W:Win32FileAttributes>";
    alice.propfind(path, "0").await.expect(404);
    alice.put(path, "").await.expect(201);
    let lock = token(&alice.locking(path, "exclusive").header("Timeout", "Second-3600").gives(200).await);
    alice.setting(path, &win32).holding(&lock).gives(207).await;
    alice.request("HEAD", path).gives(200).await;
    alice.request("PUT", path).holding(&lock).body("content").gives(204).await;
    let patched = only(alice.setting(path, &win32).holding(&lock).reply().await);
    assert_eq!(patched.0.values().map(|(status, _)| *status).collect::<Vec<_>>(), [200; 4]);
    alice.request("UNLOCK", path).header("Lock-Token", lock).gives(204).await;

    let listed = &multistatus(alice.propfind("/m/New folder", "1").await)["/m/New%20folder/report.pdf"];
    assert_eq!([listed.value("getlastmodified"), listed.value("Win32CreationTime")], [date; 2]);
    assert_eq!(listed.value("Win32FileAttributes"), "00000020");
    alice.put(path, "by another client").await.expect(204);
    let after = only(alice.propfind(path, "0").await);
    assert_ne!(after.value("getlastmodified"), date);
    assert_eq!(after.value("Win32LastModifiedTime"), after.value("getlastmodified"));
}

#[tokio::test]
async fn office_opens_and_saves_a_document() {
    let (node, alice, _place) = start(Kind::S3, "").await;
    let document = "/m/letter.docx";
    alice.put(document, "first").await.expect(201);
    let mut answers = Vec::new();
    for path in ["/m/", "/nowhere/"] {
        let options =
            node.anonymous().request("OPTIONS", path).header("Authorization", "Bearer").gives(200).await;
        answers.push(options.header("allow").to_owned());
    }
    assert!(answers[0] == answers[1] && answers[0].contains("LOCK"));
    alice.request("HEAD", "/m/").gives(200).await;
    let lock = alice.lock(document).await;
    alice.get(document).await.expect(200);
    alice.put("/m/~$letter.docx", "owner").await.expect(201);

    alice.put("/m/A1B2.tmp", "second").await.expect(201);
    let onto_locked = alice.transfer("MOVE", "/m/A1B2.tmp", document).header("Overwrite", "T");
    onto_locked.header("If", format!("<{}> ({lock})", alice.url(document))).gives(204).await;
    alice.request("LOCK", document).holding(&lock).gives(200).await;

    alice.mkcol("/m/letter.docx.sb-1").await.expect(201);
    alice.put("/m/letter.docx.sb-1/new", "third").await.expect(201);
    alice.transfer("MOVE", document, "/m/letter.docx.sb-1/old").holding(&lock).gives(201).await;
    alice.transfer("MOVE", "/m/letter.docx.sb-1/new", document).gives(201).await;
    for leftover in ["/m/letter.docx.sb-1", "/m/~$letter.docx"] {
        alice.delete(leftover).await.expect(204);
    }
    assert_eq!(alice.get(document).await.text(), "third");
    assert_eq!(alice.list("/m").await, ["letter.docx"]);
}

#[tokio::test]
async fn finder_mounts_copies_renames_and_resumes() {
    let (_node, alice, _place) = start(Kind::S3, "webdav.store_litter = false").await;
    let quota = alice.properties("/", "D:quota-available-bytes D:quota-used-bytes D:quota D:quotaused").await;
    assert_eq!(quota.status("quota"), 404);
    for probe in ["/._.", "/.DS_Store", "/._m", "/m/._Bu\u{308}cher.txt"] {
        alice.propfind(probe, "0").await.expect(404);
    }
    let mut lock = String::new();
    for path in ["/m/._Bu\u{308}cher.txt", "/m/Bu\u{308}cher.txt"] {
        alice.put(path, "").await.expect(201);
        let granted = alice.locking(path, "exclusive").header("Depth", "0").header("Timeout", "Second-600");
        let granted = granted.gives(200).await.text();
        let granted = roxmltree::Document::parse(&granted).unwrap();
        let element = granted.descendants().find(|node| node.has_tag_name(("DAV:", "locktoken"))).unwrap();
        lock = format!("<{}>", element.first_element_child().unwrap().text().unwrap());
        let put = alice.request("PUT", path).holding(&lock).header("X-Expected-Entity-Length", 10);
        SlowUpload::begin(put, "0123456789").finish().await.expect(204);
        if path.contains("._") {
            alice.request("UNLOCK", path).header("Lock-Token", &lock).gives(204).await;
        }
    }
    alice.put("/m/existing.txt", "old").await.expect(201);
    alice.transfer("MOVE", "/m/Bücher.txt", "/m/existing.txt").holding(&lock).gives(204).await;
    alice.transfer("MOVE", "/m/._Bücher.txt", "/m/._existing.txt").gives(201).await;

    let resumed = alice.request("GET", "/m/existing.txt").header("Range", "bytes=6-");
    assert_eq!(
        resumed.header("If-Range", alice.modified("/m/existing.txt").await).gives(206).await.text(),
        "6789"
    );
    assert_eq!(alice.list("/m/").await, ["existing.txt"]);
}

#[tokio::test]
async fn davfs2_creates_by_lock_and_uploads_on_a_condition() {
    for kind in Kind::ALL {
        let (_node, alice, _place) = start(kind, "").await;
        let create = || alice.locking("/m/f", "exclusive").header("If-None-Match", "*").header("Depth", "0");
        let created = create().gives(201).await;
        let (lock, empty) = (token(&created), created.header("etag"));
        assert_eq!(alice.request("HEAD", "/m/f").gives(200).await.header("etag"), empty);
        let upload = || {
            let tagged = format!("<{}> ({lock})", alice.url("/m/f"));
            alice.request("PUT", "/m/f").header("If", tagged).header("If-Match", empty).body("content")
        };
        let stored = upload().gives(204).await;
        upload().gives(412).await;
        let refreshed = alice.request("LOCK", "/m/f").holding(&lock).gives(200).await;
        assert_eq!(refreshed.header("etag"), stored.header("etag"));
        alice.request("UNLOCK", "/m/f").header("Lock-Token", &lock).gives(204).await;
        create().gives(412).await;
        alice.request("GET", "/m/f").header("If-None-Match", stored.header("etag")).gives(304).await;
    }
}
