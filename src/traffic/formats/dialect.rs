//! How one kind of telemetry spells an edge: which counters, and which labels name the ends.
//!
//! A dialect is data. Scrapes, Prometheus queries and saved files all use the same one, and so cannot disagree.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::{
    exposition::SeriesLabels,
    hosts::Host,
    origin::{self, CLUSTER_LABELS, ClusterLabels, POD_LABELS},
    reading::{Basis, Name, Reading, Side, edge_key, parse_address},
};
use crate::{
    api::{
        kind::Kind,
        source::{EdgeLabels, EndLabels},
    },
    traffic::left_out::Omission,
};

/// The label by which our own queries mark bytes that stand in for requests.
pub const TCP_LABEL: &str = "commgraph_tcp";

/// One kind of telemetry, in one metric.
#[derive(Clone, Debug, Default)]
pub struct Dialect {
    /// The counters that add up to the metric. With none, this telemetry lacks the metric.
    pub counters: Vec<CounterMetric>,
    /// Whether the counters see the same traffic, so that an edge's count is the largest of them and not their sum.
    pub counters_overlap: bool,
    /// Whether each series is one proxy's, so that a series which names no target has been summed over pods.
    pub is_per_proxy: bool,
    /// What a series must satisfy to be traffic, and not a second count of it.
    pub conditions: Vec<Condition>,
    /// What traffic must satisfy to be between two of our pods, and why it is left out otherwise.
    pub requirement: Option<(Condition, Omission)>,
    /// The label and value that show a series with no name to count the bytes of TCP.
    pub tcp: Option<(&'static str, &'static str)>,
    pub from: EndLabelNames,
    pub to: EndLabelNames,
    /// How to read the host that was called.
    pub host: Option<Host>,
    /// Whether every series has both ends' namespaces, so that a query can choose by them.
    pub has_namespaces: bool,
    /// The values of `reporter` for the caller's side and for the callee's, where both count.
    pub reporters: Option<[&'static str; 2]>,
    /// Whether the scraped pod, in [`POD_LABELS`], is the reporter's end.
    pub reporter_is_pod: bool,
    /// The labels of the caller's and the callee's cluster.
    pub clusters: Option<[&'static str; 2]>,
    /// The label and value that mark a series as flowing from callee to caller.
    pub reversed: Option<(&'static str, &'static str)>,
    /// Whether each agent that a flow passes counts it, with no label to tell the copies apart.
    pub agents_overlap: bool,
    /// What to do when the ends' labels are missing.
    pub advice: &'static str,
}

/// A counter of traffic.
#[derive(Clone, Copy, Debug)]
pub struct CounterMetric {
    pub name: &'static str,
    /// Whether it counts the bytes that come back from the callee.
    pub is_reply: bool,
    pub basis: Basis,
}

/// A demand on one label. A series that lacks the label passes, since a query may have summed it away.
#[derive(Clone, Copy, Debug)]
pub enum Condition {
    Is(&'static str, &'static str),
    IsNot(&'static str, &'static str),
    /// The label does not start with this text.
    LacksPrefix(&'static str, &'static str),
}

impl Condition {
    pub fn label(self) -> &'static str {
        let (Self::Is(label, _) | Self::IsNot(label, _) | Self::LacksPrefix(label, _)) = self;
        label
    }

    fn holds(self, labels: &SeriesLabels<'_>) -> bool {
        labels.get(self.label()).is_none_or(|found| match self {
            Self::Is(_, value) => found == value,
            Self::IsNot(_, value) => found != value,
            Self::LacksPrefix(_, prefix) => !found.starts_with(prefix),
        })
    }
}

/// The labels that may name one end. Of each list, the first that a series has is used.
#[derive(Clone, Debug, Default)]
pub struct EndLabelNames {
    pub namespace: Vec<String>,
    /// For its workload, each with the kind that it implies, if any.
    pub workload: Vec<(String, &'static str)>,
    pub kind: Vec<String>,
    pub pod: Vec<String>,
    pub address: Vec<String>,
}

impl Dialect {
    /// The dialect of a user's own query.
    pub fn custom(labels: &EdgeLabels) -> Self {
        let names = |end: &EndLabels| EndLabelNames {
            namespace: end.namespace.iter().cloned().collect(),
            workload: end.workload.iter().map(|label| (label.clone(), "")).collect(),
            kind: Vec::new(),
            pod: end.pod.iter().cloned().collect(),
            address: end.address.iter().cloned().collect(),
        };
        let advice = "make the query keep the labels that its mapping names";
        Self { from: names(&labels.from), to: names(&labels.to), advice, ..Self::default() }
    }

