//! Folders as ZIP archives, and searching them by name.

use std::process::Command;

use tokio::io::{AsyncSeekExt, AsyncWriteExt};

use crate::common::{MIB, Watched, content, signed_in};
use crate::proxy::Fault;
use crate::support::{Kind, Place, Sending, run};
use crate::undo::make;

#[tokio::test]
async fn a_folder_or_a_choice_of_its_members_is_one_archive() {
    for kind in Kind::ALL {
        let place = Place::new(kind);
        let (_node, alice) = signed_in(&place.mount("/m")).await;
        make(&alice, &["/m/Größe/", "/m/Größe/a b", "/m/Größe/empty/", "/m/Größe/sub/", "/m/Größe/sub/語"])
            .await;
        alice.request("PUT", "/m/Größe/old").header("X-OC-Mtime", "1000000001").reply().await.expect(201);
        let names = async |query| Vec::from_iter(alice.unzip("/m/Größe/", query).await.into_keys());
        assert_eq!(names("").await, ["a b", "old", "sub/語"], "{kind:?}");
        assert_eq!(names("&name=a+b&name=sub").await, ["a b", "sub/語"]);
        assert_eq!(names("&except=sub").await, ["a b", "old"]);
        assert_eq!(alice.unzip("/", "").await["m/Größe/sub/語"], "/m/Größe/sub/語");
        alice.ask("GET", "/m/Größe/", "download=zip&name=typo").await.expect(404).says("typo");
        alice.ask("GET", "/m/none/", "download=zip").await.expect(404);
        assert_eq!(
            alice.ask("GET", "/m/Größe/a b", "download=zip&search=x").await.expect(200).text(),
            "/m/Größe/a b"
        );

        let reply = alice.ask("GET", "/m/Größe", "download=zip").await.expect(200);
        assert_eq!(reply.header("content-disposition"), "attachment; filename*=UTF-8''Gr%C3%B6%C3%9Fe.zip");
        let scratch = tempfile::tempdir().unwrap();
        std::fs::write(scratch.path().join("all.zip"), reply.body).unwrap();
        run(Command::new("unzip")
            .arg("all.zip")
            .env("TZ", "XYZ-5")
            .env("LC_ALL", "C.UTF-8")
            .current_dir(&scratch));
        assert!(scratch.path().join("empty").is_dir() && scratch.path().join("sub/語").is_file());
        assert_eq!(
            run(Command::new("stat").args(["-c", "%Y", "old"]).current_dir(&scratch)).trim(),
            "1000000001"
        );
    }
}

#[tokio::test]
async fn a_failure_breaks_the_archive() {
    let (store, _node, alice) = Watched::mounted(Kind::S3, "").await;
    make(&alice, &["/m/a", "/m/..\\..\\b"]).await;
    alice.put("/m/z", content(1, 3 * MIB)).await.expect(201);
    assert!(alice.unzip("/m/", "&except=z").await.contains_key("..＼..＼b"));
    for fault in [Fault::Error(403, "AccessDenied"), Fault::Error(404, "NoSuchKey"), Fault::CutBody] {
        store.proxy.fail(|seen| seen.method == "GET" && seen.target.ends_with("/z"), fault);
        let reply = alice.request("GET", "/m/").query(&[("download", "zip")]);
        let body = async { reply.send().await?.error_for_status()?.bytes().await };
        assert!(body.await.is_err_and(|error| !error.is_status()));
    }
    store.proxy.fail(|_| true, Fault::Error(500, "InternalError"));
    alice.ask("GET", "/m/", "download=zip").await.expect(503);
}

/// One file is past 4 GiB, and the others begin past that mark too.
#[tokio::test]
async fn ten_thousand_files_and_five_gibibytes_stream_in_level_memory() {
    let place = Place::new(Kind::Local);
    std::fs::File::create(place.folder().join("large")).unwrap().set_len(5 << 30).unwrap();
    for number in 0..9999 {
        std::fs::create_dir_all(place.folder().join(format!("{}", number % 100))).unwrap();
        std::fs::write(place.folder().join(format!("{}/{number}", number % 100)), content(number, 1000))
            .unwrap();
    }
    let (node, alice) = signed_in(&place.mount("/m")).await;
    let (before, archive) = (node.memory_kib("VmHWM"), tempfile::NamedTempFile::new().unwrap());
    let mut reply = alice.request("GET", "/m/").query(&[("download", "zip")]).send().await.unwrap();
    let mut file = tokio::fs::File::create(&archive).await.unwrap();
    while let Some(chunk) = reply.chunk().await.unwrap() {
        // Holes spare the disk.
        if chunk.len() <= MIB && chunk[..] == ZEROS[..chunk.len()] {
            file.seek(std::io::SeekFrom::Current(chunk.len() as i64)).await.unwrap();
        } else {
            file.write_all(&chunk).await.unwrap();
        }
    }
    file.flush().await.unwrap();
    let grown = node.memory_kib("VmHWM") - before;
    println!("the peak grew by {} MiB, from {}", grown >> 10, before >> 10);
    assert!(grown < 40 << 10);
    let report = run(Command::new("unzip").arg("-t").arg(archive.path()));
    assert_eq!(report.lines().filter(|line| line.ends_with("OK")).count(), 10_100);
}

static ZEROS: [u8; MIB] = [0; MIB];

#[tokio::test]
async fn a_search_finds_names_at_any_depth_whatever_their_case_and_accents() {
    let place = Place::new(Kind::S3);
    let (_node, alice) = signed_in(&place.mount("/m")).await;
    make(&alice, &["/m/a/", "/m/a/Re\u{301}sumé 2026.pdf", "/m/resume/", "/m/resume/other"]).await;
    assert_eq!(alice.search("/", "RESUME").await, ["/m/a/Re\u{301}sumé 2026.pdf", "/m/resume"]);
    assert_eq!(alice.search("/m/a", "pdf+r%C3%A9s").await.len(), 1);
    assert_eq!(alice.search("/m/a", ".*").await.len(), 0);
    alice.ask("GET", "/m/", "search=+").await.expect(400);
    alice.ask("GET", "/m/none/", "search=a").await.expect(404);

    let many = Place::new(Kind::Local);
    (0..1001).for_each(|number| std::fs::write(many.folder().join(format!("n{number}")), "").unwrap());
    let (_node, alice) = signed_in(&many.mount("/m")).await;
    let text = alice.ask("GET", "/m/", "search=n").await.says("\"more\":true").text();
    assert_eq!(text.lines().count(), 1001);
}
