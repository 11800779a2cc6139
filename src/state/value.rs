//! Arguments and rows, the same for SQLite and PostgreSQL.

use super::{DbError, Result};

/// A null keeps its type, because PostgreSQL checks it.
#[derive(Clone, Debug)]
pub(crate) enum Value {
    Int(Option<i64>),
    Real(Option<f64>),
    Text(Option<String>),
    Bytes(Option<Vec<u8>>),
}

impl Value {
    pub(super) fn is_null(&self) -> bool {
        matches!(self, Self::Int(None) | Self::Real(None) | Self::Text(None) | Self::Bytes(None))
    }
}

macro_rules! values_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Self::$variant(Some(value.into()))
            }
        }

        impl From<Option<$source>> for Value {
            fn from(value: Option<$source>) -> Self {
                Self::$variant(value.map(Into::into))
            }
        }
    )*};
}

values_from!(
    i64 => Int, bool => Int, f64 => Real, &str => Text, String => Text, &String => Text,
    &[u8] => Bytes, Vec<u8> => Bytes
);

/// The arguments of a statement.
macro_rules! args {
    ($($value:expr),* $(,)?) => { &[$($value.into()),*] };
}

/// A struct whose fields are a row's columns, in the order given.
macro_rules! from_row {
    ($row:ident => $name:ident { $($field:ident),* $(,)? }) => {{
        let mut columns = 0..;
        $name { $($field: $row.get(columns.next().unwrap_or_default())?),* }
    }};
}

#[derive(Debug)]
pub(crate) struct Row(pub(super) Vec<Value>);

impl Row {
    /// A column as `i64`, `bool`, `f64`, `String` or `Vec<u8>`, or an `Option` of one.
    pub(crate) fn get<T: FromValue>(&self, column: usize) -> Result<T> {
        self.0
            .get(column)
            .and_then(T::from_value)
            .ok_or_else(|| DbError::new(format!("column {column} is not a {}", std::any::type_name::<T>())))
    }

    pub(super) fn pair<A: FromValue, B: FromValue>(&self) -> Result<(A, B)> {
        Ok((self.get(0)?, self.get(1)?))
    }
}

/// The single figure that a query gives, or 0.
pub(super) fn number(rows: &[Row]) -> Result<i64> {
    rows.first().map_or(Ok(0), |row| row.get(0))
}

pub(crate) trait FromValue: Sized {
    fn from_value(value: &Value) -> Option<Self>;
}

macro_rules! columns_as {
    ($($target:ty => $variant:ident),*) => {$(
        impl FromValue for $target {
            fn from_value(value: &Value) -> Option<Self> {
                match value {
                    Value::$variant(inner) => inner.to_owned(),
                    _ => None,
                }
            }
        }
    )*};
}

columns_as!(i64 => Int, f64 => Real, String => Text, Vec<u8> => Bytes);

impl FromValue for bool {
    fn from_value(value: &Value) -> Option<Self> {
        i64::from_value(value).map(|number| number != 0)
    }
}

impl<T: FromValue> FromValue for Option<T> {
    fn from_value(value: &Value) -> Option<Self> {
        if value.is_null() { Some(None) } else { T::from_value(value).map(Some) }
    }
}
