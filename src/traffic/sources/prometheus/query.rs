//! Writes a dialect's PromQL. Whatever a user or a cluster supplies goes in as a quoted string.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use crate::traffic::{
    formats::{
        dialect::{Condition, Dialect, TCP_LABEL},
        origin::{self, JOB_LABELS, POD_LABELS, REPLICA_LABELS},
        reading::Basis,
    },
    resolve::resolver::GENERATED,
};

/// The longest query, in bytes. VictoriaMetrics refuses more than 16,384 by default.
const MAX_LENGTH: usize = 16_000;

/// The label that a rate has if its counters named no target.
pub const UNTARGETED: &str = "commgraph_untargeted";

/// How many pods of each cluster are fetched to tell which cluster is ours.
const SAMPLED_PODS: usize = 200;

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
    pub dialect: &'a Dialect,
    /// Every key is a valid label name.
    pub match_labels: &'a BTreeMap<String, String>,
    pub scope: &'a QueryScope,
}

impl Queries<'_> {
    /// Each edge's traffic per second, over `window`.
    ///
    /// `rate` comes before `sum`, so that it sees each reset. It drops the metric's name, so each counter is tagged
    /// before `or` joins them; a series that two selectors match is then the same, and is kept once. Of the copies of
    /// one target's series the largest is taken, and the targets are added up, whichever shard scraped them.
    pub fn rates(&self, window: Duration) -> String {
        self.fitted(|namespaces| {
            let terms = self.dialect.counters.iter().map(|counter| {
                let selectors = self.selectors(counter.name, namespaces).into_iter();
                let rates: Vec<_> = selectors.map(|it| format!("rate({it}[{}])", range(window))).collect();
                let tag = |series: &str, label, value| replace(series, label, (value, "", ""));
                match counter.basis {
                    Basis::Metric => tag(&rates.join(" or "), "commgraph_counter", counter.name),
                    // The two directions add up, even where the counters of requests overlap.
                    _ => tag(&tag(&rates.join(" or "), "commgraph_direction", counter.name), TCP_LABEL, "true"),
                }
            });
            self.sum_of_targets(&self.largest_copies(&terms.collect::<Vec<_>>().join(" or ")))
        })
    }

    fn largest_copies(&self, series: &str) -> String {
        let mut series = format!("max without ({}) ({series})", REPLICA_LABELS.join(", "));
        // Two jobs may give the scraped pod and its namespace different labels.
        let namespaces: Vec<_> = self.dialect.from.namespace.iter().map(String::as_str).collect();
        for names in [&POD_LABELS[..], &namespaces].into_iter().filter(|names| names.len() > 1) {
            series = first_of(series, names);
        }
        let (labels, pods) = self.labels();
        let (kept, mut copies) = ([labels, pods, vec!["commgraph_target"]].concat().join(", "), JOB_LABELS.to_vec());
        copies.extend(self.dialect.counters_overlap.then_some("commgraph_counter"));
        if self.dialect.agents_overlap {
            copies.push("instance");
        } else {
            series = origin::target_replacements().fold(series, |series, it| replace(&series, "commgraph_target", it));
        }
        format!("max by ({kept}) (sum by ({kept}, {}) ({series}))", copies.join(", "))
    }

    fn sum_of_targets(&self, targets: &str) -> String {
        let (mut labels, pods) = self.labels();
        let mut series = replace(targets, UNTARGETED, ("true", "commgraph_target", ""));
        labels.push(UNTARGETED);
        if !self.scope.folds_replicas {
            return format!("sum by ({}) ({series})", [labels, pods].concat().join(", "));
        }
        let folded: Vec<_> = pods.iter().map(|pod| format!("commgraph_{pod}")).collect();
        let stem = format!("(.+?)(?:-[{GENERATED}]{{5}})?");
        for (pod, folded) in pods.iter().zip(&folded) {
            series = replace(&series, folded, ("$1", pod, &stem));
        }
        labels.extend(folded.iter().map(String::as_str));
        let sum = format!("sum by ({}) ({series})", labels.join(", "));
        pods.iter().zip(&folded).fold(sum, |sum, (pod, folded)| replace(&sum, pod, ("$1", folded, "(.+)")))
    }

    /// Some of the pods in each cluster that has series.
    pub fn pods_by_cluster(&self) -> String {
        let clusters = self.dialect.cluster_labels().collect::<Vec<_>>().join(", ");
        let pods: BTreeSet<_> =
            POD_LABELS.into_iter().chain(self.dialect.from.pod.iter().map(String::as_str)).collect();
        let pods = Vec::from_iter(pods).join(", ");
        self.fitted(|namespaces| {
            let series = self.all_selectors(namespaces).join(" or ");
            format!("topk by ({clusters}) ({SAMPLED_PODS}, count by ({clusters}, {pods}) ({series}))")
        })
    }

    /// The usual time between two samples, in seconds: a series' last gain, divided by its last rate.
    pub fn scrape_interval(&self) -> String {
        self.fitted(|namespaces| {
            let selectors = self.all_selectors(namespaces).into_iter();
            let gaps: Vec<_> = selectors.map(|it| format!("idelta({it}[10m]) / irate({it}[10m]) > 0")).collect();
            format!("quantile(0.9, {})", gaps.join(" or "))
        })
    }

    /// One series of the dialect's counters, with all of its labels, in whatever namespace.
    pub fn example(&self) -> String {
        let counters =
            self.dialect.counters.iter().map(|counter| format!("topk(1, {})", self.selector(counter.name, None)));
        counters.collect::<Vec<_>>().join(" or ")
    }

    /// The labels to keep: those that name pods, second, and the others. Of several names for one, the first is kept.
    fn labels(&self) -> (Vec<&str>, Vec<&str>) {
        let dialect = self.dialect;
        let (mut labels, mut pods) = (Vec::new(), Vec::new());
        for end in [&dialect.from, &dialect.to] {
            let workloads = end.workload.iter().map(|(label, _)| label);
            // An address is as fine as a pod, so it would undo the folding.
            let addresses = end.address.iter().filter(|_| !self.scope.folds_replicas || end.pod.is_empty());
            labels.extend(
                end.namespace
                    .first()
                    .into_iter()
                    .chain(&end.kind)
                    .chain(workloads)
                    .chain(addresses)
                    .map(String::as_str),
            );
            pods.extend(end.pod.first().map(String::as_str));
        }
        pods.extend(dialect.reporter_is_pod.then_some(POD_LABELS[0]));
        labels.extend(dialect.reporters.map(|_| "reporter"));
        labels.extend(dialect.cluster_labels());
        if let Some(host) = dialect.host {
            labels.extend(host.labels());
        }
        labels.extend(dialect.requirement.map(|(condition, _)| condition.label()));
        labels.extend(dialect.tcp.map(|_| TCP_LABEL));
        labels.extend(dialect.reversed.map(|(label, _)| label));
        labels.sort_unstable();
        labels.dedup();
        (labels, pods)
    }

    /// The query with the narrowest pattern of namespaces that keeps it within [`MAX_LENGTH`]: their names, ever
    /// shorter prefixes of them, or no pattern. A wider one only fetches edges that the reader then leaves out.
    fn fitted(&self, query: impl Fn(Option<&str>) -> String) -> String {
        let pattern = |length: usize| {
            let cut = |name: &String| match name.char_indices().nth(length) {
                Some((end, _)) => literal(&name[..end]) + ".*",
                None => literal(name),
            };
            quote(&Vec::from_iter(self.scope.namespaces.iter().map(cut).collect::<BTreeSet<_>>()).join("|"))
        };
        let is_scoped = self.dialect.has_namespaces && !self.scope.namespaces.is_empty();
        let mut queries =
            [usize::MAX, 24, 12, 6, 3].into_iter().filter(|_| is_scoped).map(|it| query(Some(&pattern(it))));
        queries.find(|query| query.len() <= MAX_LENGTH).unwrap_or_else(|| query(None))
    }

    fn all_selectors(&self, namespaces: Option<&str>) -> Vec<String> {
        self.dialect.counters.iter().flat_map(|counter| self.selectors(counter.name, namespaces)).collect()
    }

    /// One selector for each label that may hold an end's namespace, since either end may be the selected one.
    fn selectors(&self, counter: &str, namespaces: Option<&str>) -> Vec<String> {
        let Some(pattern) = namespaces else { return vec![self.selector(counter, None)] };
        let labels = self.dialect.from.namespace.iter().chain(&self.dialect.to.namespace);
        labels.map(|label| self.selector(counter, Some(format!("{label}=~{pattern}")))).collect()
    }

    fn selector(&self, counter: &str, extra: Option<String>) -> String {
        let conditions = self.dialect.conditions.iter().map(|condition| match condition {
            Condition::Is(label, value) => format!("{label}={}", quote(value)),
            Condition::IsNot(label, value) => format!("{label}!={}", quote(value)),
            Condition::LacksPrefix(label, prefix) => format!("{label}!~{}", quote(&(literal(prefix) + ".*"))),
        });
        let chosen = self.match_labels.iter().map(|(label, value)| format!("{label}={}", quote(value)));
        format!("{counter}{{{}}}", conditions.chain(chosen).chain(extra).collect::<Vec<_>>().join(","))
    }
}

