//! The IdPs of an aggregate, on disk and in memory alike as lines of JSON: the signer, then one for each.
//!
//! They stay in one buffer and are parsed when asked for. As thousands of small allocations, each
//! replaced index would stay with the allocator.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Write};
use std::ops::Range;
use std::sync::Arc;

use moka::sync::Cache;

use crate::base::claimants::Claimants;
use crate::config::federation::Source;
use crate::saml::catalog::Catalog;
use crate::saml::entity::Entity;

/// glibc gives a buffer above this size straight back to the system. Its unused part takes no memory.
const OWN_MAPPING_BYTES: usize = 33 << 20;
const PARSED_ENTITIES: u64 = 1000;

pub(super) struct Index {
    /// The fingerprint of the certificate that signed the aggregate.
    pub(super) signer: String,
    text: Vec<u8>,
    lines: HashMap<String, Range<usize>>,
    pub(super) claimants: Claimants,
    /// Without the members that the operator has narrowed out.
    pub(super) catalog: Catalog,
    parsed: Cache<usize, Arc<Entity>>,
}

impl Index {
    pub(super) fn write(mut output: impl Write, signer: &str, entities: &[Entity]) -> io::Result<()> {
        serde_json::to_writer(&mut output, signer)?;
        for entity in entities {
            output.write_all(b"\n")?;
            serde_json::to_writer(&mut output, entity)?;
        }
        output.flush()
    }

    /// Blocks.
    pub(super) fn read(mut file: File, settings: &Source) -> io::Result<Self> {
        let mut text = Vec::with_capacity(OWN_MAPPING_BYTES);
        file.read_to_end(&mut text)?;
        let mut split = text.split(|byte| *byte == b'\n');
        let first = split.next().unwrap_or_default();
        let (signer, mut lines, mut start) =
            (serde_json::from_slice(first)?, HashMap::new(), first.len() + 1);
        let (mut claimants, mut catalog) = (Claimants::default(), Catalog::with_capacity(OWN_MAPPING_BYTES));
        for line in split {
            let entity: Entity = serde_json::from_slice(line)?;
            claimants.add(&entity.entity_id, &entity.scopes);
            let domains = entity.domains().narrowed(&settings.domains);
            if admits(settings, &entity) && !domains.names().is_empty() {
                catalog.add(&entity.entity_id, &entity.label, domains.names());
            }
            // Of two entities with one name, the first counts.
            lines.entry(entity.entity_id).or_insert(start..start + line.len());
            start += line.len() + 1;
        }
        Ok(Self { signer, text, lines, claimants, catalog, parsed: Cache::new(PARSED_ENTITIES) })
    }

    pub(super) fn count(&self) -> usize {
        self.lines.len()
    }

    pub(super) fn entity(&self, entity_id: &str) -> Option<Arc<Entity>> {
        let line = self.lines.get(entity_id)?;
        self.parsed.optionally_get_with(line.start, || self.parse(line))
    }

    pub(super) fn entity_ids(&self) -> impl Iterator<Item = &str> {
        self.lines.keys().map(String::as_str)
    }

    pub(super) fn entities(&self) -> impl Iterator<Item = Arc<Entity>> {
        self.lines.values().filter_map(|line| self.parse(line))
    }

    fn parse(&self, line: &Range<usize>) -> Option<Arc<Entity>> {
        serde_json::from_slice(self.text.get(line.clone())?).ok().map(Arc::new)
    }
}

pub(super) fn admits(Source { categories, registrars, .. }: &Source, member: &Entity) -> bool {
    let own = member.registrar.as_deref().map(|own| own.trim_end_matches('/'));
    categories.iter().all(|category| member.label.has_tag(&category.0))
        && (registrars.is_empty() || registrars.iter().any(|name| own == Some(name.trim_end_matches('/'))))
}
