//! CREP, from Avin, Loukas, Pacut and Schmid, "Online Balanced Repartitioning" (DISC 2016), section 5.
//!
//! Invariant: every component is on one node and has at most k pods; no set X of components that would fit in one has
//! exchanged (|X| − 1)α requests; and no larger set Y has exchanged α for each of its pods.
//!
//! Departures from the paper: it pictures twice the nodes, each twice the size, and here the same nodes are four times
//! the size, for which Property 1 holds as well. A merge uses the reservation of any component that is enough, not only
//! the largest. Where the paper allows any node, the one that needs fewest moves is taken.

mod search;

use self::search::{BranchAndBound, Goal};
use super::Online;
use super::components::Components;
use super::instance::{Instance, Refusal, at_most};
use super::reservations::Reservations;
use crate::partition::model::{NodeId, PodId};

/// Finding the sets is NP-hard, and every step of the search reads all components.
const MAX_PODS: u64 = 128;
/// With [`MAX_PODS`], this keeps sums of requests exact in an `f64`.
const MAX_ALPHA: u64 = 10_000_000_000_000;
/// The searches of a run may take this many steps,
const STEPS: u64 = 2_000_000;
/// and this many more for each count of requests.
const STEPS_PER_COUNT: u64 = 50;

/// The components and where they are.
#[derive(Debug)]
pub struct Crep {
    share: usize,
    alpha: f64,
    components: Components,
    reservations: Reservations,
    steps_left: u64,
}

impl Crep {
    /// Needs room for 4k pods on every node.
    pub fn new(instance: Instance<'_>) -> Result<Self, Refusal> {
        instance.require_uniform(instance.room())?;
        at_most(MAX_PODS, "pods", instance.pods())?;
        at_most(MAX_ALPHA, "for alpha", instance.alpha as usize)?;
        if instance.room() < 4 * instance.share() {
            return Err(Refusal::Room { times: "4", epsilon: "3 or more" });
        }
        let mut reservations = Reservations::new(instance);
        instance.problem.pod_ids().for_each(|pod| reservations.reserve_one(pod));
        let components = Components::new(instance.pods());
        Ok(Self { share: instance.share(), alpha: instance.alpha, components, reservations, steps_left: STEPS })
    }

    /// The set that the fewest further requests between `ends` make meet `goal`, if `within` of them do, and how many.
    fn find(&mut self, goal: Goal, ends: [PodId; 2], within: u64) -> Result<Option<(u64, Vec<PodId>)>, Refusal> {
        BranchAndBound::new(&self.components, goal, self.share, self.alpha, &mut self.steps_left).run(ends, within)
    }

    fn merge(&mut self, set: &[PodId]) {
        let volume = self.components.volume(set);
        self.reservations.merge(&mut self.components, set, volume.min(self.share - volume));
    }

    fn end_epoch(&mut self, set: &[PodId]) {
        self.reservations.release(set);
        for pod in self.components.dissolve(set) {
            self.components.isolate(pod);
            self.reservations.reserve_one(pod);
        }
    }
}

impl Online for Crep {
    fn request(&mut self, a: PodId, b: PodId, mut count: u64) -> Result<(), Refusal> {
        self.steps_left += STEPS_PER_COUNT;
        while count > 0 && self.components.leader(a) != self.components.leader(b) {
            let ends = [a, b].map(|pod| self.components.leader(pod));
            let merge = self.find(Goal::Merge, ends, count)?;
            // A merge goes first, and takes so many requests out of every set that none ends its epoch in that step.
            let epoch = self.find(Goal::EndEpoch, ends, merge.as_ref().map_or(count, |(after, _)| after - 1))?;
            let step = epoch.as_ref().or(merge.as_ref()).map_or(count, |&(after, _)| after);
            self.components.credit(a, b, step);
            count -= step;
            match (epoch, merge) {
                (Some((_, set)), _) => self.end_epoch(&set),
                (None, Some((_, set))) => self.merge(&set),
                (None, None) => {}
            }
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

    #[test]
    fn no_set_is_left_dense_enough_to_merge_or_to_end_its_epoch() {
        for (seed, alpha) in (0..6).zip([1.0, 2.5, 4.0].into_iter().cycle()) {
            let mut case = Case::new(seed, 2, 4, 3.0, alpha);
            let mut crep = Crep::new(case.instance()).unwrap();
            for (a, b, count) in case.requests(150, 3) {
                crep.request(a, b, count).unwrap();
                case.assert_whole_and_within_room(&crep, |pod| crep.components.leader(pod));
                for set in subsets(&crep.components.leaders().collect::<Vec<_>>()) {
                    let (volume, weight) = (crep.components.volume(&set), weight_within(&crep.components, &set) as f64);
                    match set.len() {
                        1 => assert!(volume <= 4),
                        size if volume <= 4 => assert!(weight < (size - 1) as f64 * alpha),
                        _ => assert!(weight < volume as f64 * alpha),
                    }
                }
            }
        }
    }

    #[test]
    fn nodes_that_start_full_keep_to_their_room() {
        for seed in 0..4 {
            let mut case = Case::new(seed, 8, 3, 3.0, 2.0);
            case.start = (0..24).map(|pod| NodeId(pod / 12)).collect();
            let mut crep = Crep::new(case.instance()).unwrap();
            for (a, b, count) in case.requests(150, 3) {
                crep.request(a, b, count).unwrap();
                case.assert_whole_and_within_room(&crep, |pod| crep.components.leader(pod));
                assert_eq!(crep.reservations.accounted(), [12; 8]);
            }
        }
    }

    #[test]
    fn a_triangle_merges_before_any_of_its_sides_would() {
        let mut crep = Crep::new(Case::new(1, 3, 3, 3.0, 3.0).instance()).unwrap();
        for (a, b, components) in [(0, 1, 9), (1, 2, 9), (2, 0, 7)] {
            crep.request(PodId(a), PodId(b), 2).unwrap();
            assert_eq!(crep.components.leaders().count(), components);
        }
    }

    #[test]
    fn a_count_acts_as_that_many_requests() {
        Case::new(1, 3, 4, 3.0, 4.0).assert_counts_act_as_single_requests(Crep::new);
    }

    #[test]
    fn a_search_past_its_allowance_gives_up() {
        let mut case = Case::new(1, 4, 8, 3.0, 9.0);
        let mut crep = Crep { steps_left: 0, ..Crep::new(case.instance()).unwrap() };
        let outcome = case.requests(2000, 1).into_iter().try_for_each(|(a, b, count)| {
            crep.steps_left = 0;
            crep.request(a, b, count)
        });
        assert_eq!(outcome, Err(Refusal::Search));
    }
}
