//! Finds our cluster among those in a shared store, by the names of the pods that each one's series were scraped from.

use std::collections::{BTreeMap, BTreeSet};

use super::resolver::Resolver;
use crate::traffic::formats::origin::ClusterLabels;

/// Workloads of several clusters would be added, and nothing shows which cluster is ours.
#[derive(Debug, thiserror::Error)]
#[error(
    "it holds several clusters, such as {one} and {another}; choose one with matchLabels: {{{label}: NAME}}, or with \
     --match {label}=NAME"
)]
pub struct SeveralClusters {
    one: ClusterLabels,
    another: ClusterLabels,
    label: &'static str,
}

/// Some of the pods that each cluster's series name.
#[derive(Default)]
pub struct Clusters(BTreeMap<ClusterLabels, BTreeSet<String>>);

impl Clusters {
    pub fn note(&mut self, cluster: ClusterLabels, pod: Option<&str>) {
        self.0.entry(cluster).or_default().extend(pod.map(str::to_owned));
    }

    /// Whether each is ours. Several may be, since a scrape job can copy a pod's own label `cluster` to its series.
    ///
    /// A generated name, such as `web-5d9c7b6f4-x2x7q`, is in one cluster only. A name such as `db-0` may be in all of
    /// them, so it counts only if the series name no pod that we lack. A pod that two clusters name shows nothing.
    pub fn judge(&self, resolver: Option<&Resolver<'_>>) -> Result<BTreeMap<ClusterLabels, bool>, SeveralClusters> {
        let mut named = BTreeMap::<&str, usize>::new();
        self.0.values().flatten().for_each(|pod| *named.entry(pod).or_default() += 1);
        let is_generated = |pod: &String| resolver.filter(|_| named[&**pod] == 1)?.has_generated_name(pod);
        let is_ours = |pods: &BTreeSet<String>| {
            let found: Vec<_> = pods.iter().map(is_generated).collect();
            self.0.len() == 1 || found.contains(&Some(true)) || !(found.is_empty() || found.contains(&None))
        };
        let judged: BTreeMap<_, _> = self.0.iter().map(|(cluster, pods)| (cluster.clone(), is_ours(pods))).collect();
        match self.0.keys().next().zip(self.0.keys().nth(1)) {
            Some((one, another)) if !judged.values().any(|is_ours| *is_ours) => {
                let differs = one.0.iter().chain(&another.0).find(|it| one.0.contains(it) != another.0.contains(it));
                let label = differs.map_or("cluster", |(label, _)| label);
                Err(SeveralClusters { one: one.clone(), another: another.clone(), label })
            }
            _ => Ok(judged),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::traffic::{inventory::Inventory, testing::pod};

    /// The positions of the clusters that are ours, given the pods of each.
    fn ours(named: &[&str]) -> Option<String> {
        let pods = vec![pod("shop/deployment/web", "web-x2x7q", 1), pod("shop/statefulset/db", "db-0", 2)];
        let (inventory, mut clusters) = (Inventory { pods, services: Vec::new() }, Clusters::default());
        for (position, pods) in named.iter().enumerate() {
            let cluster = ClusterLabels(vec![("cluster", position.to_string())]);
            pods.split(' ').for_each(|pod| clusters.note(cluster.clone(), Some(pod).filter(|pod| !pod.is_empty())));
        }
        let judged = clusters.judge(Some(&Resolver::new(&inventory, &[]))).ok()?;
        Some(judged.into_iter().filter(|(_, is_ours)| *is_ours).map(|(cluster, _)| cluster.0[0].1.clone()).collect())
    }

    #[test]
    fn only_a_name_that_could_be_in_no_other_cluster_shows_ours() {
        for (named, expected) in [
            (&["web-bcdfg db-0", "web-x2x7q web-zzzzz db-0"][..], Some("1")),
            (&["web-bcdfg db-0", "web-x2x7q"], Some("1")),
            (&["db-0", "web-x2x7q"], Some("01")),
            (&["db-0", "db-0"], None),
            (&["web-x2x7q", "web-x2x7q"], None),
            (&["", "web-bcdfg"], None),
            (&[""], Some("0")),
        ] {
            assert_eq!(ours(named).as_deref(), expected, "{named:?}");
        }
    }
}
