//! A large upload by tus-js-client, through nginx.

use std::io::Write;
use std::process::Stdio;

use rand::rngs::SmallRng;
use rand::{RngCore, SeedableRng};
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::nodes::pair;
use crate::servers::Balancer;
use crate::support::{Node, Sending, rig};

const ALICE: &str = "alice@alpha.example";
const SIZE: u64 = 1 << 30;
const CAP: u64 = 100_000_000;
const PIECE: u64 = 90_000_000;

#[tokio::test]
async fn a_gibibyte_passes_a_cap_and_the_death_of_a_node() {
    let (mut nodes, _place) = pair(&rig::empty_postgres(), "transfers.takeover = '6s'").await;
    let balancer = Balancer::with_cap(&nodes.each_ref(), CAP).await;
    let (mut file, mut sha256) = (tempfile::NamedTempFile::new().unwrap(), openssl::sha::Sha256::new());
    let mut block = vec![0; 1 << 20];
    SmallRng::seed_from_u64(1).fill_bytes(&mut block);
    for number in 0..SIZE >> 20 {
        block[..8].copy_from_slice(&number.to_le_bytes());
        sha256.update(&block);
        file.write_all(&block).unwrap();
    }
    let (alice, mut client) = (balancer.user(ALICE), tokio::process::Command::new("node"));
    client.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cluster/upload.mjs")).arg(file.path());
    client.args([alice.url("/files/"), format!("{ALICE}:{}", rig::password(ALICE)), PIECE.to_string()]);
    let mut client = client.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
    let mut lines = BufReader::new(client.stdout.take().unwrap()).lines();

    // Each node takes some pieces first, so that its peak of memory is that of its work.
    let peak = |node: &Node| node.memory_kib("VmHWM") >> 10;
    assert_eq!(lines.next_line().await.unwrap().unwrap(), "midway");
    let early_peaks = nodes.each_ref().map(peak);
    // nginx takes turns, so the sixth piece is with the node that has answered two.
    let patches = async |node: &Node| node.metric("fedav_requests_total{method=\"PATCH\"").await;
    let busy = usize::from(patches(&nodes[0]).await > patches(&nodes[1]).await);
    nodes[busy].server.kill();
    drop(client.stdin.take());
    let summary = lines.next_line().await.unwrap().unwrap();
    assert!(client.wait().await.unwrap().success());
    let [sent, breaks] = serde_json::from_str::<[u64; 2]>(&summary).unwrap();
    let (early, late) = (early_peaks[1 - busy], peak(&nodes[1 - busy]));
    println!(
        "{} MiB sent twice after {breaks} breaks; the peak went from {early} to {late} MiB",
        (sent - SIZE) >> 20
    );
    assert!(breaks > 0 && sent - SIZE < PIECE && late < early + 48);

    let head = nodes[1 - busy]
        .alice()
        .request("HEAD", "/files/large")
        .header("Want-Digest", "sha-256")
        .reply()
        .await;
    let expected = base64::Engine::encode(&base64::prelude::BASE64_STANDARD, sha256.finish());
    assert_eq!(head.header("digest"), format!("sha-256={expected}"));
    alice.delete("/files/large").await.expect(204);
}