fn replace(series: &str, label: &str, (replacement, source, pattern): (&str, &str, &str)) -> String {
    format!(r#"label_replace({series}, "{label}", "{replacement}", "{source}", "{pattern}")"#)
}

/// Gives the first of the labels `names` the value of the first that is set.
fn first_of(series: String, names: &[&str]) -> String {
    let found = format!("commgraph_first_{}", names[0]);
    let series = names.iter().rev().fold(series, |series, name| replace(&series, &found, ("$1", name, "(.+)")));
    replace(&series, names[0], ("$1", &found, "(.+)"))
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
    fn every_query_fits_victoria_metrics_however_many_namespaces_there_are() {
        let match_labels = &[("cluster".to_owned(), "c".repeat(256))].into();
        for (count, preset) in [1, 50, 200, 3000].into_iter().flat_map(|count| presets::DETECTED.map(|it| (count, it)))
        {
            let namespaces = (0..count).map(|number| format!("{number}-payments-and-billing-production")).collect();
            let scope = &QueryScope { namespaces, folds_replicas: true };
            for metric in [Metric::Requests, Metric::Bytes] {
                let queries = Queries { dialect: &presets::dialect(preset, metric), match_labels, scope };
                let rates = queries.rates(Duration::from_secs(60));
                let is_scoped = queries.dialect.has_namespaces && !queries.dialect.counters.is_empty();
                assert!(count > 50 || !is_scoped || rates.contains("=~\"0-p"), "{preset:?} names no namespace");
                for query in [rates, queries.scrape_interval(), queries.pods_by_cluster(), queries.example()] {
                    assert!(query.len() < 16_384, "{preset:?} in {count} namespaces takes {}", query.len());
                }
            }
        }
    }

    #[test]
    fn a_label_name_has_no_syntax_in_it() {
        assert!(is_label_name("source_cluster"));
        assert!(["", "1a", "a=\"b\",c", "é"].iter().all(|name| !is_label_name(name)));
    }
}
