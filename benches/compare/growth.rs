//! Ten times the size, and many transfers at once. Large files go to SeaweedFS, which is on disk.

use std::cell::Cell;
use std::time::Duration;

use futures::future::join_all;
use http::Method;

use crate::bucket::Bucket;
use crate::contender::Contender;
use crate::figures::Samples;
use crate::support::rig::var;
use crate::support::{Kind, Place};
use crate::tools::{curl, random_file, timed};

const FOLDER_FILES: usize = 100;
const UPLOADS: usize = 200;
const UPLOAD_MIB: usize = 16;

pub async fn measure() {
    println!(
        "\n| Work | rclone, s | rclone's peak, MiB | fedav, s | fedav's peak, MiB |\n| --- | --- | --- | --- | --- |"
    );
    let place = Place::new(Kind::S3);
    for files in [10_000, 100_000] {
        let folder = format!("many{files}");
        Bucket::new(&place).fill(&folder, files, 1).await;
        row(&format!("Cold PROPFIND, {files} files"), &place, async |contender| {
            contender.list(&folder, files).await
        })
        .await;
    }

    for files in [10_000, 100_000] {
        let tree = format!("tree{files}");
        let folders = files / FOLDER_FILES;
        for folder in 0..folders {
            Bucket::new(&place).fill(&format!("{tree}/{folder}"), FOLDER_FILES, 1).await;
        }
        row(&format!("Deep PROPFIND, {files} files in {folders} folders"), &place, async |contender| {
            contender.list_to(&tree, "infinity", files + folders).await
        })
        .await;
    }

    let place = on_disk();
    let bucket = Bucket::new(&place);
    for gibibytes in [1, 10] {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(gibibytes << 30).unwrap();
        for (method, upload) in [(Method::PUT, Some(file.path())), (Method::GET, None)] {
            row(&format!("{method} {gibibytes} GiB"), &place, async |contender| {
                let (bytes, seconds) =
                    curl(&contender.url(method.clone(), "large").await, upload, contender.needs_login())
                        .await;
                assert_eq!((bytes, bucket.size("large").await), (gibibytes << 30, gibibytes << 30));
                seconds
            })
            .await;
        }
    }
    bucket.remove("large").await;
}

/// Each figure comes from a new process, so that the peak is this work's own.
async fn row(title: &str, place: &Place, mut work: impl AsyncFnMut(&Contender) -> f64) {
    let mut line = format!("| {title} |");
    for contender in [Contender::rclone(place, false).await, Contender::fedav(place).await] {
        let seconds = work(&contender).await;
        line += &format!(" {seconds:.2} | {} |", contender.server().unwrap().memory_kib("VmHWM") / 1024);
    }
    println!("{line}");
}

/// Without rclone, which holds several parts of each upload and runs the machine out of memory.
pub async fn crowd() {
    let (place, file) = (on_disk(), random_file(UPLOAD_MIB));
    let (bucket, fedav) = (Bucket::new(&place), Contender::fedav(&place).await);
    bucket.fill("crowd", 1, 4096).await;
    let (client, finished) = (fedav.client().unwrap(), Cell::new(false));
    let uploads = async {
        let upload = async |number| {
            curl(&client.url(&format!("/files/crowd/up{number}")), Some(file.path()), true).await
        };
        let seconds = timed(join_all((0..UPLOADS).map(upload))).await.1;
        finished.set(true);
        seconds
    };
    let small = async {
        let mut milliseconds: [Samples; 3] = Default::default();
        while !finished.get() {
            tokio::time::sleep(Duration::from_millis(100)).await;
            let (read, write, direct) = tokio::join!(
                timed(async { client.get("/files/crowd/000000").await.expect(200) }),
                timed(async { assert!(client.put("/files/small", "a").await.status < 300) }),
                timed(bucket.read("crowd/000000")),
            );
            for (samples, seconds) in milliseconds.iter_mut().zip([read.1, write.1, direct.1]) {
                samples.0.push(seconds * 1000.0);
            }
        }
        milliseconds
    };
    let (seconds, [read, write, direct]) = tokio::join!(uploads, small);
    assert_eq!(bucket.list("crowd").await.len(), UPLOADS + 1);
    let peak = fedav.server().unwrap().memory_kib("VmHWM") / 1024;
    println!("\n{UPLOADS} uploads of {UPLOAD_MIB} MiB at once took {seconds:.1} s and at most {peak} MiB.");
    println!("Meanwhile a small GET took {read} ms ({direct} ms directly), and a small PUT {write} ms.");
}

fn on_disk() -> Place {
    let mut place = Place::new(Kind::S3);
    place.endpoint = var("S3FAST_ENDPOINT");
    place
}
