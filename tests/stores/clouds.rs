//! The clouds as their documentation has them. Where the rig's stores differ, the proxy plays their part.

use std::time::{Duration, Instant};

use bytes::Bytes;
use http::Response;

use crate::common::{CLOUDS, MIB, SMALL_PARTS, Watched, await_empty_journal, check, content, signed_in};
use crate::proxy::{Fault, Seen};
use crate::support::{Client, Kind, Place, Sending, Server, Setup, eventually, mock, rig, unique_name};

const CUSTOMER_KEY: &str = "MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY=";

fn complaint(status: u16, code: &str, message: &str) -> Fault {
    Fault::Answer(status, &[], format!("<Error><Code>{code}</Code><Message>{message}</Message></Error>"))
}

/// A folder with a file of no bytes, one part and two parts is made, renamed, read and deleted.
async fn work_through(client: &Client) {
    client.mkcol("/m/d").await.expect(201);
    for size in [0, 100, 5 * MIB + 1] {
        client.put(&format!("/m/d/{size}"), content(1, size)).await.expect(201);
    }
    client.put("/m/d/100", content(2, 100)).await.expect(204);
    client.rename("/m/d", "/m/e").await.expect(201);
    for (seed, size) in [(1, 0), (2, 100), (1, 5 * MIB + 1)] {
        assert!(client.get(&format!("/m/e/{size}")).await.expect(200).body == content(seed, size));
    }
    client.get("/m/e/missing").await.expect(404);
    client.propfind("/m/d", "0").await.expect(404);
    client.delete("/m/e").await.expect(204);
}

/// A new bucket on Ceph.
async fn own_bucket(headers: &[(&str, &str)]) -> (Watched, String) {
    let mut place = Place::new(Kind::S3);
    place.bucket = unique_name().to_lowercase();
    let store = Watched::of(place).await;
    let url = format!("{}/{}", store.direct.endpoint, store.place.bucket);
    store.direct.send("PUT", &url, headers, Bytes::new()).await.expect(200);
    (store, url)
}

#[tokio::test]
async fn a_bucket_with_object_lock_gets_a_checksum_with_every_put() {
    let (store, _) = own_bucket(&[("x-amz-bucket-object-lock-enabled", "true")]).await;
    // Ceph 16 has the lock, but not AWS's demand.
    let demand = complaint(400, "InvalidRequest", "Content-MD5 is required with Object Lock");
    store.proxy.fail(|seen| seen.is_upload() && seen.header("content-md5").is_none(), demand);
    work_through(&signed_in(&(SMALL_PARTS.to_owned() + &store.mount("", ""))).await.1).await;
}

#[tokio::test]
async fn a_key_that_would_go_unused_stops_the_start() {
    let store = Watched::new(Kind::S3).await;
    for (options, words) in [
        ("sse_kms_key_id = 'first',".into(), "options.sse_kms_key_id: would go unused"),
        ("server_side_encryption = 'AES256', aws_sse_kms_key_id = 'first',".into(), "= \"aws:kms\""),
        (format!("sse_customer_key_base64 = '{CUSTOMER_KEY}',"), "server_side_encryption = \"sse-c\""),
        ("server_side_encryption = 'sse-c', sse_customer_key_base64 = 'c2hvcnQ=',".into(), "32 bytes"),
    ] {
        let setup = Setup::new();
        setup.write_config(&store.mount(&options, ""));
        let output = setup.command(&["serve"]).output().unwrap();
        let report = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && report.contains(words), "{report}");
    }
}

#[tokio::test]
async fn encryption_and_checksum_options_reach_every_upload() {
    let customer = format!("server_side_encryption = 'sse-c', sse_customer_key_base64 = '{CUSTOMER_KEY}',");
    let makes_file: fn(&Seen) -> bool = |seen| {
        let is_put = seen.method == "PUT" && !seen.is_part() && !seen.target.ends_with('/');
        is_put || seen.target.contains("?uploads")
    };
    for (kind, options, header, applies) in [
        (Kind::S3, customer, "x-amz-server-side-encryption-customer-key-md5", makes_file),
        (
            Kind::S3,
            "server_side_encryption = 'aws:kms', sse_kms_key_id = 'first',".into(),
            "x-amz-server-side-encryption-aws-kms-key-id",
            makes_file,
        ),
        (Kind::S3, "checksum_algorithm = 'crc64nvme',".into(), "x-amz-checksum-crc64nvme", Seen::is_upload),
    ] {
        let store = Watched::new(kind).await;
        let (_node, client) =
            signed_in(&(format!("{SMALL_PARTS}memory = '1 MiB'\n") + &store.mount(&options, ""))).await;
        work_through(&client).await;
        let uploads: Vec<_> = store.proxy.take().into_iter().filter(applies).collect();
        assert!(uploads.len() >= 4 && uploads.iter().all(|seen| seen.header(header).is_some()), "{options}");
    }
}