    /// The counter with this name, if it is one of ours.
    pub fn counter(&self, name: &str) -> Option<CounterMetric> {
        self.counters.iter().find(|counter| counter.name == name).copied()
    }

    /// Whether the labels of a series with no name show that it counts the bytes of TCP.
    pub fn is_tcp(&self, labels: &SeriesLabels<'_>) -> bool {
        labels.get(TCP_LABEL).is_some() || self.tcp.is_some_and(|(label, value)| labels.get(label) == Some(value))
    }

    /// Reads a series of a query's reply, which must name both ends.
    pub fn read(&self, name: Option<&str>, labels: &SeriesLabels<'_>) -> Option<Reading> {
        let reading = self.read_scraped(name, labels)?;
        let unlabelled = reading.from.is_empty().then_some(Omission::Unlabelled(Side::Caller));
        Some(Reading { omission: reading.omission.or(unlabelled), ..reading })
    }

    /// Reads a series of one proxy's scrape, where a caller with no name is the scraped pod. It gives `None` for what
    /// is no traffic of its own, such as a proxy's last leg to its application.
    pub fn read_scraped(&self, name: Option<&str>, labels: &SeriesLabels<'_>) -> Option<Reading> {
        let side = self.side(labels).filter(|_| self.conditions.iter().all(|it| it.holds(labels)))?;
        let (mut from, mut to) = (self.from.name(labels), self.to.name(labels));
        let unmet = self.requirement.filter(|(condition, _)| !condition.holds(labels)).map(|(_, why)| why);
        let mut omission = unmet.or(self.crosses_clusters(labels).then_some(Omission::OtherCluster));
        let is_named = !to.is_empty();
        match self.host.filter(|_| !is_named).map(|host| host.callee(labels)) {
            Some(Ok(called)) => to = called,
            Some(Err(Some(host))) => {
                to = Name { workload: host.to_owned(), ..Name::default() };
                omission.get_or_insert(Omission::Outside);
            }
            Some(Err(None)) | None => {}
        }
        for (end, names, name) in [(Side::Callee, &self.to, &to), (Side::Caller, &self.from, &from)] {
            if name.is_empty() && names.identifying().any(|label| labels.get(label).is_some()) {
                omission.get_or_insert(Omission::Unnamed(end));
            } else if name.is_empty() && (end == Side::Callee || !self.caller_is_scraped()) {
                omission = Some(Omission::Unlabelled(end));
            }
        }
        if self.reversed.is_some_and(|(label, value)| labels.get(label) == Some(value)) {
            std::mem::swap(&mut from, &mut to);
        }
        let edge = edge_key([&from, &to]);
        if let Some(host) = self.host.filter(|_| is_named) {
            host.refine(labels, &mut to);
        }
        if let Some(pod) = origin::scraped_pod(labels).filter(|_| self.reporter_is_pod && omission.is_none()) {
            pod.clone_into(if side == Side::Caller { &mut from.pod } else { &mut to.pod });
        }
        let counter = match name {
            Some(name) => self.counter(name),
            None => self.counters.iter().copied().find(|it| it.basis != Basis::Metric && self.is_tcp(labels)),
        };
        let basis = counter.map_or(Basis::Metric, |counter| counter.basis);
        (!is_own_application(&from, &to)).then_some(Reading { from, to, side, edge, basis, omission })
    }

    /// The labels that may name a series' Kubernetes cluster.
    pub fn cluster_labels(&self) -> impl Iterator<Item = &str> {
        CLUSTER_LABELS.into_iter().chain(self.clusters.into_iter().flatten())
    }

