//! One typical request of each method, for counting what it costs.

use super::{Client, LOCK, Sending};

/// Each needs what those before it have left.
pub const STEPS: [&str; 13] = [
    "MKCOL",
    "PUT, new",
    "PUT, replacing",
    "GET",
    "HEAD",
    "PROPFIND, a file",
    "PROPFIND, a folder",
    "PROPPATCH",
    "LOCK",
    "UNLOCK",
    "COPY",
    "MOVE",
    "DELETE",
];

const PROPERTY: &str =
    "<propertyupdate xmlns='DAV:'><set><prop><tag xmlns='urn:test'>1</tag></prop></set></propertyupdate>";

/// Makes one of `STEPS` in `folder`. `token` carries a lock from one step to the next.
pub async fn perform(client: &Client, step: &str, folder: &str, token: &mut String) {
    let [file, copy, moved] = ["file", "copy", "moved"].map(|name| format!("{folder}/{name}"));
    let request = match step {
        "MKCOL" => client.request(step, folder),
        "PUT, new" => client.request("PUT", &file).body(vec![1; 2048]),
        "PUT, replacing" => client.request("PUT", &file).body(vec![2; 4096]),
        "PROPFIND, a file" => client.request("PROPFIND", &file).header("Depth", "0"),
        "PROPFIND, a folder" => client.request("PROPFIND", &format!("{folder}/")).header("Depth", "1"),
        "PROPPATCH" => client.request(step, &file).body(PROPERTY),
        "LOCK" => client.request(step, &file).body(LOCK),
        "UNLOCK" => client.request(step, &file).header("Lock-Token", &*token),
        "COPY" => client.transfer(step, &file, &copy),
        "MOVE" => client.transfer(step, &copy, &moved),
        "DELETE" => client.request(step, &moved),
        _ => client.request(step, &file),
    };
    let reply = request.reply().await;
    assert!(reply.status < 300, "{step}: {reply:?}");
    if step == "LOCK" {
        *token = reply.header("lock-token").into();
    }
}
