//! pCREP, from Forner, "Polynomial Time Competitive Repartitioning of Dynamic Graphs" (2020), sections 5 and 7: CREP
//! with edge connectivity in place of density, which takes polynomial time and a little over twice the capacity.
//!
//! Invariant (Lemma 4): every component is on one node and has at most k pods, and every set of components has a cut
//! lighter than the threshold.
//!
//! Departures from the thesis: its decomposition tree has a level for each connectivity and is rebuilt on every request,
//! while [`decomposition`] keeps one level and its cut weights. Requests between components count even on one node, as
//! in its Algorithm 1; its prose counts only remote ones.

mod decomposition;

use self::decomposition::Decomposition;
use super::Online;
use super::components::Components;
use super::instance::{Instance, Refusal, at_most};
use super::reservations::Reservations;
use crate::partition::model::{NodeId, PodId};

/// Every merge decomposes the whole graph again.
const MAX_PODS: u64 = 5000;
/// The graph weighs less than the threshold for each pod, and that sum must fit in 64 bits.
const MAX_THRESHOLD: u64 = 1_000_000_000_000_000;

/// Which requests are forgotten when a well-connected set is too large for a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Deletion {
    /// Adj-Del: all that its pods took part in. The competitive ratio is proved for this rule.
    Adjacent,
    /// Core-Del: only those among its pods.
    Core,
}

/// The components and where they are.
#[derive(Debug)]
pub struct Pcrep {
    deletion: Deletion,
    share: usize,
    /// A node's room beyond 2k: the thesis's εk.
    extra: usize,
    threshold: u64,
    components: Components,
    decomposition: Decomposition,
    reservations: Reservations,
}

impl Pcrep {
    /// Needs ε above 1. Sets merge at a connectivity of `threshold`, which by default is α.
    pub fn new(instance: Instance<'_>, deletion: Deletion, threshold: Option<f64>) -> Result<Self, Refusal> {
        instance.require_uniform(instance.room())?;
        at_most(MAX_PODS, "pods", instance.pods())?;
        let threshold = threshold.unwrap_or(instance.alpha).ceil().max(1.0) as u64;
        at_most(MAX_THRESHOLD, "for the merge threshold", threshold as usize)?;
        let extra = instance.room().checked_sub(2 * instance.share()).filter(|_| instance.problem.epsilon > 1.0);
        let extra = extra.ok_or(Refusal::Room { times: "more than 2", epsilon: "above 1" })?;
        let components = Components::new(instance.pods());
        let decomposition = Decomposition::new(&components, threshold);
        let reservations = Reservations::new(instance);
        Ok(Self { deletion, share: instance.share(), extra, threshold, components, decomposition, reservations })
    }

    /// `count` requests between `a` and `b` have connected `set`. Takes back those after the first that connected any
    /// set, and returns how many stand, with that set.
    fn rewind(&mut self, a: PodId, b: PodId, mut count: u64, mut set: Vec<PodId>) -> (u64, Vec<PodId>) {
        let mut too_few = 0;
        while count - too_few > 1 {
            let back = (count - too_few) / 2;
            self.components.debit(a, b, back);
            if let Some(earlier) = decomposition::connected_within(&self.components, self.threshold, &set) {
                (count, set) = (count - back, earlier);
            } else {
                self.components.credit(a, b, back);
                too_few = count - back;
            }
        }
        (count, set)
    }

    fn merge_or_delete(&mut self, set: &[PodId]) {
        let volume = self.components.volume(set);
        if volume <= self.share {
            // ⌊ε|C|⌋, which the thesis grants from |C| = 2/ε on.
            let earned = Some(self.extra * volume / self.share).filter(|&earned| earned >= 2).unwrap_or(0);
            self.reservations.merge(&mut self.components, set, earned.min(self.share - volume));
        } else {
            self.reservations.release(set);
            let pods = self.components.dissolve(set);
            if self.deletion == Deletion::Adjacent {
                pods.into_iter().for_each(|pod| self.components.isolate(pod));
            }
        }
        self.decomposition = Decomposition::new(&self.components, self.threshold);
    }
}

