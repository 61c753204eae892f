//! The kind of an object that an owner reference, a source of traffic or a user names.

use std::{cmp::Ordering, fmt, sync::Arc};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;

/// It is read in any letter case, and is written and ordered in lower case.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Pod,
    Node,
    Service,
    PodMigration,
    Deployment,
    ReplicaSet,
    StatefulSet,
    DaemonSet,
    Job,
    ReplicationController,
    Rollout,
    CloneSet,
    /// Any other, in lower case.
    Other(Arc<str>),
}

impl Kind {
    const KNOWN: [Self; 12] = [
        Self::Pod,
        Self::Node,
        Self::Service,
        Self::PodMigration,
        Self::Deployment,
        Self::ReplicaSet,
        Self::StatefulSet,
        Self::DaemonSet,
        Self::Job,
        Self::ReplicationController,
        Self::Rollout,
        Self::CloneSet,
    ];

    pub fn new(name: &str) -> Self {
        let known = Self::KNOWN.into_iter().find(|kind| kind.is_named(name));
        known.unwrap_or_else(|| Self::Other(name.to_ascii_lowercase().into()))
    }

    /// Whether that is its name, in any letter case.
    pub fn is_named(&self, name: &str) -> bool {
        self.name().eq_ignore_ascii_case(name)
    }

    /// Whether an owner reference has this kind, spelt as Kubernetes spells it.
    pub fn matches(&self, owner: &OwnerReference) -> bool {
        owner.kind == self.name()
    }

    fn name(&self) -> &str {
        match self {
            Self::Pod => "Pod",
            Self::Node => "Node",
            Self::Service => "Service",
            Self::PodMigration => "PodMigration",
            Self::Deployment => "Deployment",
            Self::ReplicaSet => "ReplicaSet",
            Self::StatefulSet => "StatefulSet",
            Self::DaemonSet => "DaemonSet",
            Self::Job => "Job",
            Self::ReplicationController => "ReplicationController",
            Self::Rollout => "Rollout",
            Self::CloneSet => "CloneSet",
            Self::Other(name) => name,
        }
    }
}

impl Ord for Kind {
    fn cmp(&self, other: &Self) -> Ordering {
        if self == other {
            return Ordering::Equal;
        }
        let [own, other] = [self, other].map(|kind| kind.name().bytes().map(|byte| byte.to_ascii_lowercase()));
        own.cmp(other)
    }
}

impl PartialOrd for Kind {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name().to_ascii_lowercase())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn kinds_are_read_in_any_case_and_ordered_by_their_names() {
        let mut kinds = ["statefulset", "Pod", "Kafka", "DEPLOYMENT"].map(Kind::new);
        kinds.sort();
        assert_eq!(kinds, [Kind::Deployment, Kind::Other("kafka".into()), Kind::Pod, Kind::StatefulSet]);
        assert_eq!(kinds.map(|kind| kind.to_string()), ["deployment", "kafka", "pod", "statefulset"]);
    }
}
