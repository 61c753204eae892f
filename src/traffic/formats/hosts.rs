//! What the host name that a caller used says of the callee, beyond the mesh's own labels for it.

use super::{
    exposition::SeriesLabels,
    reading::{Name, parse_address},
};
use crate::api::kind::Kind;

/// A way to read the host name.
#[derive(Clone, Copy, Debug)]
pub enum Host {
    /// Istio names a workload, but a host such as `db-0.db.shop.svc` names one member of a StatefulSet.
    Istio,
    /// Linkerd labels a pod in a linked cluster as it does a local one. Only the host, such as `db-west.shop.svc` or
    /// `db-federated.shop.svc` for the Service `db`, shows that the call could leave the cluster.
    Linkerd,
}

impl Host {
    /// The labels that it reads: the host's, the Service's, and the Service's namespace's.
    pub fn labels(self) -> [&'static str; 3] {
        match self {
            Self::Istio => ["destination_service", "destination_service_name", "destination_service_namespace"],
            Self::Linkerd => ["authority", "dst_service", "dst_namespace"],
        }
    }

    /// What was called, for a callee that the mesh cannot name, as it cannot one with no sidecar. The error is a host
    /// that is neither a Service nor an address.
    pub fn callee<'a>(self, labels: &'a SeriesLabels<'_>) -> Result<Name, Option<&'a str>> {
        let [host, service, namespace] = self.labels().map(|label| labels.known(label));
        let parts: Vec<_> = host.unwrap_or_default().split(['.', ':']).collect();
        let (pod, service, namespace) = match (&parts[..], service.filter(|name| is_service_name(name))) {
            ([service, namespace, "svc", ..], _) => ("", *service, *namespace),
            ([pod, service, namespace, "svc", ..], _) => (*pod, *service, *namespace),
            (_, Some(service)) => ("", service, namespace.unwrap_or_default()),
            _ => return Ok(Name { address: Some(host.and_then(parse_address).ok_or(host)?), ..Name::default() }),
        };
        let [namespace, workload, pod] = [namespace, service, pod].map(str::to_owned);
        Ok(Name { namespace, kind: Some(Kind::Service), workload, pod, ..Name::default() })
    }

    /// Adds what the host says to a `callee` that the mesh has named.
    pub fn refine(self, labels: &SeriesLabels<'_>, callee: &mut Name) {
        match self {
            Self::Istio => {
                let first = labels.get("destination_service").and_then(|host| host.split('.').next());
                if let Some(member) = first.filter(|first| callee.has_member(first)) {
                    member.clone_into(&mut callee.pod);
                } else if let Ok(called) = self.callee(labels) {
                    (callee.service, callee.pod) = (called.workload, called.pod);
                }
            }
            Self::Linkerd => {
                callee.may_be_remote = true;
                if let Some(service) = mirror(labels) {
                    (callee.kind, callee.workload) = (Some(Kind::Service), service.to_owned());
                }
            }
        }
    }
}

/// Istio puts an outside host, or `PassthroughCluster`, where it would put a Service's name.
fn is_service_name(name: &str) -> bool {
    name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
}

/// The mirrored or federated Service that was called, if it was one.
fn mirror<'a>(labels: &'a SeriesLabels<'_>) -> Option<&'a str> {
    let behind = labels.get("dst_service");
    let parts: Vec<_> = labels.get("authority").unwrap_or_default().split(['.', ':']).collect();
    let called = parts.windows(3).rfind(|parts| parts[2] == "svc").map(|parts| parts[0]).or(behind)?;
    let suffix = behind.and_then(|behind| called.strip_prefix(behind));
    (called.ends_with("-federated") || suffix.is_some_and(|suffix| suffix.starts_with('-'))).then_some(called)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_service_that_is_named_after_the_one_behind_it_is_a_mirror() {
        for (authority, behind, expected) in [
            ("db-west.shop.svc.cluster.local:80", "db", Some("db-west")),
            ("db-federated.shop.svc.cluster.local:80", "db", Some("db-federated")),
            ("", "db-federated", Some("db-federated")),
            ("db.shop.svc.cluster.local:80", "db", None),
            ("db-0.db.shop.svc.cluster.local:80", "db", None),
            ("db.shop.svc.cluster.local:80", "db-canary", None),
            ("db-west.example.com:80", "db", None),
        ] {
            let labels =
                SeriesLabels(vec![("authority".into(), authority.into()), ("dst_service".into(), behind.into())]);
            assert_eq!(mirror(&labels), expected, "{authority}");
        }
    }
}