#[tokio::test]
async fn md5_is_left_out_only_once_the_store_has_confirmed_another_checksum() {
    let store = Watched::new(Kind::S3).await;
    let (_node, client) = signed_in(&store.mount("checksum_algorithm = 'crc64nvme',", "")).await;
    for (confirms, has_md5) in [(false, true), (true, true), (true, false)] {
        store.proxy.fail(move |_| confirms, Fault::Header("x-amz-checksum-crc64nvme", "rosUhgp5mIg="));
        assert!(client.put("/m/file", "123456789").await.status < 300);
        let upload = store.proxy.take().pop().unwrap();
        assert_eq!(upload.header("x-amz-checksum-crc64nvme"), Some("rosUhgp5mIg="));
        assert_eq!(upload.header("content-md5").is_some(), has_md5);
    }
}

/// Azurite has no customer keys, so the proxy answers.
#[tokio::test]
async fn azure_is_sent_the_customer_key() {
    let store = Watched::new(Kind::Azure).await;
    let (_node, client) = signed_in(
        &(SMALL_PARTS.to_owned() + &store.mount(&format!("encryption_key = '{CUSTOMER_KEY}',"), "")),
    )
    .await;
    store.proxy.fail(|seen| seen.method == "PUT", Fault::Answer(201, &[("etag", "\"0x1\"")], String::new()));
    client.put("/m/small", "x").await.expect(201);
    client.put("/m/large", content(1, 5 * MIB + 1)).await.expect(201);
    let puts: Vec<_> = store.proxy.take().into_iter().filter(|seen| seen.method == "PUT").collect();
    let digests: Vec<_> = puts.iter().map(|put| put.header("x-ms-encryption-key-sha256")).collect();
    assert_eq!(digests, [Some("PrG9Q5lH63YpmOVmzMLgmceREYsvQFecxPfaK1Bht/k="); 4]);
}

#[tokio::test]
async fn a_throttled_upload_goes_on_and_each_attempt_is_signed_anew() {
    for (kind, throttle) in CLOUDS.into_iter().zip([(503, "SlowDown"), (429, ""), (503, "ServerBusy")]) {
        let (store, _node, client) = Watched::mounted(kind, SMALL_PARTS).await;
        let mut since = None;
        store.proxy.inject(move |seen| {
            // Longer than any other failure is endured.
            let is_throttled =
                seen.is_part() && since.get_or_insert_with(Instant::now).elapsed() < Duration::from_secs(5);
            if is_throttled { Fault::Error(throttle.0, throttle.1) } else { Fault::None }
        });
        client.put("/m/file", content(1, 5 * MIB + 1)).await.expect(201);
        let parts: Vec<_> = store.proxy.take().into_iter().filter(Seen::is_part).collect();
        let same: Vec<_> = parts.iter().filter(|part| part.target == parts[0].target).collect();
        assert!(
            kind == Kind::Gcs
                || same[0].header("authorization") != same[same.len() - 1].header("authorization")
        );
        assert!(store.direct.get("file").await == content(1, 5 * MIB + 1));
        store.direct.clear().await;
    }
}

#[tokio::test]
async fn an_outage_is_not_outwaited_and_only_a_changes_look_ups_outwait_throttling() {
    let (store, _node, client) = Watched::mounted(Kind::S3, "[transfers]\nstore_timeout = '1s'\n").await;
    store.proxy.fail(|_| true, Fault::Error(503, "ServiceUnavailable"));
    client.put("/m/file", "").await.expect(503);
    assert_eq!(store.proxy.take().len(), 7);
    store.proxy.fail_first(7, |_| true, Fault::Error(503, "SlowDown"));
    client.put("/m/file", "").await.expect(201);
    store.proxy.fail_first(7, Seen::is_listing, Fault::Error(503, "SlowDown"));
    client.mkcol("/m/folder").await.expect(201);
    store.proxy.fail_first(8, |_| true, Fault::Error(503, "SlowDown"));
    client.get("/m/file").await.expect(503).says("fewer requests");
}

