//! A_S, from Rajaraman and Wasim, "Improved Bounds for Online Balanced Graph Re-Partitioning" (ESA 2022), section 3,
//! with the merge rule of its appendix B. Its components, size classes and integer program are A_G's.
//!
//! Invariant: within a phase every component is on one node, and no node is filled past ⌊(1+ε)k⌋.
//!
//! Departures from the paper:
//! - Any solution of the program serves, so first fit decreasing is tried before the solver. As in the paper, nothing
//!   keeps a solution close to the last one, which is the factor of ℓ that A_G saves.
//! - *Reassign-Large* hands out signatures and components arbitrarily. Here like goes to like, and a component stays
//!   wherever its node's new signature has a place for it. The missing loop over τⱼ is supplied.
//! - A solver that gives up ends the phase, as in A_G, and is counted.
//! - A new phase starts from where the pods are, without evening the nodes out. The analysis does not need that.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::Online;
use super::instance::{Instance, Refusal, at_most};
use crate::partition::ag::component_edges::{Pair, pair};
use crate::partition::ag::components::Components;
use crate::partition::ag::program;
use crate::partition::ag::program::{Bin, Failure, Signature};
use crate::partition::model::{NodeId, PodId, Problem, loads};
use crate::partition::plan::AgProgress;

/// Every large merge goes through all the components.
const MAX_PODS: u64 = 20_000;

/// The state of a phase.
#[derive(Debug)]
pub struct As {
    problem: Problem,
    share: usize,
    components: Components,
    placement: Vec<NodeId>,
    loads: Vec<usize>,
    progress: AgProgress,
}

impl As {
    /// Needs equal nodes, and takes any ε.
    pub fn new(instance: Instance<'_>) -> Result<Self, Refusal> {
        instance.require_uniform(instance.room())?;
        at_most(MAX_PODS, "pods", instance.pods())?;
        Ok(Self {
            problem: instance.problem.clone(),
            share: instance.share(),
            components: Components::new(instance.problem, instance.alpha),
            placement: instance.start.to_vec(),
            loads: loads(instance.start, instance.nodes()),
            progress: AgProgress::default(),
        })
    }

    /// Makes a merge and those that it makes due. Fails if the phase is over.
    fn merge_all(&mut self, first: Pair) -> Result<(), Failure> {
        let mut pending = vec![first];
        while let Some(ends) = pending.pop() {
            if self.components.refusals(ends).is_none() {
                continue;
            }
            let is_apart = self.placement[ends[0].index()] != self.placement[ends[1].index()];
            let (leader, raised) = self.components.merge(ends);
            pending.extend(raised);
            if is_apart {
                self.gather(leader)?;
            }
        }
        Ok(())
    }

    /// Lines 3 to 10. The leader of a merged component comes from the larger of the two.
    fn gather(&mut self, leader: PodId) -> Result<(), Failure> {
        let host = self.placement[leader.index()];
        let is_large = self.weight(leader) > 0;
        if is_large {
            self.reassign_large()?;
        }
        self.send(leader, self.placement[leader.index()]);
        if is_large || self.is_above(host.index(), 0.5) {
            self.balance_small();
        }
        Ok(())
    }

    /// Moves nothing if the large components do not pack.
    fn reassign_large(&mut self) -> Result<(), Failure> {
        let mut residents = vec![Vec::new(); self.loads.len()];
        for leader in self.leaders().filter(|&leader| self.weight(leader) > 0) {
            residents[self.placement[leader.index()].index()].push((self.weight(leader), leader));
        }
        residents.iter_mut().for_each(|held| held.sort_by_key(|&(weight, _)| Reverse(weight)));
        let weights: Vec<_> = residents.iter().flatten().map(|&(weight, _)| weight).collect();
        let mut signatures = pack(&weights, self.share as i64, residents.len())?;
        signatures.sort_by(|a, b| b.cmp(a));
        let mut nodes: Vec<_> = (0..residents.len()).collect();
        nodes.sort_by_cached_key(|&node| Reverse(residents[node].iter().map(|held| held.0).collect::<Vec<_>>()));

        let (mut unseated, mut vacancies) = (Vec::new(), Vec::new());
        for (node, signature) in nodes.into_iter().zip(signatures) {
            let mut held = residents[node].iter().copied().peekable();
            for seat in signature {
                unseated.extend(std::iter::from_fn(|| held.next_if(|&(weight, _)| weight > seat)));
                if held.next_if(|&(weight, _)| weight == seat).is_none() {
                    vacancies.push((seat, NodeId::at(node)));
                }
            }
            unseated.extend(held);
        }
        unseated.sort_unstable();
        vacancies.sort_unstable();
        unseated.into_iter().zip(vacancies).for_each(|((_, leader), (_, node))| self.send(leader, node));
        Ok(())
    }

