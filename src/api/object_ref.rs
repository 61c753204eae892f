//! The name of a workload or pod: `namespace/kind/name`.

use std::{borrow::Cow, fmt, str::FromStr, sync::Arc};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use super::kind::Kind;

/// A workload or a pod. Cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct ObjectRef {
    /// Its namespace.
    pub namespace: Arc<str>,
    /// Its kind.
    pub kind: Kind,
    /// Its name.
    pub name: Arc<str>,
}

/// Text that is not `namespace/kind/name`.
#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not namespace/kind/name, such as shop/deployment/frontend or shop/pod/redis-0")]
pub struct ObjectRefError(String);

impl ObjectRef {
    /// Names an object.
    pub fn new(namespace: impl Into<Arc<str>>, kind: Kind, name: impl Into<Arc<str>>) -> Self {
        Self { namespace: namespace.into(), kind, name: name.into() }
    }

    /// Whether this names one pod.
    pub fn is_pod(&self) -> bool {
        self.kind == Kind::Pod
    }
}

impl FromStr for ObjectRef {
    type Err = ObjectRefError;

    fn from_str(text: &str) -> Result<Self, ObjectRefError> {
        match text.split('/').collect::<Vec<_>>()[..] {
            [namespace, kind, name] if ![namespace, kind, name].contains(&"") => {
                Ok(Self::new(namespace, Kind::new(kind), name))
            }
            _ => Err(ObjectRefError(text.to_owned())),
        }
    }
}

impl TryFrom<String> for ObjectRef {
    type Error = ObjectRefError;

    fn try_from(text: String) -> Result<Self, ObjectRefError> {
        text.parse()
    }
}

impl From<ObjectRef> for String {
    fn from(object: ObjectRef) -> Self {
        object.to_string()
    }
}

impl fmt::Display for ObjectRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/{}", self.namespace, self.kind, self.name)
    }
}

impl JsonSchema for ObjectRef {
    fn schema_name() -> Cow<'static, str> {
        "ObjectRef".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "type": "string",
            "maxLength": 381,
            "pattern": "^[a-z0-9][-a-z0-9]*/[A-Za-z][A-Za-z0-9]*/[a-z0-9][-a-z0-9.]*$",
        })
    }
}
