//! Turns JSON or YAML into values the way kubectl does, where that differs from serde's own way.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

/// The values of one document. Usually one, but `kubectl get -o yaml >> file` adds more with no `---` between them,
/// and reading those as one mapping would silently keep only the last.
pub struct Document(pub Vec<Value>);

struct Element(Value);

impl<'de> Deserialize<'de> for Document {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(match deserializer.deserialize_any(ElementVisitor { top: true })? {
            Value::Array(values) => Self(values),
            Value::Null => Self(Vec::new()),
            value => Self(vec![value]),
        })
    }
}

impl<'de> Deserialize<'de> for Element {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ElementVisitor { top: false }).map(Self)
    }
}

struct ElementVisitor {
    top: bool,
}

impl<'de> Visitor<'de> for ElementVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value that JSON can hold")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_none<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    /// `3.0` and `1e3` are whole numbers to Kubernetes.
    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Value, E> {
        if !value.is_finite() {
            Err(E::custom(format!("{value} is not a finite number")))
        } else if value.fract() == 0.0 && value.abs() <= 2_f64.powi(53) {
            Ok((value as i64).into())
        } else {
            Ok(value.into())
        }
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let mut values = Vec::new();
        while let Some(Element(value)) = items.next_element()? {
            values.push(value);
        }
        Ok(values.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Value, A::Error> {
        let mut earlier = Vec::new();
        let mut map = Map::new();
        while let Some((key, Element(value))) = entries.next_entry::<String, _>()? {
            if self.top && map.contains_key(&key) && map.contains_key("kind") && key == "apiVersion" {
                earlier.push(Value::Object(std::mem::take(&mut map)));
            } else if self.top && map.contains_key(&key) {
                return Err(de::Error::custom(format!("{key:?} appears twice; put --- between objects")));
            }
            insert(&mut map, key, value);
        }
        Ok(if earlier.is_empty() { map.into() } else { earlier.into_iter().chain([map.into()]).collect() })
    }
}

/// Adds an entry, with the two rules of YAML 1.1 that charts rely on: merge keys, and file modes in octal.
fn insert(map: &mut Map<String, Value>, key: String, value: Value) {
    match (key.as_str(), value) {
        ("<<", Value::Array(sources)) => sources.into_iter().for_each(|source| insert(map, key.clone(), source)),
        ("<<", Value::Object(source)) => source.into_iter().for_each(|(key, value)| {
            map.entry(key).or_insert(value);
        }),
        ("defaultMode", Value::String(text)) => drop(map.insert(key, file_mode(text))),
        ("items", Value::Array(mut items)) => {
            for item in items.iter_mut().filter(|item| item.get("path").is_some()) {
                if let Some(Value::String(text)) = item.get("mode") {
                    item["mode"] = file_mode(text.clone());
                }
            }
            map.insert(key, items.into());
        }
        (_, value) => drop(map.insert(key, value)),
    }
}

fn file_mode(text: String) -> Value {
    text.strip_prefix('0').and_then(|digits| u32::from_str_radix(digits, 8).ok()).map_or(text.into(), Value::from)
}
