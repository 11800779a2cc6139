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
use crate::namespace::{Entry, client_time};
use crate::state::properties::{Content, Edit, Name, SaveResult};
use crate::web::{Body, Refusal, Response, Result};

/// The properties by which clients set times. `lastmodified` is ownCloud's and rclone's.
const MODIFIED: [(&str, &str); 3] = [reply::WIN32_MODIFIED, (DAV, "lastmodified"), (DAV, "getlastmodified")];
const CREATED: [(&str, &str); 2] = [reply::WIN32_CREATED, (DAV, "creationdate")];
/// rclone sends a file's checksum back with its new time, and would take a refusal for one of both.
const NOT_KEPT: [(&str, &str); 4] = [MODIFIED[1], MODIFIED[2], CREATED[1], (reply::OWNCLOUD, "checksums")];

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
    reply::push_response(&mut xml, &call.href(&call.path, entry.is_folder), |xml| {
        for ((status, reason), names) in groups {
            reply::push_propstat(xml, status, reason, |xml| xml.push_str(&names));
        }
    });
    Ok(reply::with_etag(reply::multistatus(&xml), &entry))
}

fn objection(update: &Update) -> Option<Verdict> {
    match new_time(update, &MODIFIED).or_else(|| new_time(update, &CREATED)) {
        Some(Some(_)) => None,
        Some(None) => Some((StatusCode::CONFLICT, "the value is not a date")),
        None => reply::is_protected(&update.name)
            .then_some((StatusCode::FORBIDDEN, "the server computes this property")),
    }
}

/// If an update sets one of `names`, the time that it gives, if any.
fn new_time(Update { name, content }: &Update, names: &[(&str, &str)]) -> Option<Option<i64>> {
    content.as_ref().filter(|_| names.contains(&(&name.0, &name.1))).map(|content| match content {
        Content::Text(text) => parse::date(text),
        Content::Xml(element) => {
            parse::date(roxmltree::Document::parse(element).ok()?.root_element().text()?)
        }
    })
}

async fn apply(call: &Call, resource: &Resource, entry: &Entry, updates: &[Update]) -> Result<Verdict> {
    let latest = |names: &[_]| updates.iter().filter_map(|update| new_time(update, names)?).next_back();
    let (time, mut created) = (latest(&MODIFIED), latest(&CREATED));
    if time.is_some() && created.is_none() && !entry.is_folder {
        let old = call.dav.properties.find(resource.id()).await?;
        created = property_store::created(entry, old.as_ref()).map(unix_seconds);
    }
    let mut edit = Edit::begin(&call.dav.db, resource.id()).await?;
    let mut dead: BTreeMap<Name, Content> = edit.dead.drain(..).collect();
    edit.time = time.map(|time| client_time(time, entry)).or(edit.time.take());
    edit.created = created.or(edit.created);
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
