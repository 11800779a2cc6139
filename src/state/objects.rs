//! Object ids, which are paths, and the SQL that selects by them.

use super::Value;

/// What an index of PostgreSQL can hold, with room for other columns.
pub(crate) const MAX_ID_BYTES: usize = 2000;
/// Selects an object and everything below it, given [`tree`] as the first three arguments.
pub(super) const IN_TREE: &str = "(object = $1 OR (object > $2 AND object < $3))";

pub(super) fn tree(object: &str) -> [Value; 3] {
    let (after, before) = bounds_below(object);
    [object.into(), after.into(), before.into()]
}

/// Everything below an object sorts between these two, because `0` follows `/`.
pub(crate) fn bounds_below(object: &str) -> (String, String) {
    (format!("{object}/"), format!("{object}0"))
}

/// The longest id below `from` that still fits below `to`. A row can outlive its file, and so escape
/// the check on the length of what is moved.
pub(super) fn longest_movable(from: &str, to: &str) -> i64 {
    (MAX_ID_BYTES + from.len()).saturating_sub(to.len()) as i64
}

pub(crate) fn folder_of(object: &str) -> Option<&str> {
    object.rsplit_once('/').map(|(folder, _)| folder)
}

/// The object, its folder, and so on upwards.
pub(crate) fn lineage(object: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(object), |object| folder_of(object))
}

pub(crate) fn is_below(object: &str, folder: &str) -> bool {
    object.strip_prefix(folder).is_some_and(|rest| rest.starts_with('/'))
}

/// Whether an object is `top`, or lies below it.
pub(crate) fn covers(top: &str, object: &str) -> bool {
    top == object || is_below(object, top)
}

/// Whether two objects are one, or one lies below the other.
pub(crate) fn overlap(first: &str, second: &str) -> bool {
    first == second || is_below(first, second) || is_below(second, first)
}

/// The arguments of a statement that is put together at run time.
#[derive(Default)]
pub(super) struct Arguments(pub(super) Vec<Value>);

impl Arguments {
    /// Returns the placeholder.
    pub(super) fn add(&mut self, value: impl Into<Value>) -> String {
        self.0.push(value.into());
        format!("${}", self.0.len())
    }

    /// Returns the placeholders as a list for `IN`.
    pub(super) fn add_all<'a>(&mut self, values: impl IntoIterator<Item = &'a str>) -> String {
        values.into_iter().map(|value| self.add(value)).collect::<Vec<_>>().join(", ")
    }
}
