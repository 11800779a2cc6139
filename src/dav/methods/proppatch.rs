//! PROPPATCH, which makes all of its changes or none.

use std::collections::BTreeMap;
use std::sync::Arc;

use http::StatusCode;

use crate::base::time::unix_seconds;
use crate::dav::call::Call;
use crate::dav::guard::{Effect, Guard};
use crate::dav::markup::{self, DAV};
use crate::dav::parse::{self, Update};
use crate::dav::resource::Resource;
use crate::dav::{property_store, reply};
use crate::namespace::Entry;
use crate::state::properties::{Content, Edit, Name, SaveResult};
use crate::web::{Body, Refusal, Response, Result};

/// How ownCloud's clients and rclone set a time, in seconds since 1970.
const OWNCLOUD_MODIFIED: (&str, &str) = (DAV, "lastmodified");
/// rclone sends a file's checksum back with its new time, and would take a refusal for one of both.
const NOT_KEPT: [(&str, &str); 2] = [OWNCLOUD_MODIFIED, (reply::OWNCLOUD, "checksums")];

type Verdict = (StatusCode, &'static str);

pub(in crate::dav) async fn proppatch(call: &Arc<Call>, body: Body) -> Result<Response> {
    let resource = call.writable().await?;
    let text =
        parse::xml_text(body).await?.ok_or_else(|| Refusal::bad_request("PROPPATCH needs an XML body"))?;
    let updates = Update::parse_all(&text)?;
    let entry = resource.existing().await?;
    Guard::new(call, &resource, Effect::Change)?.check(Some(&entry)).await?;

    let mut verdicts: BTreeMap<&Name, Verdict> =
        updates.iter().filter_map(|update| Some((&update.name, objection(update)?))).collect();
    let for_the_rest = if !verdicts.is_empty() {
        (StatusCode::FAILED_DEPENDENCY, "")
    } else if resource.is_litter() {
        (StatusCode::OK, "")
    } else {
        apply(call, &resource, &entry, &updates).await?
    };
    for update in &updates {
        verdicts.entry(&update.name).or_insert(for_the_rest);
    }
    let mut groups: BTreeMap<Verdict, String> = BTreeMap::new();
    for (name, verdict) in verdicts {
        markup::push_text_property(groups.entry(verdict).or_default(), name, "");
    }
    let mut xml = String::new();
    reply::push_response(&mut xml, &reply::href(&call.path, entry.is_folder), |xml| {
        for ((status, reason), names) in groups {
            reply::push_propstat(xml, status, reason, |xml| xml.push_str(&names));
        }
    });
    Ok(reply::with_etag(reply::multistatus(&xml), &entry))
}

fn objection(update: &Update) -> Option<Verdict> {
    if reply::is_protected(&update.name) {
        Some((StatusCode::FORBIDDEN, "the server computes this property"))
    } else {
        new_time(update).err()
    }
}

/// The modification time that an update sets, if it is about that.
fn new_time(Update { name, content }: &Update) -> Result<Option<i64>, Verdict> {
    let text = match content {
        Some(Content::Text(text)) => text.trim(),
        Some(Content::Xml(_)) => "",
        None => return Ok(None),
    };
    let time = match (name.0.as_str(), name.1.as_str()) {
        reply::WIN32_MODIFIED => chrono::DateTime::parse_from_rfc2822(text).ok().map(|date| date.timestamp()),
        OWNCLOUD_MODIFIED => {
            parse::unix_time(text).or_else(|| httpdate::parse_http_date(text).ok().map(unix_seconds))
        }
        _ => return Ok(None),
    };
    time.map(Some).ok_or((StatusCode::CONFLICT, "the value is not a date"))
}

async fn apply(call: &Call, resource: &Resource, entry: &Entry, updates: &[Update]) -> Result<Verdict> {
    let time = updates.iter().filter_map(|update| new_time(update).ok()?).next_back();
    let mut edit = Edit::begin(&call.dav.db, resource.id()).await?;
    let mut dead: BTreeMap<Name, Content> = edit.dead.drain(..).collect();
    edit.time = time.map(|time| property_store::client_time(time, entry)).or(edit.time.take());
    for Update { name, content } in updates {
        match content.as_ref().filter(|_| !NOT_KEPT.contains(&(name.0.as_str(), name.1.as_str()))) {
            Some(content) => dead.insert(name.clone(), content.clone()),
            None => dead.remove(name),
        };
    }
    edit.dead.extend(dead);
    let saving = edit.save(call.allowance()).await;
    call.dav.properties.changed();
    Ok(match saving? {
        SaveResult::Saved => {
            // The database has the time, so the reply holds even if the disk does not get it.
            if let Some(time) = time {
                resource.location.set_modified(entry, time).await.ok();
            }
            (StatusCode::OK, "")
        }
        SaveResult::ObjectFull => {
            (StatusCode::INSUFFICIENT_STORAGE, "one file or folder cannot hold this much in properties")
        }
        SaveResult::UserFull => (StatusCode::INSUFFICIENT_STORAGE, "your space for properties is used up"),
    })
}