    /// The Kubernetes cluster that a series is of, or `None` if it runs from one to another.
    pub fn cluster(&self, labels: &SeriesLabels<'_>) -> Option<ClusterLabels> {
        let store = CLUSTER_LABELS.into_iter().filter_map(|label| Some((label, labels.get(label)?)));
        let mesh = self.clusters.and_then(|[from, to]| Some((from, labels.known(from).or(labels.known(to))?)));
        let found = store.chain(mesh).map(|(label, value)| (label, value.to_owned()));
        (!self.crosses_clusters(labels)).then(|| ClusterLabels(found.collect()))
    }

    /// A pod of the cluster that a series is of: the one that was scraped, or else the caller.
    pub fn local_pod<'a>(&self, labels: &'a SeriesLabels<'_>) -> Option<&'a str> {
        origin::scraped_pod(labels).or_else(|| self.from.pod.iter().find_map(|label| labels.known(label)))
    }

    /// Whether a series has a label that only this dialect would give an end.
    pub fn recognises(&self, labels: &SeriesLabels<'_>) -> bool {
        let callers = self.from.identifying().filter(|_| !self.caller_is_scraped());
        self.to.identifying().chain(callers).any(|label| labels.get(label).is_some())
    }

    /// If none of `readings` is an edge and some lack an end's labels, says which and what to do.
    pub fn missing_labels<'a>(&self, readings: impl IntoIterator<Item = &'a Reading>) -> Option<String> {
        let mut unlabelled = None;
        for reading in readings {
            if let Omission::Unlabelled(end) = reading.omission? {
                unlabelled = Some(end);
            }
        }
        let (role, names) =
            if unlabelled? == Side::Caller { ("source", &self.from) } else { ("destination", &self.to) };
        let labels: Vec<_> = names.identifying().take(3).collect();
        Some(format!("the {role} labels are missing: no series has {}; {}", labels.join(" or "), self.advice))
    }

    /// Whether the caller is named only by the labels that Prometheus adds to a scrape.
    fn caller_is_scraped(&self) -> bool {
        self.from.pod.iter().any(|label| label == POD_LABELS[0])
    }

    /// A reporter that is neither end, such as a waypoint, has no side.
    fn side(&self, labels: &SeriesLabels<'_>) -> Option<Side> {
        match self.reporters.zip(labels.get("reporter")) {
            Some(([_, callee], reporter)) if reporter == callee => Some(Side::Callee),
            Some(([caller, _], reporter)) if reporter != caller => None,
            _ => Some(Side::Caller),
        }
    }

    fn crosses_clusters(&self, labels: &SeriesLabels<'_>) -> bool {
        let clusters = self.clusters.and_then(|[from, to]| labels.known(from).zip(labels.known(to)));
        clusters.is_some_and(|(from, to)| from != to)
    }
}

impl EndLabelNames {
    /// The labels of which a series needs one to name this end.
    fn identifying(&self) -> impl Iterator<Item = &str> {
        let workloads = self.workload.iter().map(|(label, _)| label);
        self.pod.iter().chain(workloads).chain(&self.address).map(String::as_str).filter(|it| *it != POD_LABELS[0])
    }

    fn name(&self, labels: &SeriesLabels<'_>) -> Name {
        let first = |names: &[String]| names.iter().find_map(|name| labels.known(name));
        let workload = self.workload.iter().find_map(|(label, kind)| Some((labels.known(label)?, *kind)));
        let (workload, kind) = workload.unwrap_or_default();
        Name {
            namespace: first(&self.namespace).unwrap_or_default().to_owned(),
            kind: Some(first(&self.kind).unwrap_or(kind)).filter(|kind| !kind.is_empty()).map(Kind::new),
            workload: workload.to_owned(),
            pod: first(&self.pod).unwrap_or_default().to_owned(),
            address: first(&self.address).and_then(parse_address),
            ..Name::default()
        }
    }
}

/// Whether the addresses alone show that a call stays within its pod.
fn is_own_application(from: &Name, to: &Name) -> bool {
    let own = from.address.filter(|_| from.pod.is_empty()).map(|address| address.ip());
    let is_own = |ip| ip == Ipv4Addr::LOCALHOST || ip == Ipv6Addr::LOCALHOST || Some(ip) == own;
    to.pod.is_empty() && to.address.is_some_and(|address| is_own(address.ip()))
}
