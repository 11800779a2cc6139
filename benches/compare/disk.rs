//! The comparison on a local disk, whose files are in the page cache.

use std::fs;
use std::process::Command;

use http::Method;

use crate::contender::Contender;
use crate::figures::{Row, Table, is_wanted};
use crate::support::{Kind, Place, Setup, run};
use crate::tools::{curl_with, random_file, wrk};
use crate::web_servers::{apache, nginx};

const SMALL_FILES: usize = 1000;
const LISTED_FILES: usize = 10_000;
const LARGE_MIB: usize = 512;
/// For work that takes well under a second.
const SHORT_ROUNDS: usize = 9;

pub async fn measure() -> Vec<Row> {
    let place = Place::new(Kind::Local);
    let files = place.folder();
    for (folder, count, size) in [("small", SMALL_FILES, 4096), ("many", LISTED_FILES, 1)] {
        fs::create_dir(files.join(folder)).unwrap();
        (0..count).for_each(|number| {
            fs::write(files.join(format!("{folder}/{number:06}")), vec![7; size]).unwrap()
        });
    }
    fs::copy(random_file(LARGE_MIB).path(), files.join("large")).unwrap();
    run(Command::new("chmod").args(["-R", "a+rX"]).arg(files.parent().unwrap()));
    run(Command::new("sync").arg("-f").arg(&files));

    let mut table = Table::new(&["nginx", "Apache", "fedav"]);
    let plain = ["GET 4 KiB, 16 connections", "GET 512 MiB"];
    for (tls, [small, large]) in
        [(false, plain), (true, ["GET 4 KiB, 16 connections, TLS", "GET 512 MiB, TLS"])]
    {
        let setup = if tls { Setup::new().tls() } else { Setup::new() };
        let contenders = [
            nginx(&files, tls).await,
            apache(&files, tls).await,
            Contender::fedav_with(setup, "", &place, "").await,
        ];
        let requests = async |column: usize| {
            let urls = contenders[column].numbered_urls(&Method::GET, "small", SMALL_FILES).await;
            wrk("GET", &urls, contenders[column].needs_login())
        };
        table.measure(small, "requests/s", 3, requests).await;
        let download = async |column: usize| {
            let url = contenders[column].url(Method::GET, "large").await;
            let (bytes, seconds) =
                curl_with(&url, None, contenders[column].needs_login(), &["--http1.1"]).await;
            assert_eq!(bytes, (LARGE_MIB as u64) << 20);
            bytes as f64 / 1e6 / seconds
        };
        table.measure(large, "MB/s", SHORT_ROUNDS, download).await;
        if !tls && is_wanted("PROPFIND") {
            let mut row = table.row("PROPFIND, 10,000 files", "files/s");
            // nginx lists no folders.
            for column in table.turns(SHORT_ROUNDS).filter(|column| *column > 0) {
                row.samples[column]
                    .0
                    .push(LISTED_FILES as f64 / contenders[column].list("many", LISTED_FILES).await);
            }
            table.add(row);
        }
    }
    table.rows
}
