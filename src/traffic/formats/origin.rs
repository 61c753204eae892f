//! Where a series in a store came from: which cluster, which scraped proxy or agent, and which copy of it.

use std::{collections::BTreeSet, fmt};

use super::{exposition::SeriesLabels, reading::hash};
use crate::format::excerpt;

/// The names that scrape configurations give the label of the scraped pod, the most trustworthy first.
pub const POD_LABELS: [&str; 5] = ["exported_pod", "pod", "kubernetes_pod_name", "k8s_pod_name", "pod_name"];

/// Series that are equal but for these labels are copies, from a pair of servers. Shards differ in these and in others.
pub const REPLICA_LABELS: [&str; 4] = ["prometheus_replica", "replica", "__replica__", "receive_replica"];

/// Two jobs that scrape one target may each give it other labels, so their copies are matched by [`target`].
pub const JOB_LABELS: [&str; 2] = ["job", "prometheus"];

/// The labels by which shared stores and their agents name a Kubernetes cluster.
pub const CLUSTER_LABELS: [&str; 9] = [
    "cluster",
    "k8s_cluster_name",
    "cluster_name",
    "cluster_id",
    "clusterID",
    "k8s_cluster",
    "k8s_cluster_uid",
    "kube_cluster",
    "kubernetes_cluster",
];

/// Why counters that name no target cannot be read, and the remedy.
pub const SUMMED: &str = "its counters have no pod or instance label, so they were summed over pods, as Istio's \
                          federation does, and each pod that goes looks like a reset; read the Prometheus that scrapes \
                          the proxies, or record rates before summing and give your own query";

/// The cluster labels that a series has. Series that differ in these may be of different clusters.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClusterLabels(pub Vec<(&'static str, String)>);

impl fmt::Display for ClusterLabels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let labels: Vec<_> = self.0.iter().map(|(label, value)| format!("{label}={:?}", excerpt(value, 60))).collect();
        write!(f, "{{{}}}", labels.join(", "))
    }
}

/// A hash that is equal for the copies of one series, if a replica wrote it.
pub fn replica_key(name: Option<&str>, labels: &SeriesLabels<'_>) -> Option<u64> {
    let others = labels.0.iter().filter(|(name, _)| !REPLICA_LABELS.contains(&&**name));
    let is_replica = REPLICA_LABELS.iter().any(|label| labels.get(label).is_some());
    is_replica.then(|| hash((name, others.collect::<BTreeSet<_>>())))
}

/// The pod that was scraped.
pub fn scraped_pod<'a>(labels: &'a SeriesLabels<'_>) -> Option<&'a str> {
    POD_LABELS.iter().find_map(|label| labels.get(label))
}

/// The proxy or agent that was scraped: its pod, or else its host, since two jobs may scrape it on two ports.
///
/// Where a series had a `job` before it was scraped, `instance` is only the server that passed it on.
pub fn target<'a>(labels: &'a SeriesLabels<'_>) -> Option<&'a str> {
    let own = labels.get("instance").filter(|_| labels.get("exported_job").is_none());
    let host = |instance: &'a str| match instance.rsplit_once(':') {
        Some((host, port)) if port.parse::<u16>().is_ok() => host,
        _ => instance,
    };
    scraped_pod(labels).or(labels.get("exported_instance").or(own).map(host))
}

/// [`target`] as the arguments of PromQL's `label_replace`: a replacement, a label and a pattern. The last match holds.
/// The first of [`POD_LABELS`] must already hold the scraped pod.
pub fn target_replacements() -> impl Iterator<Item = (&'static str, &'static str, &'static str)> {
    const HOST: &str = "(.+?)(?::[0-9]+)?";
    let pod = ("$1", POD_LABELS[0], "(.+)");
    [("$1", "instance", HOST), ("", "exported_job", ".+"), ("$1", "exported_instance", HOST), pod].into_iter()
}
