//! Writes a dialect's PromQL. Whatever a user or a cluster supplies goes in as a quoted string.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use crate::traffic::{
    formats::dialect::{COPIES, Condition, Dialect, POD_LABELS},
    resolve::resolver::GENERATED,
};

/// With more namespaces than this, a query does not name them.
const MAX_NAMED_NAMESPACES: usize = 200;

/// Which part of the store is wanted.
#[derive(Clone, Debug, Default)]
pub struct QueryScope {
    /// Edges with an end in one of these. With none, all.
    pub namespaces: BTreeSet<String>,
    /// Whether the server is to add up interchangeable replicas, to keep the reply small.
    pub folds_replicas: bool,
}

/// The queries of one preset.
pub struct Queries<'a> {
    /// The preset's counters and labels.
    pub dialect: &'a Dialect,
    /// Every key is a valid label name.
    pub match_labels: &'a BTreeMap<String, String>,
    /// Which edges.
    pub scope: &'a QueryScope,
}

impl Queries<'_> {
    /// Each edge's traffic per second, over `window`.
    ///
    /// `rate` comes before `sum`, so that it sees each reset. It drops the metric's name, so each counter is tagged
    /// before `or` joins them; a series that two selectors match is then the same, and is kept once.
    pub fn rates(&self, window: Duration) -> String {
        let terms = self.dialect.counters.iter().map(|counter| {
            let rates = self.selectors(counter.name).into_iter().map(|it| format!("rate({it}[{}])", range(window)));
            let rates = rates.collect::<Vec<_>>().join(" or ");
            format!(r#"label_replace({rates}, "commgraph_counter", "{}", "", "")"#, counter.name)
        });
        let mut series = terms.collect::<Vec<_>>().join(" or ");
        let (mut labels, pods) = self.labels();
        let folded: Vec<_> = pods.iter().map(|pod| format!("commgraph_{pod}")).collect();
        if self.scope.folds_replicas {
            for (pod, folded) in pods.iter().zip(&folded) {
                series =
                    format!(r#"label_replace({series}, "{folded}", "$1", "{pod}", "(.+?)(?:-[{GENERATED}]{{5}})?")"#);
            }
        }
        labels.extend(if self.scope.folds_replicas {
            folded.iter().map(String::as_str).collect()
        } else {
            pods.clone()
        });

        let agents = if self.dialect.agents_overlap { ", instance, commgraph_counter" } else { "" };
        let (labels, copies) = (labels.join(", "), COPIES.join(", "));
        let mut query = format!("max by ({labels}) (sum by ({labels}, {copies}{agents}) ({series}))");
        for (pod, folded) in pods.iter().zip(&folded).filter(|_| self.scope.folds_replicas) {
            query = format!(r#"label_replace({query}, "{pod}", "$1", "{folded}", "(.+)")"#);
        }
        query
    }

    /// The usual time between two samples, in seconds: a series' last gain, divided by its last rate.
    pub fn scrape_interval(&self) -> String {
        let selectors = self.dialect.counters.iter().flat_map(|counter| self.selectors(counter.name));
        let gaps: Vec<_> = selectors.map(|it| format!("idelta({it}[10m]) / irate({it}[10m]) > 0")).collect();
        format!("quantile(0.9, {})", gaps.join(" or "))
    }

    /// One series of the dialect's counters, with all of its labels, in whatever namespace.
    pub fn example(&self) -> String {
        let counters =
            self.dialect.counters.iter().map(|counter| format!("topk(1, {})", self.selector(counter.name, None)));
        counters.collect::<Vec<_>>().join(" or ")
    }

    /// The labels to keep: those that name pods, second, and the others.
    fn labels(&self) -> (Vec<&str>, Vec<&str>) {
        let dialect = self.dialect;
        let (mut labels, mut pods) = (Vec::new(), Vec::new());
        for end in [&dialect.from, &dialect.to] {
            let workloads = end.workload.iter().map(|(label, _)| label);
            // An address is as fine as a pod, so it would undo the folding.
            let addresses = end.address.iter().filter(|_| !self.scope.folds_replicas || end.pod.is_empty());
            labels.extend(end.namespace.iter().chain(&end.kind).chain(workloads).chain(addresses).map(String::as_str));
            pods.extend(end.pod.iter().map(String::as_str));
        }
        pods.extend(POD_LABELS.iter().filter(|_| dialect.reporter_is_pod));
        labels.extend(dialect.reporters.map(|_| "reporter"));
        labels.extend(dialect.clusters.into_iter().flatten());
        labels.extend(dialect.reversed.map(|(label, _)| label));
        (labels, pods)
    }

    /// One selector for each label that may hold an end's namespace, since either end may be the selected one.
    fn selectors(&self, counter: &str) -> Vec<String> {
        let (from, to, namespaces) = (&self.dialect.from, &self.dialect.to, &self.scope.namespaces);
        if !self.dialect.has_namespaces || namespaces.is_empty() || namespaces.len() > MAX_NAMED_NAMESPACES {
            return vec![self.selector(counter, None)];
        }
        let pattern = quote(&namespaces.iter().map(|name| literal(name)).collect::<Vec<_>>().join("|"));
        let labels = from.namespace.iter().chain(&to.namespace);
        labels.map(|label| self.selector(counter, Some(format!("{label}=~{pattern}")))).collect()
    }

    fn selector(&self, counter: &str, extra: Option<String>) -> String {
        let conditions = self.dialect.conditions.iter().map(|condition| match condition {
            Condition::Is(label, value) => format!("{label}={}", quote(value)),
            Condition::IsNot(label, value) => format!("{label}!={}", quote(value)),
        });
        let chosen = self.match_labels.iter().map(|(label, value)| format!("{label}={}", quote(value)));
        format!("{counter}{{{}}}", conditions.chain(chosen).chain(extra).collect::<Vec<_>>().join(","))
    }
}

/// A duration as PromQL writes it.
pub fn range(window: Duration) -> String {
    format!("{}ms", window.as_millis().max(1))
}

/// Whether `name` may stand unquoted for a label.
pub fn is_label_name(name: &str) -> bool {
    name.starts_with(|first: char| !first.is_ascii_digit())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// PromQL strings have Go's escapes, which include all of JSON's that are written here.
fn quote(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// A regular expression that matches only `text`.
fn literal(text: &str) -> String {
    text.chars().flat_map(|it| r"\.+*?()|[]{}^$".contains(it).then_some('\\').into_iter().chain([it])).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        api::{comm_graph::Metric, source::Preset},
        traffic::formats::presets,
    };

    #[test]
    fn namespaces_and_label_values_stay_text() {
        let queries = Queries {
            dialect: &presets::dialect(Preset::Hubble, Metric::Requests),
            match_labels: &[("cluster".to_owned(), "a\"} or up{\\\n".to_owned())].into(),
            scope: &QueryScope { namespaces: ["shop".to_owned(), ".*\"".to_owned()].into(), folds_replicas: false },
        };
        let selector = r#"hubble_http_requests_total{cluster="a\"} or up{\\\n",source_namespace=~"\\.\\*\"|shop"}"#;
        assert!(queries.rates(Duration::from_secs(60)).contains(&format!("rate({selector}[60000ms])")));
    }

    #[test]
    fn a_label_name_has_no_syntax_in_it() {
        assert!(is_label_name("source_cluster"));
        assert!(["", "1a", "a=\"b\",c", "é"].iter().all(|name| !is_label_name(name)));
    }
}
