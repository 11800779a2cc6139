//! One resource's part of a PROPFIND reply.

use http::StatusCode;

use super::live::{Described, LIVE, Live};
use super::{href, push_propstat, push_response};
use crate::dav::markup::{DAV, push_property, push_text_property};
use crate::dav::parse::Wanted;
use crate::state::properties::{Content, Name};

pub(in crate::dav) const WIN32_MODIFIED: (&str, &str) =
    ("urn:schemas-microsoft-com:", "Win32LastModifiedTime");
pub(in crate::dav) const WIN32_CREATED: (&str, &str) = (WIN32_MODIFIED.0, "Win32CreationTime");

/// What a PROPFIND asks for, worked out once for all members.
pub(in crate::dav) struct Columns {
    columns: Vec<Column>,
    all_dead: bool,
    names_only: bool,
}

struct Column {
    name: Name,
    live: Option<Live>,
    /// Whether the client named it, and so is told if it is missing.
    named: bool,
    start_tag: String,
    end_tag: String,
    empty_tag: String,
}

impl Column {
    fn new(name: Name, named: bool) -> Self {
        let mut empty_tag = String::new();
        push_text_property(&mut empty_tag, &name, "");
        let start_tag = format!("{}>", empty_tag.trim_end_matches("/>"));
        let end_tag = format!("</{}:{}>", if name.0 == DAV { "D" } else { "P" }, name.1);
        Self { live: Live::named(&name), name, named, start_tag, end_tag, empty_tag }
    }

    fn dead<'a>(&self, item: &'a Described) -> Option<&'a Content> {
        // What an earlier release stored for a client may be of another version.
        let mut stored = item.dead.iter().filter(|_| self.live != Some(Live::Checksums));
        stored.find(|(name, _)| *name == self.name).map(|(_, content)| content)
    }

    fn live(&self, item: &Described) -> Option<Live> {
        self.live.filter(|live| live.applies_to(item))
    }
}

impl Columns {
    pub(in crate::dav) fn new(wanted: Wanted) -> Self {
        let (all_dead, names_only, named) = match wanted {
            Wanted::All(included) => (true, false, included),
            Wanted::Names => (true, true, Vec::new()),
            Wanted::These(names) => (false, false, names),
        };
        let mut columns: Vec<Column> = LIVE
            .iter()
            .filter(|(.., in_allprop)| names_only || (all_dead && *in_allprop))
            .map(|(_, namespace, local, _)| Name((*namespace).into(), (*local).into()))
            .filter(|name| !named.contains(name))
            .map(|name| Column::new(name, false))
            .collect();
        columns.extend(named.into_iter().map(|name| Column::new(name, true)));
        Self { columns, all_dead, names_only }
    }

    pub(in crate::dav) fn wants_usage(&self) -> bool {
        self.columns.iter().any(|column| matches!(column.live, Some(Live::QuotaUsed | Live::QuotaAvailable)))
    }

    pub(in crate::dav) fn wants_checksums(&self) -> bool {
        !self.names_only && self.columns.iter().any(|column| column.live == Some(Live::Checksums))
    }

    /// What is found comes first, because some clients read only the first status.
    pub(in crate::dav) fn push(&self, xml: &mut String, item: &Described) {
        let is_found = |column: &Column| column.live(item).is_some() || column.dead(item).is_some();
        let mut missing = self.columns.iter().filter(|column| column.named && !is_found(column)).peekable();
        push_response(xml, &href(item.base, item.path, item.entry.is_folder), |xml| {
            if missing.peek().is_none() || self.columns.iter().any(is_found) {
                push_propstat(xml, StatusCode::OK, "", |xml| self.push_found(xml, item));
            }
            if missing.peek().is_some() {
                push_propstat(xml, StatusCode::NOT_FOUND, "", |xml| {
                    xml.extend(missing.map(|column| column.empty_tag.as_str()));
                });
            }
        });
    }

    fn push_found(&self, xml: &mut String, item: &Described) {
        for column in &self.columns {
            match (column.dead(item), column.live(item)) {
                (Some(content), _) => self.push_dead(xml, &column.name, content, item),
                (None, Some(_)) if self.names_only => xml.push_str(&column.empty_tag),
                (None, Some(live)) => {
                    xml.push_str(&column.start_tag);
                    let value_start = xml.len();
                    live.push_value(xml, item);
                    if xml.len() == value_start {
                        xml.pop();
                        xml.push_str("/>");
                    } else {
                        xml.push_str(&column.end_tag);
                    }
                }
                (None, None) => {}
            }
        }
        if self.all_dead {
            for (name, content) in &item.dead {
                if !self.columns.iter().any(|column| column.name == *name)
                    && Live::named(name) != Some(Live::Checksums)
                {
                    self.push_dead(xml, name, content, item);
                }
            }
        }
    }

    fn push_dead(&self, xml: &mut String, name: &Name, content: &Content, item: &Described) {
        if self.names_only {
            push_text_property(xml, name, "");
        } else if (name.0.as_str(), name.1.as_str()) == WIN32_MODIFIED {
            // Explorer believes this one, so it must follow writes by other clients.
            push_text_property(xml, name, &httpdate::fmt_http_date(item.modified));
        } else if (name.0.as_str(), name.1.as_str()) == WIN32_CREATED {
            push_text_property(xml, name, &httpdate::fmt_http_date(item.created));
        } else {
            push_property(xml, name, content);
        }
    }
}