impl Online for Pcrep {
    fn request(&mut self, a: PodId, b: PodId, mut count: u64) -> Result<(), Refusal> {
        while count > 0 && self.components.leader(a) != self.components.leader(b) {
            let step = count.min(self.threshold);
            self.components.credit(a, b, step);
            let ends = [a, b].map(|pod| self.components.leader(pod));
            let Some(set) = self.decomposition.credit(&self.components, ends, step) else { break };
            let (step, mut set) = self.rewind(a, b, step, set);
            set.sort_unstable();
            self.merge_or_delete(&set);
            count -= step;
        }
        Ok(())
    }

    fn placement(&self) -> &[NodeId] {
        self.reservations.placement()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::papers::testing::{Case, subsets, weight_within};

    /// The largest set of components with no cut below `threshold`, by trying every set and every cut.
    fn connected_by_brute_force(components: &Components, threshold: u64) -> Option<Vec<PodId>> {
        let is_connected = |set: &Vec<PodId>| {
            subsets(&set[1..]).all(|side| {
                let rest: Vec<_> = set.iter().copied().filter(|leader| !side.contains(leader)).collect();
                let [all, a, b] = [set, &side, &rest].map(|subset| weight_within(components, subset));
                all - a - b >= threshold
            })
        };
        let leaders: Vec<_> = components.leaders().collect();
        subsets(&leaders).filter(|set| set.len() > 1).filter(is_connected).max_by_key(Vec::len)
    }

    #[test]
    fn exactly_the_largest_connected_set_merges_or_is_deleted() {
        for (seed, deletion) in (0..4).zip([Deletion::Adjacent, Deletion::Core].into_iter().cycle()) {
            let mut case = Case::new(seed, 2, 4, 1.5, 3.0);
            let mut pcrep = Pcrep::new(case.instance(), deletion, None).unwrap();
            for (a, b, _) in case.requests(120, 1) {
                let mut expected = Pcrep::new(case.instance(), deletion, None).unwrap();
                (expected.components, expected.reservations) = (pcrep.components.clone(), pcrep.reservations.clone());
                if expected.components.leader(a) != expected.components.leader(b) {
                    expected.components.credit(a, b, 1);
                }
                if let Some(set) = connected_by_brute_force(&expected.components, 3) {
                    expected.merge_or_delete(&set);
                }
                pcrep.request(a, b, 1).unwrap();
                assert_eq!(format!("{:?}", pcrep.components), format!("{:?}", expected.components));
            }
        }
    }

    #[test]
    fn components_stay_whole_and_nodes_within_their_room() {
        for (seed, epsilon) in (0..6).zip([1.01, 1.5, 2.0].into_iter().cycle()) {
            let mut case = Case::new(seed, 4, 10, epsilon, 4.0);
            let mut pcrep = Pcrep::new(case.instance(), Deletion::Adjacent, None).unwrap();
            for (a, b, count) in case.requests(500, 5) {
                pcrep.request(a, b, count).unwrap();
                case.assert_whole_and_within_room(&pcrep, |pod| pcrep.components.leader(pod));
                assert!(pcrep.components.leaders().all(|leader| pcrep.components.members(leader).len() <= 10));
            }
        }
    }

    #[test]
    fn only_core_deletion_remembers_requests_that_leave_the_set() {
        for (deletion, remembered) in [(Deletion::Adjacent, 0), (Deletion::Core, 2)] {
            let mut pcrep = Pcrep::new(Case::new(1, 2, 2, 1.1, 1.0).instance(), deletion, Some(3.0)).unwrap();
            for (a, b, count) in [(0, 3, 2), (0, 1, 3), (1, 2, 3)] {
                pcrep.request(PodId(a), PodId(b), count).unwrap();
            }
            assert_eq!(pcrep.components.leaders().count(), 4);
            assert_eq!(pcrep.components.between(PodId(0), PodId(3)), remembered);
        }
    }

    #[test]
    fn a_count_acts_as_that_many_requests() {
        for deletion in [Deletion::Adjacent, Deletion::Core] {
            Case::new(1, 3, 4, 1.1, 7.0).assert_counts_act_as_single_requests(|it| Pcrep::new(it, deletion, None));
        }
    }
}
