//! Rules, groups and quotas.

pub(crate) mod changes;
pub(crate) mod following;
pub(crate) mod groups;
pub(crate) mod quotas;
pub(crate) mod rules;

use super::number;
