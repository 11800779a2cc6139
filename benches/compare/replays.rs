//! Replays of Explorer and Finder copying small files, one after another.

use crate::bucket::Bucket;
use crate::support::{Client, LOCK, Sending};

const TIMES: &str = r#"<D:propertyupdate xmlns:D="DAV:" xmlns:Z="urn:schemas-microsoft-com:"><D:set><D:prop>
<Z:Win32CreationTime>Mon, 02 Mar 2020 10:00:00 GMT</Z:Win32CreationTime>
<Z:Win32LastAccessTime>Mon, 02 Mar 2020 10:00:00 GMT</Z:Win32LastAccessTime>
<Z:Win32LastModifiedTime>Mon, 02 Mar 2020 10:00:00 GMT</Z:Win32LastModifiedTime>
<Z:Win32FileAttributes>00000020</Z:Win32FileAttributes></D:prop></D:set></D:propertyupdate>"#;
const FILES: usize = 200;
const CONTENT: &[u8] = &[7; 4096];

/// What a client sends between LOCK and UNLOCK, and whether it first probes for `._name`.
pub struct Replay {
    while_locked: &'static [&'static str],
    probes_for_forks: bool,
}

pub const EXPLORER: Replay =
    Replay { while_locked: &["PROPPATCH", "HEAD", "PUT", "PROPPATCH"], probes_for_forks: false };
pub const FINDER: Replay = Replay { while_locked: &["PUT"], probes_for_forks: true };

/// The two writes of each file that no gateway can leave out.
pub async fn store_directly(bucket: &Bucket, folder: &str) {
    for number in 0..FILES {
        for content in [&[], CONTENT] {
            bucket.put(&format!("{folder}/{number}.txt"), content.into()).await;
        }
    }
}

impl Replay {
    pub async fn copy_into(&self, client: &Client, folder: &str) {
        client.mkcol(folder).await.expect(201);
        for number in 0..FILES {
            let path = format!("{folder}/{number}.txt");
            client.propfind(&path, "0").await.expect(404);
            client.put(&path, "").await.expect(201);
            if self.probes_for_forks {
                client.propfind(&format!("{folder}/._{number}.txt"), "0").await.expect(404);
            }
            let lock = client.request("LOCK", &path).body(LOCK).reply().await.expect(200);
            let token = lock.header("lock-token");
            for &method in self.while_locked {
                let request = client.request(method, &path).header("If", format!("({token})"));
                let request = match method {
                    "PROPPATCH" => request.body(TIMES),
                    "PUT" => request.body(CONTENT),
                    _ => request,
                };
                let reply = request.reply().await;
                assert!(reply.status < 300, "{method}: {reply:?}");
            }
            client.request("UNLOCK", &path).header("Lock-Token", token).reply().await.expect(204);
        }
    }
}