#[tokio::test]
async fn a_conflict_at_the_completion_has_the_client_begin_anew() {
    let (store, node, client) = Watched::mounted(Kind::S3, SMALL_PARTS).await;
    let is_completion = |seen: &Seen| seen.method == "POST" && seen.target.contains("uploadId=");
    store.proxy.fail(is_completion, Fault::Error(409, "ConditionalRequestConflict"));
    client.put("/m/file", content(1, 5 * MIB + 1)).await.expect(503).header("retry-after");
    await_empty_journal(&node).await;
    assert_eq!((store.direct.unfinished_uploads().await, store.direct.keys().await.len()), (0, 0));
}

#[tokio::test]
async fn azures_snapshots_are_named_and_other_tools_blocks_are_no_obstacle() {
    let (store, _node, client) = Watched::mounted(Kind::Azure, SMALL_PARTS).await;
    let put = async |key, query, body: &'static str| {
        store
            .direct
            .send("PUT", &format!("{}?{query}", store.direct.url(key)), &[], body.into())
            .await
            .expect(201)
    };
    store.direct.fill(["kept", "busy"]).await;
    put("kept", "comp=snapshot", "").await;
    client.delete("/m/kept").await.expect(409).says("snapshots");
    client.rename("/m/kept", "/m/moved").await.expect(207).says("snapshots");
    client.put("/m/kept", "newer").await.expect(204);
    for name in ["busy", "new"] {
        put(name, "comp=block&blockid=MDAwMDAx", "another tool's").await;
        assert!(client.put(&format!("/m/{name}"), content(1, 11 * MIB)).await.status < 300);
        assert!(store.direct.get(name).await == content(1, 11 * MIB));
    }
    store.direct.clear().await;
}

#[tokio::test]
async fn keys_that_are_limited_to_a_prefix_do_all_that_users_do() {
    let (store, url) = own_bucket(&[]).await;
    let (bucket, prefix) = (&store.place.bucket, &store.place.prefix);
    let allow = |actions: &[&str], resource: String, condition| {
        let principal = serde_json::json!({ "AWS": ["arn:aws:iam:::user/guest"] });
        serde_json::json!({ "Effect": "Allow", "Principal": principal, "Action": actions, "Resource": resource, "Condition": condition })
    };
    let on_objects = ["s3:GetObject", "s3:PutObject", "s3:DeleteObject", "s3:AbortMultipartUpload"];
    let policy = serde_json::json!({ "Version": "2012-10-17", "Statement": [
        allow(&["s3:ListBucket"], format!("arn:aws:s3:::{bucket}"), serde_json::json!({ "StringLike": { "s3:prefix": format!("{prefix}/*") } })),
        allow(&on_objects, format!("arn:aws:s3:::{bucket}/{prefix}/*"), serde_json::json!({})),
    ]});
    assert!(
        store.direct.send("PUT", &format!("{url}?policy="), &[], policy.to_string().into()).await.status
            < 300
    );
    let config = SMALL_PARTS.to_owned() + &store.mount("", "").replace(&rig::var("S3_ACCESS_KEY"), "guest");
    let (_node, client) = signed_in(&config).await;
    client.get("/m/missing").await.expect(404);
    work_through(&client).await;
    let (_, report) = check(&config).await;
    assert!(report.contains("missing file works") && !report.contains("FAILED mount"), "{report}");
}

#[tokio::test]
async fn an_archived_file_says_so() {
    let (azure, _node, client) = Watched::mounted(Kind::Azure, "").await;
    azure.direct.put_with("file", "cold", &[("x-ms-access-tier", "Archive")]).await;
    let (s3, _node, other) = Watched::mounted(Kind::S3, "").await;
    s3.direct.fill(["file"]).await;
    s3.proxy.fail(|seen| !seen.is_look(), Fault::Error(403, "InvalidObjectState"));
    for client in [client, other] {
        client.get("/m/file").await.expect(403).says("archive").says("restore");
        client.rename("/m/file", "/m/moved").await.expect(403).says("archive");
    }
}

