//! What a bucket has under one name.

use super::page::{Page, Query, folder_prefix};
use super::{Cloud, MAX_KEY_BYTES};
use crate::config::cloud::LookUp;
use crate::store::{Entry, Member, MemberKind, Result, StoreError, split_key};

/// Enough for a name and the few, such as `name.txt`, that sort between it and `name/`.
const PROBE_KEYS: u32 = 8;

#[derive(Default)]
pub(super) struct Probe {
    /// The object with this very key, which may be a folder's marker.
    pub(super) file: Option<Member>,
    pub(super) has_members: bool,
}

impl Probe {
    pub(super) fn entry(&self, key: &str) -> Option<Entry> {
        let name = split_key(key).1;
        if self.has_members || self.file.as_ref().is_some_and(|file| file.kind == MemberKind::Folder) {
            return Some(Entry::folder(name));
        }
        self.file.as_ref().map(|file| Entry { name: name.into(), ..file.entry() })
    }
}

impl Cloud {
    pub(super) async fn probe(&self, key: &str) -> Result<Probe> {
        if self.settings.cloud.look_up == LookUp::List || key.is_empty() || key.ends_with('/') {
            return self.listed(key).await;
        }
        match self.head(key).await {
            Ok(head) => Ok(Probe { file: Some(Member::top(self.entry_of(key, &head)?)), has_members: false }),
            Err(StoreError::Missing) => {
                let folder = folder_prefix(key);
                let has_members = match self.head(&folder).await {
                    Ok(_) => true,
                    Err(error) if error.is_transient() => return Err(error),
                    Err(_) => self.first_keys(&folder, 1).await?.last().is_some(),
                };
                Ok(Probe { file: None, has_members })
            }
            Err(error) if error.is_transient() => Err(error),
            Err(_) => self.listed(key).await,
        }
    }

    /// One listing tells a file, a folder and nothing apart, where HEAD needs up to three requests.
    pub(super) async fn listed(&self, key: &str) -> Result<Probe> {
        if key.len() > MAX_KEY_BYTES {
            return Ok(Probe::default());
        }
        let folder = folder_prefix(key);
        let page = self.first_keys(key, PROBE_KEYS).await?;
        let is_past = page.token.is_none() || page.last() > Some(&folder);
        let has_members = key.is_empty()
            || page.prefixes.contains(&folder)
            || page.objects.iter().any(|object| object.key == folder)
            || (!is_past && self.first_keys(&folder, 1).await?.last().is_some());
        let object = page.objects.iter().find(|object| object.key == key);
        Ok(Probe { file: object.map(|object| object.member(String::new())), has_members })
    }

    /// Keys that may list only a prefix are denied what is missing, so a listing decides which it is.
    pub(super) async fn unless_absent<T>(&self, key: &str, outcome: Result<T>) -> Result<T> {
        let Err(denial @ StoreError::Denied(_)) = outcome else { return outcome };
        Err(if self.listed(key).await?.file.is_none() { StoreError::Missing } else { denial })
    }

    /// A store may send empty pages before the first key.
    async fn first_keys(&self, prefix: &str, most: u32) -> Result<Page> {
        let mut token = None;
        loop {
            let page = self.page(Query { prefix, one_level: true, most, token: token.as_deref() }).await?;
            if page.last().is_some() || page.token.is_none() {
                return Ok(page);
            }
            token = page.token;
        }
    }
}
