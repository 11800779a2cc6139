//! One request, and what it should make of the files.

use std::collections::BTreeMap;

use bytes::Bytes;

use crate::support::Client;

pub type Files = BTreeMap<String, Bytes>;

pub enum Change {
    Put(String, Bytes),
    Delete(String),
    Transfer { method: &'static str, from: String, to: String },
}

pub fn below<'a>(files: &'a Files, top: &'a str) -> impl Iterator<Item = (&'a str, &'a Bytes)> {
    let inside = |rest: &&str| rest.is_empty() || rest.starts_with('/');
    files.iter().filter_map(move |(path, file)| Some((path.strip_prefix(top).filter(inside)?, file)))
}

/// Mounts are named by their index.
pub fn mount_of(path: &str) -> usize {
    path[1..2].parse().unwrap()
}

impl Change {
    pub fn paths(&self) -> Vec<&str> {
        match self {
            Self::Put(path, _) | Self::Delete(path) => vec![path],
            Self::Transfer { from, to, .. } => vec![from, to],
        }
    }

    pub fn request(&self, client: &Client) -> reqwest::RequestBuilder {
        match self {
            Self::Put(path, body) => client.request("PUT", path).body(body.clone()),
            Self::Delete(path) => client.request("DELETE", path),
            Self::Transfer { method, from, to } => client.transfer(method, from, to),
        }
    }

    pub fn applied_to(&self, before: &Files) -> Files {
        let mut after = before.clone();
        let mut remove =
            |top: &str| below(before, top).for_each(|(rest, _)| drop(after.remove(&format!("{top}{rest}"))));
        match self {
            Self::Put(path, body) => drop(after.insert(path.clone(), body.clone())),
            Self::Delete(path) => remove(path),
            Self::Transfer { method, from, to } => {
                remove(to);
                if *method == "MOVE" {
                    remove(from);
                }
                after.extend(below(before, from).map(|(rest, file)| (format!("{to}{rest}"), file.clone())));
            }
        }
        after
    }

    /// What must hold however the change ended.
    pub fn check_nothing_is_lost(&self, before: &Files, after: &Files, found: &Files) -> Result<(), String> {
        for path in before.keys().chain(found.keys()) {
            if found.get(path) != before.get(path) && found.get(path) != after.get(path) {
                return Err(format!("{path} is neither what it was nor what it was to become"));
            }
        }
        if let Self::Transfer { from, to, .. } = self {
            let has_arrived = |(rest, file)| found.get(&format!("{to}{rest}")) == Some(file);
            if let Some((rest, _)) = below(before, from)
                .find(|member| !has_arrived(*member) && !found.contains_key(&format!("{from}{}", member.0)))
            {
                return Err(format!("{from}{rest} is at neither end"));
            }
            let is_pruned = below(before, to).any(|(rest, _)| !found.contains_key(&format!("{to}{rest}")));
            if is_pruned && !below(before, from).all(has_arrived) {
                return Err(format!("{to} lost files before its replacement was whole"));
            }
        }
        Ok(())
    }
}
