//! A store that speaks S3 and no WebDAV. It is a mock that lists one member a page.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use http::{Request, Response};

use crate::support::mock;
use crate::user::{User, answer};

fn respond(objects: &mut BTreeMap<String, Bytes>, request: Request<Bytes>) -> Response<Bytes> {
    let query: BTreeMap<_, _> =
        url::form_urlencoded::parse(request.uri().query().unwrap_or("").as_bytes()).collect();
    let key = request.uri().path().trim_start_matches("/bucket/").to_owned();
    match request.method().as_str() {
        "GET" if query.contains_key("list-type") => {
            let (prefix, after) =
                (&*query["prefix"], query.get("continuation-token").map_or("", |token| token));
            let names =
                objects.keys().filter_map(|key| key.strip_prefix(prefix)?.split_inclusive('/').next());
            let mut names: BTreeSet<_> = names.filter(|name| *name > after).collect();
            let mut page = String::new();
            if let Some(name) = names.pop_first() {
                page = match objects.get(&format!("{prefix}{name}")) {
                    Some(bytes) => {
                        format!("<Contents><Key>{prefix}{name}</Key><Size>{}</Size></Contents>", bytes.len())
                    }
                    None => format!("<CommonPrefixes><Prefix>{prefix}{name}</Prefix></CommonPrefixes>"),
                };
                if !names.is_empty() {
                    page += &format!("<NextContinuationToken>{name}</NextContinuationToken>");
                }
            }
            answer(
                200,
                &[],
                format!(
                    "<ListBucketResult xmlns='http://s3.amazonaws.com/doc/2006-03-01/'>{page}</ListBucketResult>"
                ),
            )
        }
        "GET" | "HEAD" => {
            objects.get(&key).map_or(answer(404, &[], ""), |bytes| answer(200, &[], bytes.clone()))
        }
        "PUT" => {
            objects.insert(key, request.into_body());
            answer(200, &[], "")
        }
        "DELETE" => {
            objects.remove(&key);
            answer(204, &[], "")
        }
        _ => answer(405, &[], ""),
    }
}

#[tokio::test]
async fn all_four_commands_work_without_webdav() {
    let objects = Arc::new(Mutex::new(BTreeMap::from([("treetop".to_owned(), Bytes::new())])));
    let shared = objects.clone();
    let store = mock(move |request| std::future::ready(respond(&mut shared.lock().unwrap(), request))).await;
    let (alice, tree) = (User::alice(), format!("{}/bucket/tree", store.url));
    for name in ["tree/a", "tree/sub/b", "tree/z"] {
        alice.write(name, name);
    }
    alice.run(&["put", "-r", "tree", &format!("{}/bucket", store.url)]).await.ok();
    assert_eq!(alice.run(&["ls", &tree]).await.ok(), "a\nsub/\nz\n");
    assert!(alice.run(&["ls", "-l", &format!("{tree}/a")]).await.ok().trim_start().starts_with("6 "));
    alice.run(&["get", "-r", &tree, "back"]).await.ok();
    assert_eq!(alice.read("back/sub/b"), b"tree/sub/b");
    alice.run(&["rm", "-r", &tree]).await.ok();
    assert_eq!(Vec::from_iter(objects.lock().unwrap().keys()), ["treetop"]);
    alice.run(&["ls", &tree]).await.fails(5, "does not exist");
}
