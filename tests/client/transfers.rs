//! Times, checksums and resumed uploads, through a relay that plays a bad line.

use std::fs::File;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use bytes::Bytes;
use http::{Request, Response};
use parking_lot::Mutex;

use crate::support::{Client, Kind, Mock, Node, Place, Sending, Setup, eventually, mock};
use crate::user::{Ended, User, answer};

const MIB: usize = 1 << 20;

#[derive(Default)]
struct Line {
    cap: Option<usize>,
    /// After so many bytes have gone up, requests with a body get this status.
    fails_after: Option<(usize, u16)>,
    flips_bit_in: Option<&'static str>,
    sent: usize,
}

struct World {
    node: Node,
    relay: Mock,
    line: Arc<Mutex<Line>>,
    alice: User,
    password: String,
    _place: Place,
}

impl World {
    async fn new() -> Self {
        let (place, alice, line) = (Place::new(Kind::Local), User::alice(), Arc::<Mutex<Line>>::default());
        let node = Setup::with_own_identity().start(&place.mount("/m")).await;
        let password = alice.run(&["login", &node.url(), "--no-session"]).await.ok();
        let (shared, client) = (line.clone(), node.anonymous());
        let relay = mock(move |request| forward(shared.clone(), client.clone(), request)).await;
        Self { node, relay, line, alice, password, _place: place }
    }

    /// `~` stands for the mount.
    fn command(&self, line: &str) -> tokio::process::Command {
        let line = line.replace('~', &format!("{}/m", self.relay.url));
        let mut command = self.alice.command(&line.split(' ').collect::<Vec<_>>());
        command.env("FEDAV_PASSWORD", &self.password);
        command
    }

    async fn run(&self, line: &str) -> Ended {
        Ended::of(&mut self.command(line)).await
    }

    fn write(&self, name: &str, length: usize) -> Vec<u8> {
        let content = rand::random::<[u8; 31]>().repeat(length / 31);
        self.alice.write(name, &content);
        content
    }
}

async fn forward(line: Arc<Mutex<Line>>, node: Client, request: Request<Bytes>) -> Response<Bytes> {
    let (head, body) = request.into_parts();
    let flips =
        line.lock().flips_bit_in.filter(|_| !head.uri.path().contains("/api/")) == Some(head.method.as_str());
    let garbled = |body: Bytes| match flips && body.len() > 900 {
        true => [&[!body[0]], &body[1..]].concat().into(),
        false => body,
    };
    if matches!(head.method.as_str(), "PUT" | "PATCH") {
        let mut line = line.lock();
        if line.cap.is_some_and(|cap| body.len() > cap) {
            return answer(413, &[], "");
        } else if let Some((_, status)) = line.fails_after.filter(|(bytes, _)| line.sent >= *bytes) {
            return answer(status, &[], "");
        }
        line.sent += body.len();
    }
    let request = node.http.request(head.method, format!("{}{}", node.origin, head.uri));
    let reply = request.headers(head.headers).body(garbled(body)).reply().await;
    let mut response = answer(reply.status, &[], garbled(reply.body));
    *response.headers_mut() = reply.headers;
    response.headers_mut().remove("transfer-encoding");
    response
}

#[tokio::test]
async fn files_and_folders_keep_their_times_there_and_back() {
    let world = World::new().await;
    world.write("tree/small", 1000);
    world.write("tree/sub/large", 17 * MIB);
    let names = ["/small", "/sub/large", "/sub", ""];
    let time = |index: usize| UNIX_EPOCH + Duration::from_secs(1_000_000_000 + index as u64);
    for (index, name) in names.iter().enumerate() {
        File::open(world.alice.file(&format!("tree{name}"))).unwrap().set_modified(time(index)).unwrap();
    }
    world.run("put -r tree ~").await.ok();
    world.write("small", 100);
    world.run("put small tree/small ~").await.fails(7, "just sent");
    world.write("twins/caf\u{e9}", 100);
    world.write("twins/cafe\u{301}", 100);
    world.run("put -r twins ~").await.fails(7, "just sent");
    world.run("get -r ~/tree copy").await.ok();
    for (index, name) in names.iter().enumerate() {
        let copy = world.alice.file(&format!("copy{name}"));
        assert_eq!(copy.metadata().unwrap().modified().unwrap(), time(index), "{name}");
    }
}

#[tokio::test]
async fn a_flipped_bit_replaces_no_file_in_either_direction() {
    let world = World::new().await;
    let good = world.write("good", 1000);
    world.run("put good ~/f").await.ok();
    for (method, length) in [("PUT", 1000), ("PATCH", 17 * MIB)] {
        world.line.lock().flips_bit_in = Some(method);
        world.write("new", length);
        world.run("put new ~/f").await.fails(1, "nothing was stored");
        assert_eq!(world.node.alice().get("/m/f").await.body, good);
    }
    world.line.lock().flips_bit_in = Some("GET");
    world.run("get ~/f good").await.fails(1, "checksum");
    world.run("get ~/f -").await.fails(1, "checksum");
    assert!(world.alice.read("good") == good && !world.alice.file("good.fedav-part").exists());
}

#[tokio::test]
async fn an_upload_passes_a_cap_and_goes_on_after_a_break() {
    let world = World::new().await;
    let (mount, small) = (world.node.alice(), world.write("small", 3 * MIB));
    world.line.lock().cap = Some(2 * MIB);
    world.run("put small ~").await.ok();
    assert!(mount.get("/m/small").await.body == small);

    let large = world.write("large", 20 * MIB);
    let broken =
        |status| Line { cap: Some(4 * MIB), fails_after: Some((8 * MIB, status)), ..Line::default() };
    *world.line.lock() = broken(502);
    let mut running = world.command("put large ~").spawn().unwrap();
    let offset = async || mount.get("/.fedav/uploads/").await.json()[0]["offset"].as_u64();
    eventually("two pieces are there", async || offset().await == Some(8 * MIB as u64)).await;
    world.run("put large ~").await.fails(1, "another command is sending");
    running.kill().await.unwrap();
    mount.get("/m/large").await.expect(404);
    world.line.lock().fails_after = None;
    world.run("put large ~").await.ok();
    assert!(mount.get("/m/large").await.body == large);
    assert_eq!(world.line.lock().sent, large.len());

    // A file that has changed since starts again, and its first upload is ended.
    *world.line.lock() = broken(507);
    world.run("put large ~").await.fails(8, "the same command goes on");
    assert!(world.run("uploads ~/large").await.ok().contains(" 8388608 of "));
    let changed = world.write("large", 20 * MIB);
    world.line.lock().fails_after = None;
    world.run("put large ~").await.ok();
    assert!(mount.get("/m/large").await.body == changed && offset().await.is_none());
    world.run("put large ~/missing/f").await.fails(7, "409");
    assert_eq!(std::fs::read_dir(world.alice.file(".local/state/fedav")).unwrap().count(), 0);

    *world.line.lock() = broken(507);
    world.run("put large ~").await.fails(8, "507");
    assert_eq!(world.run("uploads --end ~/other").await.ok(), "");
    world.run("uploads --end ~").await.ok();
    assert!(offset().await.is_none());
}
