//! Accounts for the traffic that was read and is not counted, so that none is dropped without a word.

use std::collections::BTreeMap;

use super::formats::reading::Side;
use crate::{
    api::{comm_graph::Metric, object_ref::ObjectRef, source::LeftOutStatus},
    format::{amount, excerpt, percent},
};

/// Any cluster has a little traffic that is not between its pods. More than this share is reported.
const REPORTED_SHARE: f64 = 0.05;

/// Why traffic is not counted. A second observer's count of the same traffic is no traffic, and has no reason here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Omission {
    /// The series has none of this end's labels.
    Unlabelled(Side),
    /// The source could not tell who this end is.
    Unnamed(Side),
    Outside,
    OtherCluster,
    Unmatched,
    Unselected,
    NotRunning,
}

impl Omission {
    fn clause(self) -> &'static str {
        match self {
            Self::Unlabelled(Side::Caller) => "have no labels for the caller",
            Self::Unlabelled(Side::Callee) => "have no labels for the callee",
            Self::Unnamed(Side::Caller) => "come from callers that the source cannot name, as it cannot outside a mesh",
            Self::Unnamed(Side::Callee) => "go to callees that the source cannot name",
            Self::Outside => "go to hosts outside the cluster",
            Self::OtherCluster => "have an end in another cluster",
            Self::Unmatched => "have a name that matches no one workload",
            Self::Unselected => "are between pods that are not selected",
            Self::NotRunning => "have an end with no running pod on a known node",
        }
    }
}

/// How much traffic was counted, and how much was not.
#[derive(Clone, Debug, Default)]
pub struct LeftOut {
    pub counted: f64,
    /// For each workload, the traffic that it got from callers that cannot be named.
    pub by_callee: BTreeMap<ObjectRef, f64>,
    parts: BTreeMap<Omission, Part>,
}

#[derive(Clone, Debug, Default)]
struct Part {
    count: f64,
    /// The name with the most traffic in one series, and that traffic.
    example: (String, f64),
}

impl LeftOut {
    /// Notes traffic that is left out. `name` is the end that is at fault, or is empty.
    pub fn add(&mut self, why: Omission, name: &impl ToString, count: f64) {
        let part = self.parts.entry(why).or_default();
        part.count += count;
        if count > part.example.1 {
            part.example = (excerpt(&name.to_string(), 200), count);
        }
    }

    /// Notes where traffic that has been left out for want of its caller went.
    pub fn add_callee(&mut self, callee: &ObjectRef, count: f64) {
        if count > 0.0 {
            *self.by_callee.entry(callee.clone()).or_default() += count;
        }
    }

    /// Leaves out a share of what had been counted.
    pub fn discount(&mut self, why: Omission, share: f64) {
        self.add(why, &"", self.counted * share);
        self.counted *= 1.0 - share;
    }

    pub fn merge(&mut self, other: &Self) {
        self.counted += other.counted;
        other.by_callee.iter().for_each(|(callee, count)| self.add_callee(callee, *count));
        for (why, Part { count, example: (name, heaviest) }) in &other.parts {
            self.add(*why, name, *heaviest);
            self.parts.entry(*why).or_default().count += count - heaviest;
        }
    }

    /// How much is left out and why, if that is enough to report.
    pub fn status(&self, metric: Metric) -> Option<LeftOutStatus> {
        let omitted: f64 = self.parts.values().map(|part| part.count).sum();
        let read = self.counted + omitted;
        let mut parts: Vec<_> = self.parts.iter().filter(|(_, part)| percent(part.count / read) > 0.0).collect();
        parts.sort_by(|(_, a), (_, b)| b.count.total_cmp(&a.count));
        let cause = |(why, Part { count, example: (name, _) }): (&Omission, &Part)| {
            let example = if name.is_empty() { String::new() } else { format!(", such as {name}") };
            format!("{}% {}{example}", percent(count / read), why.clause())
        };
        (omitted > REPORTED_SHARE * read).then(|| {
            let (percent, causes) = (percent(omitted / read), Vec::from_iter(parts.into_iter().map(cause)).join("; "));
            let (omitted, read, unit) = (amount(omitted), amount(read), metric.unit());
            let message = format!("left out {omitted} of the {read} {unit} that were read ({percent}%): {causes}");
            LeftOutStatus { percent, message }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn more_than_a_twentieth_is_reported_with_the_heaviest_cause_and_name_first() {
        let mut first = LeftOut { counted: 950.0, ..LeftOut::default() };
        first.add(Omission::Unmatched, &"shop/light", 10.0);
        first.add(Omission::Unmatched, &"shop/heavy", 40.0);
        assert_eq!(first.status(Metric::Requests), None);

        let mut all = LeftOut::default();
        all.merge(&first);
        all.discount(Omission::NotRunning, 0.2);
        assert_eq!(
            all.status(Metric::Requests).unwrap().message,
            "left out 240 of the 1k requests that were read (24%): 19% have an end with no running pod on a known \
             node; 5% have a name that matches no one workload, such as shop/heavy"
        );
    }
}
