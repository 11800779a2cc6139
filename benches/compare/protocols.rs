//! Large transfers over both versions of HTTP, with TLS, to and from a local disk.

use bytes::Bytes;
use reqwest::ClientBuilder;

use crate::contender::Contender;
use crate::distance;
use crate::figures::Table;
use crate::support::{Client, Kind, Place, Sending, Setup};
use crate::tools::{curl_with, random_file, timed};

const LARGE_MIB: usize = 512;
/// A gigabit a second.
const DISTANT_LINE: f64 = 125e6;

pub async fn measure() {
    let (place, file) = (Place::new(Kind::Local), random_file(LARGE_MIB));
    std::fs::hard_link(file.path(), place.folder().join("down")).unwrap();
    let fedav = Contender::fedav_with(Setup::new().tls(), "", &place, "").await;
    let (near, far) = (fedav.node().url(), distance::start(&fedav.node().url(), DISTANT_LINE).await);
    let mut table = Table::new(&["HTTP/1.1", "HTTP/2"]);
    for (title, origin, upload, rounds) in [
        ("PUT 512 MiB", &near, Some(file.path()), 9),
        ("GET 512 MiB", &near, None, 9),
        ("PUT 512 MiB, 30 ms away", &far, Some(file.path()), 3),
        ("GET 512 MiB, 30 ms away", &far, None, 3),
    ] {
        let url = format!("{origin}/files/{}", if upload.is_some() { "up" } else { "down" });
        let transfer = async |column: usize| {
            let (bytes, seconds) = curl_with(&url, upload, true, &[["--http1.1", "--http2"][column]]).await;
            assert_eq!(bytes, (LARGE_MIB as u64) << 20);
            if upload.is_some() {
                std::fs::remove_file(place.folder().join("up")).unwrap();
            }
            bytes as f64 / 1e6 / seconds
        };
        table.measure(title, "MB/s", rounds, transfer).await;
    }
    // curl itself takes twice the CPU over HTTP/2, so a second client is asked.
    let content = Bytes::from(std::fs::read(file.path()).unwrap());
    let upload = async |column: usize| {
        let mut client = fedav.client().unwrap().clone();
        let version = [ClientBuilder::http1_only, ClientBuilder::http2_prior_knowledge][column];
        client.http = version(Client::builder()).build().unwrap();
        let (reply, seconds) = timed(client.request("PUT", "/files/up").body(content.clone()).reply()).await;
        reply.expect(201);
        std::fs::remove_file(place.folder().join("up")).unwrap();
        content.len() as f64 / 1e6 / seconds
    };
    table.measure("PUT 512 MiB, by reqwest", "MB/s", 9, upload).await;
}