#[tokio::test]
async fn wrong_keys_regions_and_secrets_name_what_to_change() {
    let [s3, azure, elsewhere] =
        futures::future::join_all([Kind::S3, Kind::Azure, Kind::S3].map(Watched::new))
            .await
            .try_into()
            .ok()
            .unwrap();
    let moved = "<Error><Code>PermanentRedirect</Code></Error>".into();
    elsewhere.proxy.fail(|_| true, Fault::Answer(301, &[("x-amz-bucket-region", "eu-north-1")], moved));
    let expired = r#"{"error":"invalid_client","error_description":"AADSTS7000222: The keys are expired."}"#;
    let entra =
        mock(move |_| async move { Response::builder().status(401).body(expired.into()).unwrap() }).await;
    let application =
        format!("client_id = 'c', client_secret = 's', tenant_id = 't', authority_host = '{}'", entra.url);
    let account_key = format!("account_key = '{}'", rig::var("AZURE_KEY"));
    for (mount, words) in [
        (s3.mount("", "").replace(&rig::var("S3_ACCESS_KEY"), "unknown"), "options.access_key_id"),
        (s3.mount("", "").replace(&rig::var("S3_SECRET_KEY"), "wrong"), "options.secret_access_key"),
        (s3.mount("", "").replace("s3://one", "s3://absent"), "no such bucket"),
        (elsewhere.mount("", ""), "options.region = \"eu-north-1\""),
        (azure.mount("", "").replace(&account_key, "account_key = 'd3Jvbmc='"), "options.account_key"),
        (
            azure.mount("", "").replace(&account_key, &application),
            "expired; make a new one for options.client_secret",
        ),
    ] {
        signed_in(&mount).await.1.get("/m/file").await.expect(503).says(words);
        let (passed, report) = check(&mount).await;
        assert!(!passed && report.contains(words), "{report}");
    }
}

#[tokio::test]
async fn a_store_that_wants_quotes_around_an_etag_gets_them() {
    let (store, _node, client) = Watched::mounted(Kind::S3, "").await;
    client.put("/m/file", "first").await.expect(201);
    store.proxy.inject(|seen| match seen.header("if-match") {
        Some(etag) if etag.starts_with('"') => Fault::Answer(200, &[("etag", "\"next\"")], String::new()),
        Some(_) => complaint(400, "InvalidArgument", "Invalid ETag in if-match"),
        None => Fault::None,
    });
    for attempts in [2, 1] {
        store.proxy.take();
        client.put("/m/file", "later").await.expect(204);
        let uploads: Vec<_> = store.proxy.take().into_iter().filter(Seen::is_upload).collect();
        assert!(uploads.len() == attempts && uploads.iter().all(|seen| seen.header("if-match").is_some()));
    }
}

/// `check` names the setting for a store that follows `rule`, and is content once that is made.
async fn check_names(
    store: &Watched,
    setting: &str,
    rule: impl FnMut(&Seen) -> Fault + Send + Clone + 'static,
) {
    store.proxy.inject(rule.clone());
    let (passed, report) = check(&store.mount("", "")).await;
    assert!(!passed && report.contains(setting.split(' ').next().unwrap()), "{report}");
    store.proxy.inject(rule);
    let (_, report) = check(&store.mount("", setting)).await;
    assert!(report.contains("delete works") && !report.contains("FAILED mount"), "{report}");
    assert_eq!((store.direct.keys().await, store.direct.unfinished_uploads().await), (vec![], 0));
}

fn part_number(seen: &Seen) -> Option<u32> {
    seen.target.split_once("partNumber=")?.1.split('&').next()?.parse().ok()
}

#[tokio::test]
async fn check_names_swifts_limit_on_parts_and_r2s_wish_for_equal_ones() {
    let store = Watched::new(Kind::S3).await;
    check_names(&store, "cloud.max_parts = 1000", |seen| match part_number(seen) {
        Some(1001..) => {
            complaint(400, "InvalidArgument", "Part number must be an integer between 1 and 1000")
        }
        _ => Fault::None,
    })
    .await;

    let mut sizes = [None, None, None];
    check_names(&store, "cloud.equal_parts = true", move |seen| {
        if let Some(number @ 1..=3) = part_number(seen) {
            sizes[number as usize - 1] = seen.header("content-length").map(str::to_owned);
        }
        let is_uneven = seen.method == "POST" && sizes[2].is_some() && sizes[0] != sizes[1];
        let refusal = complaint(400, "InvalidPart", "All non-trailing parts must have the same length.");
        if is_uneven { refusal } else { Fault::None }
    })
    .await;
}

