//! What a paper's algorithm starts from, and the checks by which it refuses what it was not made for.

use std::collections::BTreeMap;

use crate::partition::model::{Link, NodeId, PodId, Problem, loads};

/// A problem in the papers' model.
#[derive(Clone, Copy, Debug)]
pub struct Instance<'a> {
    /// Pod i is workload i, and node i is part i.
    pub problem: &'a Problem,
    /// Where the pods start.
    pub start: &'a [NodeId],
    /// α, at least 1.
    pub alpha: f64,
}

/// Why an algorithm does not apply. Each message reads on from the algorithm's name.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    /// Nodes differ, or pods have sizes.
    #[error("needs equal nodes, and pods without sizes")]
    Unequal,
    /// Too little spare room.
    #[error("needs room for {times} times the capacity (epsilon {epsilon})")]
    Room {
        /// The multiple of k, in words.
        times: &'static str,
        /// The values of ε that give it, in words.
        epsilon: &'static str,
    },
    /// Another k or ℓ.
    #[error("needs {0}")]
    Shape(&'static str),
    /// More pods than kℓ, or a node that starts too full.
    #[error("needs a capacity of at least {0} for this placement")]
    Crowded(usize),
    /// A node that starts over its room.
    #[error("needs room for {0} pods on a node for this placement; raise the capacity or epsilon")]
    Overfull(usize),
    /// Past a size limit.
    #[error("takes at most {limit} {what}")]
    Limit {
        /// The most that it takes.
        limit: u64,
        /// Of what.
        what: &'static str,
    },
    /// An exact search has used up its allowance.
    #[error("gave up: this traffic has too many nearly dense sets for its exact search")]
    Search,
    /// The relaxation proves that the pods do not fit.
    #[cfg(feature = "sdp")]
    #[error("finds that no placement keeps every node within its capacity")]
    Infeasible,
    /// The semidefinite solver failed.
    #[cfg(feature = "sdp")]
    #[error("could not solve its semidefinite program: {0}")]
    Solver(String),
    /// The semidefinite solver is not in this binary.
    #[cfg(not(feature = "sdp"))]
    #[error("needs a binary built with --features sdp, which links LAPACK")]
    NoSolver,
}

impl Instance<'_> {
    pub(super) fn pods(self) -> usize {
        self.start.len()
    }

    pub(super) fn nodes(self) -> usize {
        self.problem.nodes.len()
    }

    /// k, where nodes are equal.
    pub(super) fn share(self) -> usize {
        self.problem.parts.first().map_or(0, |part| part.share as usize)
    }

    /// ⌊(1+ε)k⌋, where nodes are equal.
    pub(super) fn room(self) -> usize {
        self.problem.parts.first().map_or(0, |part| part.room as usize)
    }

    /// [`Instance::require_uniform`] for an algorithm with no spare room whose k is fixed, so that a larger one is no
    /// cure. `shape` says what is.
    pub(super) fn require_even(self, shape: &'static str) -> Result<(), Refusal> {
        self.require_uniform(self.share()).map_err(|refusal| match refusal {
            Refusal::Crowded(_) => Refusal::Shape(shape),
            other => other,
        })
    }

    /// Requires equal nodes, k ≥ 2, at most kℓ pods, and no node that starts with more than `fullest`.
    pub(super) fn require_uniform(self, fullest: usize) -> Result<(), Refusal> {
        let differs = self.problem.parts.iter().any(|part| part.share as usize != self.share());
        if differs || self.problem.shapes.iter().any(|shape| !shape.requests.is_empty()) {
            return Err(Refusal::Unequal);
        }
        let peak = loads(self.start, self.nodes()).into_iter().max().unwrap_or(0);
        if peak > fullest {
            return Err(if fullest > self.share() { Refusal::Overfull(peak) } else { Refusal::Crowded(peak) });
        }
        if self.pods() > self.share() * self.nodes() {
            return Err(Refusal::Crowded(self.pods().div_ceil(self.nodes())));
        }
        if self.share() < 2 { Err(Refusal::Shape("a capacity of at least 2")) } else { Ok(()) }
    }
}

pub(super) fn at_most(limit: u64, what: &'static str, actual: usize) -> Result<(), Refusal> {
    if actual as u64 <= limit { Ok(()) } else { Err(Refusal::Limit { limit, what }) }
}

/// The two pods of a link, unless it can never cost anything.
pub(super) fn ends(link: &Link) -> Option<[PodId; 2]> {
    (link.from != link.to && link.count > 0.0).then_some([PodId(link.from.0), PodId(link.to.0)])
}

/// The traffic of each pair of pods, both directions added, the lower pod first.
pub(super) fn edges<'a>(links: impl IntoIterator<Item = &'a Link>) -> Vec<([usize; 2], f64)> {
    let mut sums = BTreeMap::new();
    for link in links {
        if let Some([a, b]) = ends(link) {
            *sums.entry([a.min(b).index(), a.max(b).index()]).or_insert(0.0) += link.count;
        }
    }
    sums.into_iter().collect()
}

/// The weight of the `edges` whose ends are apart.
pub(super) fn cut<T: PartialEq>(edges: &[([usize; 2], f64)], placement: &[T]) -> f64 {
    edges.iter().filter(|([a, b], _)| placement[*a] != placement[*b]).fold(0.0, |sum, (_, weight)| sum + weight)
}
