//! `GET FOLDER/?search=WORDS`: the names below a folder that hold all the words, as they are found.

use std::sync::Arc;

use futures::{TryStreamExt, stream};
use http::StatusCode;
use serde_json::json;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::listing::{self, Member, Unreadable};
use crate::base::time::unix_seconds;
use crate::dav::call::Call;
use crate::web::{self, Refusal, Response, Result};

const MAX_MATCHES: usize = 1000;
const MAX_QUERY_BYTES: usize = 500;

/// Without case and accents.
fn folded(text: &str) -> String {
    text.nfkd().filter(|&c| !is_combining_mark(c)).flat_map(char::to_lowercase).collect()
}

pub(in crate::dav) async fn search(call: &Arc<Call>, query: &str) -> Result<Response> {
    let folder = listing::itself(call).await?;
    let words: Arc<[String]> = folded(query).split_whitespace().map(str::to_owned).collect();
    if words.is_empty() || query.len() > MAX_QUERY_BYTES {
        return Err(Refusal::bad_request(format!("a search needs 1 to {MAX_QUERY_BYTES} bytes of a name")));
    }
    let start = (call.clone(), words, Some(listing::deep(call, folder, Unreadable::IsSkipped)), MAX_MATCHES);
    let lines = stream::try_unfold(start, async |(call, words, pages, room)| {
        let Some(mut pages) = pages else { return Ok(None) };
        let page = pages.try_next().await?;
        let matches = |member: &Member| {
            let name = folded(member.path.name().unwrap_or_default());
            words.iter().all(|word| name.contains(word))
        };
        let (is_last, mut found) =
            (page.is_none(), Vec::from_iter(page.into_iter().flatten().filter(matches)));
        let more = found.len() > room;
        found.truncate(room);
        let (room, mut text) = (room - found.len(), String::new());
        for Member { path, entry, .. } in listing::dated(&call, found).await? {
            let modified = entry.modified.map(unix_seconds);
            text += &format!(
                "{}\n",
                json!({ "path": path.to_string(), "folder": entry.is_folder, "size": entry.size, "modified": modified })
            );
        }
        if is_last || more {
            text += &format!("{}\n", json!({ "end": true, "more": more }));
        }
        Ok(Some((text, (call, words, (!is_last && !more).then_some(pages), room))))
    });
    let mut head = web::reply(StatusCode::OK, "application/x-ndjson", "");
    // nginx would hold the first results back.
    web::set_header(&mut head, "x-accel-buffering", "no");
    Ok(listing::reply(
        call,
        head,
        String::new(),
        lines.try_filter(|text| std::future::ready(!text.is_empty())),
        "",
    ))
}