    fn balance_small(&mut self) {
        let small: Vec<_> = self.leaders().filter(|&leader| self.weight(leader) == 0).collect();
        for leader in small {
            if self.is_above(self.placement[leader.index()].index(), 0.25) {
                let emptiest = (0..self.loads.len()).min_by_key(|&node| self.loads[node]).unwrap_or_default();
                self.send(leader, NodeId::at(emptiest));
            }
        }
    }

    /// Whether `node` uses more than `fraction` of its spare room.
    fn is_above(&self, node: usize, fraction: f64) -> bool {
        self.loads[node] as f64 > (1.0 + fraction * self.problem.epsilon) * self.share as f64
    }

    fn send(&mut self, leader: PodId, to: NodeId) {
        for pod in &self.components.get(leader).members {
            self.loads[std::mem::replace(&mut self.placement[pod.index()], to).index()] -= 1;
            self.loads[to.index()] += 1;
        }
    }

    fn leaders(&self) -> impl Iterator<Item = PodId> {
        self.problem.pod_ids().filter(|&pod| self.components.leader(pod) == pod)
    }

    /// Zero for a small component.
    fn weight(&self, leader: PodId) -> i64 {
        self.components.get(leader).footprint.weight
    }
}

impl Online for As {
    fn request(&mut self, a: PodId, b: PodId, count: u64) -> Result<(), Refusal> {
        let mut left = count as f64;
        // What a count has left when it ends a phase opens the next one, as in A_G.
        for _ in 0..2 {
            let ends = pair(self.components.leader(a), self.components.leader(b));
            let surplus = (ends[0] != ends[1] && left > 0.0).then(|| self.components.credit(ends, left)).flatten();
            let Some(surplus) = surplus else { break };
            if let Err(failure) = self.merge_all(ends) {
                self.progress.phases_ended += 1;
                self.progress.solver_gave_up += u64::from(failure == Failure::GaveUp);
                self.components.dissolve(&self.problem);
            }
            left = surplus;
        }
        Ok(())
    }

    fn placement(&self) -> &[NodeId] {
        &self.placement
    }

    fn take_progress(&mut self) -> AgProgress {
        std::mem::take(&mut self.progress)
    }
}

/// A solution of program (1) for `nodes` equal nodes.
fn pack(weights: &[i64], limit: i64, nodes: usize) -> Result<Vec<Signature>, Failure> {
    let mut left = BTreeMap::new();
    weights.iter().for_each(|&weight| *left.entry(Reverse(weight)).or_insert(0) += 1);
    let mut first_fit = |_| {
        let (mut signature, mut space) = (Vec::new(), limit);
        for (&Reverse(weight), count) in &mut left {
            let taken = (space / weight).min(*count);
            signature.extend(std::iter::repeat_n(weight, taken as usize));
            (*count, space) = (*count - taken, space - taken * weight);
        }
        signature
    };
    let signatures: Vec<_> = (0..nodes).map(&mut first_fit).collect();
    if left.values().all(|&count| count == 0) {
        return Ok(signatures);
    }
    program::solve(weights, &vec![Bin { limit, current: None }; nodes])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::papers::testing::Case;

    #[test]
    fn components_stay_whole_and_nodes_within_their_room() {
        // Only the last shape has small components.
        for (seed, share, epsilon, requests) in
            [(1, 4, 0.1, 600), (2, 9, 0.5, 600), (3, 16, 1.0, 600), (4, 200, 1.0, 900)]
        {
            let mut case = Case::new(seed, 3, share, epsilon, 2.0);
            let mut algorithm = As::new(case.instance()).unwrap();
            assert_eq!(algorithm.weight(PodId(0)) == 0, share == 200);
            for (a, b, count) in case.requests(requests, 3) {
                algorithm.request(a, b, count).unwrap();
                case.assert_whole_and_within_room(&algorithm, |pod| algorithm.components.leader(pod));
            }
            assert_ne!(algorithm.placement, case.start);
            assert!(share == 200 || algorithm.take_progress().phases_ended > 0);
        }
    }

    #[test]
    fn a_count_acts_as_that_many_requests() {
        Case::new(1, 3, 4, 0.5, 8.0).assert_counts_act_as_single_requests(As::new);
    }

    #[test]
    fn the_program_packs_what_first_fit_cannot() {
        assert_eq!(pack(&[3, 3, 2, 2, 2, 2], 7, 2), Ok(vec![vec![3, 2, 2], vec![3, 2, 2]]));
        assert_eq!(pack(&[4, 4, 4], 7, 2), Err(Failure::Infeasible));
    }
}