#[tokio::test]
async fn check_names_an_unknown_kms_key_and_etags_that_are_no_md5() {
    let store = Watched::new(Kind::S3).await;
    let (_, report) =
        check(&store.mount("server_side_encryption = 'aws:kms', sse_kms_key_id = 'third',", "")).await;
    assert!(report.contains("correct options.sse_kms_key_id"), "{report}");
    let other = Fault::Header("etag", "\"0123456789abcdef0123456789abcdef\"");
    check_names(&store, "cloud.trust_md5 = false", move |seen| {
        if seen.method == "GET" { other.clone() } else { Fault::None }
    })
    .await;
}

#[tokio::test]
async fn an_interrupted_check_leaves_nothing() {
    let (store, setup) = (Watched::new(Kind::S3).await, Setup::new());
    setup.write_config(&store.mount("", ""));
    store.proxy.fail(Seen::is_part, Fault::Stall);
    let mut check = Server::spawn(&mut setup.command(&["check"]), &setup.folder().join("log"));
    store.proxy.await_request(Seen::is_part).await;
    check.signal(rustix::process::Signal::INT);
    eventually("it ends", async || check.exit_status().is_some()).await;
    assert_eq!((store.direct.keys().await, store.direct.unfinished_uploads().await), (vec![], 0));
}

#[tokio::test]
async fn a_store_whose_listings_lag_is_asked_by_head() {
    let store = Watched::new(Kind::S3).await;
    let empty = Fault::Answer(200, &[], "<ListBucketResult/>".into());
    check_names(&store, "cloud.look_up = 'head'", move |seen| {
        if seen.is_listing() { empty.clone() } else { Fault::None }
    })
    .await;

    let (_node, client) =
        signed_in(&(SMALL_PARTS.to_owned() + &store.mount("", "cloud.look_up = 'head'"))).await;
    store.direct.fill(["file", "folder/"]).await;
    assert_eq!(client.list("/m").await, [""; 0]);
    client.get("/m/file").await.expect(200);
    client.request("PUT", "/m/file").header("If-None-Match", "*").reply().await.expect(412);
    client.rename("/m/file", "/m/folder/file").await.expect(201);
    store.proxy.heal();
    work_through(&client).await;
}

#[tokio::test]
async fn check_warns_of_folders_that_stay_listed_and_of_checksums_that_are_ignored() {
    let store = Watched::new(Kind::S3).await;
    store.proxy.inject(|seen| {
        let prefix = seen.target.split_once("prefix=").and_then(|(_, rest)| rest.split('&').next());
        match prefix.filter(|prefix| prefix.ends_with("-gone")).map(|prefix| prefix.replace("%2F", "/")) {
            Some(folder) => {
                let listed = format!("<CommonPrefixes><Prefix>{folder}/</Prefix></CommonPrefixes>");
                Fault::Answer(200, &[], format!("<ListBucketResult>{listed}</ListBucketResult>"))
            }
            None if seen.header("content-md5").is_some_and(|md5| md5.starts_with("AAAAAAAA")) => {
                Fault::Answer(200, &[], String::new())
            }
            None => Fault::None,
        }
    });
    let (_, report) = check(&store.mount("", "")).await;
    assert!(
        report.contains("NoncurrentVersionExpiration") && report.contains("wrong Content-MD5"),
        "{report}"
    );
}

#[tokio::test]
async fn google_is_told_who_pays_and_a_copy_that_it_cannot_finish_goes_through_fedav() {
    let store = Watched::new(Kind::Gcs).await;
    check_names(&store, "cloud.billing_project = 'physics'", |seen| {
        match seen.header("x-goog-user-project") {
            Some("physics") => Fault::None,
            _ => Fault::Error(400, "UserProjectMissing"),
        }
    })
    .await;

    let (_node, client) =
        signed_in(&("[transfers]\nstore_timeout = '2s'\n".to_owned() + &store.mount("", ""))).await;
    store.direct.fill(["0"]).await;
    for (step, fault) in [Fault::Stall, complaint(413, "UploadTooLarge", "")].into_iter().enumerate() {
        store.proxy.fail(Seen::is_copy, fault);
        client.rename(&format!("/m/{step}"), &format!("/m/{}", step + 1)).await.expect(201);
    }
    assert_eq!(store.direct.files().await, [("2".into(), "0".into())].into());
}
