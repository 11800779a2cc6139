//! `{ env = "NAME" }` and `{ file = "path" }`, which may stand for any string.

use std::path::Path;

use toml::Value;

use super::KeyError;
use crate::base::text;

/// Replaces every reference below `value` by the text that it names.
pub(super) fn resolve(value: &mut Value, key: &str, folder: &Path) -> Result<(), KeyError> {
    if let Some(text) = look_up(value, folder) {
        *value = Value::String(text.map_err(|cause| KeyError::new(key, cause))?);
    }
    match value {
        Value::Table(table) => table.iter_mut().try_for_each(|(name, inner)| {
            let dot = if key.is_empty() { "" } else { "." };
            resolve(inner, &format!("{key}{dot}{name}"), folder)
        }),
        Value::Array(items) => items
            .iter_mut()
            .enumerate()
            .try_for_each(|(index, inner)| resolve(inner, &format!("{key}[{index}]"), folder)),
        _ => Ok(()),
    }
}

fn look_up(value: &Value, folder: &Path) -> Option<Result<String, String>> {
    let (kind, name) = value.as_table().filter(|table| table.len() == 1)?.iter().next()?;
    let name = name.as_str()?;
    match kind.as_str() {
        "env" => Some(std::env::var(name).map_err(|_| format!("the environment variable {name} is not set"))),
        "file" => Some(
            text::read(&folder.join(name))
                .map(|text| text.trim_end_matches('\n').to_owned())
                .map_err(|error| format!("{name}: {error}")),
        ),
        _ => None,
    }
}
