//! What one round of reading gives: counts between workloads, and how far they can be trusted.

use std::{collections::BTreeSet, sync::Arc};

use super::left_out::LeftOut;
use crate::api::{object_ref::ObjectRef, source::SourceStatus};

/// The traffic since the last round.
#[derive(Clone, Debug, Default)]
pub struct Observation {
    /// Each request or byte appears in one flow, whichever sources saw it. At least one end of each is selected.
    pub flows: Vec<Flow>,
    /// What was read and is in no flow.
    pub left_out: LeftOut,
    pub sources: Vec<SourceStatus>,
    /// Workloads with a serving pod whose traffic could not be read. They do not move in this round.
    pub unknown: BTreeSet<ObjectRef>,
    /// Set, with the cause in words, when too much is missing for anything to move. `flows` still count as cost.
    pub stale: Option<String>,
    /// Whether nothing is to be learnt from this round: it only noted where the counters stand, so that an absence of
    /// flows means nothing, or its flows are too far above earlier rounds to believe.
    pub baseline: bool,
}

impl Observation {
    /// Makes it stand for a time that is `factor` times as long.
    pub fn scale(&mut self, factor: f64) {
        let counts = self.flows.iter_mut().map(|flow| &mut flow.count);
        counts.chain(self.left_out.by_callee.values_mut()).for_each(|count| *count *= factor);
    }
}

/// An amount of traffic, as finely placed as its source allows.
#[derive(Clone, Debug, PartialEq)]
pub struct Flow {
    pub from: End,
    pub to: End,
    /// Requests or bytes. Finite and above zero.
    pub count: f64,
}

/// One end of a flow.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct End {
    /// The workload, as the inventory names it.
    pub workload: ObjectRef,
    /// The pod, if the source names it. It may have gone since.
    pub pod: Option<PodAt>,
}

/// A pod and its node.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PodAt {
    pub name: Arc<str>,
    /// The node that it is, or was, on.
    pub node: Arc<str>,
    /// Whether it differs from its workload's other pods, as a StatefulSet's or a database operator's do.
    pub is_member: bool,
}
