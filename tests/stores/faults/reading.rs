//! What readers see while the stores are faulty.

use std::collections::BTreeSet;

use bytes::Bytes;
use percent_encoding::percent_decode_str;

use super::change::{Files, below};
use crate::support::Client;

/// A listing may fail, which gives false, but one that ends must be true.
pub async fn list(client: Client, tree: &str, files: &Files) -> Result<bool, String> {
    let Ok(reply) = client.request("PROPFIND", tree).header("Depth", "1").send().await else {
        return Ok(false);
    };
    let listed = match (reply.status().as_u16(), reply.text().await) {
        (207, Ok(text)) => listed_files(&text),
        (404, _) => BTreeSet::new(),
        (207 | 503, _) => return Ok(false),
        (status, _) => return Err(format!("a listing gave {status}")),
    };
    let members = below(files, tree).map(|(rest, _)| format!("{tree}{rest}"));
    let expected: BTreeSet<_> = members.filter(|path| !path.contains("/sub/")).collect();
    if listed == expected { Ok(true) } else { Err(format!("{listed:?} was listed, and not {expected:?}")) }
}

fn listed_files(listing: &str) -> BTreeSet<String> {
    let document = roxmltree::Document::parse(listing).unwrap();
    let hrefs = document
        .descendants()
        .filter(|node| node.has_tag_name(("DAV:", "href")))
        .filter_map(|node| node.text());
    hrefs
        .filter(|href| !href.ends_with('/'))
        .map(|href| percent_decode_str(href).decode_utf8().unwrap().into())
        .collect()
}

/// A reader during the change gets one of the versions, or an error.
pub async fn read_one_of(client: Client, path: String, versions: [Option<Bytes>; 2]) -> Result<(), String> {
    if versions == [None, None] {
        return Ok(());
    }
    let Ok(reply) = client.request("GET", &path).send().await else { return Ok(()) };
    let seen = match (reply.status().as_u16(), reply.bytes().await) {
        (200, Ok(body)) => Some(body),
        (404, _) => None,
        (200 | 503, _) => return Ok(()),
        (status, _) => return Err(format!("a reader got {status}")),
    };
    if versions.contains(&seen) {
        Ok(())
    } else {
        Err(format!("a reader got {:?} bytes of no version", seen.map(|body| body.len())))
    }
}
