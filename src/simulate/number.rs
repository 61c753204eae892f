//! How a cost is written in JSON and YAML.

use serde::{Serialize, Serializer};

/// Every whole number up to this one is exact as an `f64`.
const EXACT: f64 = (1_u64 << 53) as f64;

/// Writes a whole number without a fraction, as the counts in a trace are.
pub fn number<S: Serializer>(value: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    if value.fract() == 0.0 && *value <= EXACT {
        (*value as u64).serialize(serializer)
    } else {
        value.serialize(serializer)
    }
}

/// The same, or null.
pub fn optional_number<S: Serializer>(value: &Option<f64>, serializer: S) -> Result<S::Ok, S::Error> {
    match value {
        Some(value) => number(value, serializer),
        None => serializer.serialize_none(),
    }
}
