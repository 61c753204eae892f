//! The paper's invariants.

use std::sync::Arc;

use proptest::collection::vec;
use proptest::prelude::*;

use super::Ag;
use super::classes::Classes;
use super::program::{Bin, Failure, solve, verdict};
use crate::partition::Algorithm;
use crate::partition::model::{Link, Problem, Round, WorkloadId};
use crate::partition::plan::AgProgress;
use crate::partition::tests::fixture::{TestCluster, seeded};

/// Whether `weights` pack into bins with `space`, by trying every way.
fn packs(weights: &[i64], space: &mut [i64]) -> bool {
    let [weight, rest @ ..] = weights else { return true };
    (0..space.len()).any(|bin| {
        space[bin] -= weight;
        let fits = space[bin] >= 0 && packs(rest, space);
        space[bin] += weight;
        fits
    })
}

/// A_G with α = 1, beside an independent record of the phase's components.
struct Checked {
    cluster: TestCluster,
    problem: Arc<Problem>,
    ag: Ag,
    labels: Vec<usize>,
}

impl Checked {
    fn new(cluster: TestCluster) -> Self {
        let (problem, labels) = (Arc::new(cluster.problem.clone()), (0..cluster.placement.len()).collect());
        Self { cluster: TestCluster { alpha: 1.0, ..cluster }, problem, ag: Ag::default(), labels }
    }

    /// Serves just enough requests for a merge, and checks room and components. Also returns the sizes to pack.
    fn request(&mut self, a: usize, b: usize) -> (AgProgress, Vec<i64>) {
        let (a, b) = (a % self.labels.len(), b % self.labels.len());
        let size = |pod: usize| self.labels.iter().filter(|&&label| label == self.labels[pod]).count();
        let traffic = &[Link { from: WorkloadId::at(a), to: WorkloadId::at(b), count: size(a).min(size(b)) as f64 }];
        let plan =
            self.ag.round(Round { problem: &self.problem, placement: &self.cluster.placement, traffic, alpha: 1.0 });
        self.cluster.carry_out(&plan.groups, &self.ag.forecast());

        let (old, new) = (self.labels[a], self.labels[b]);
        self.labels.iter_mut().filter(|label| **label == old).for_each(|label| *label = new);
        let mut sizes = vec![0; self.labels.len()];
        self.labels.iter().for_each(|&label| sizes[label] += 1);
        sizes.retain(|&size| size > 0);
        sizes.sort_unstable_by(|a, b| b.cmp(a));
        if plan.progress.phases_ended > 0 {
            self.labels = (0..self.labels.len()).collect();
        }
        let node = |pod: usize| self.cluster.placement[pod];
        assert!(self.labels.iter().enumerate().all(|(pod, &label)| node(pod) == node(label)), "a component is split");
        for (index, part) in self.problem.parts.iter().enumerate() {
            assert!(self.cluster.placement.iter().filter(|node| node.index() == index).count() <= part.room as usize);
        }
        (plan.progress, sizes)
    }
}

#[test]
fn components_are_small_only_once_k_is_large() {
    let is_large = |share, epsilon, volume| {
        Classes::new(&TestCluster::with_epsilon(1, share, epsilon).problem).footprint(volume).is_large()
    };
    assert!(is_large(500, 0.25, 1) && !is_large(700, 0.25, 1));
    assert!(!is_large(200, 1.0, 3) && is_large(200, 1.0, 4));
}

#[test]
fn a_loose_packing_needs_no_solver_and_a_tight_one_is_still_found() {
    let (weights, bins) = ((1..=150).collect::<Vec<i64>>(), vec![Bin { limit: 3000, current: None }; 4]);
    assert_eq!((verdict(&weights, &bins), solve(&weights, &bins)), (Ok(()), Err(Failure::GaveUp)));
    assert_eq!(verdict(&[3, 3, 2, 2, 2, 2], &vec![Bin { limit: 7, current: None }; 2]), Ok(()));
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn the_programs_verdict_is_that_of_brute_force(weights in vec(1..8_i64, 1..9), mut limits in vec(0..13_i64, 1..5)) {
        // The first bin is offered a signature to keep, which must not change the verdict.
        let bin = |(index, &limit): (usize, &i64)| Bin { limit, current: (index == 0).then(|| vec![weights[0]]) };
        let bins: Vec<_> = limits.iter().enumerate().map(bin).collect();
        prop_assert_eq!(verdict(&weights, &bins), solve(&weights, &bins).map(drop));
        match solve(&weights, &bins) {
            Ok(signatures) => {
                prop_assert!(signatures.iter().zip(&limits).all(|(held, &limit)| held.iter().sum::<i64>() <= limit));
                let (mut held, mut wanted) = (signatures.concat(), weights.clone());
                held.sort_unstable();
                wanted.sort_unstable();
                prop_assert_eq!(held, wanted);
            }
            Err(failure) => prop_assert!(failure == Failure::Infeasible && !packs(&weights, &mut limits)),
        }
    }

    /// Lemma 8 needs the lower bound, and the proof that a phase costs the optimum something needs the upper.
    #[test]
    fn a_class_is_within_a_quarter_of_epsilon_of_its_sizes(volume in 1..5000_u32, epsilon in 0.05..2.0) {
        let footprint = Classes::new(&TestCluster::with_epsilon(1, 4, epsilon).problem).footprint(volume);
        let (volume, weight, ratio) = (f64::from(volume), footprint.weight as f64, 1.0 + epsilon / 4.0);
        prop_assert!(weight <= volume && volume < weight * ratio + 1e-6);
        prop_assert!(volume <= footprint.allocation && footprint.allocation < volume * ratio + 1e-6);
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn a_phase_ends_exactly_when_its_components_no_longer_pack(
        nodes in 2..5_usize,
        share in 2..7_u32,
        requests in vec((0..120_usize, 0..120_usize), 40),
    ) {
        // With so small a k, each size is a class of its own.
        let mut watched = Checked::new(TestCluster::full(nodes, share, 0.25));
        for (a, b) in requests {
            let (progress, mut sizes) = watched.request(a, b);
            // Single pods fill whatever space is left.
            sizes.retain(|&size| size > 1);
            prop_assert_eq!(progress.phases_ended == 0, packs(&sizes, &mut vec![i64::from(share); nodes]));
            prop_assert_eq!(progress.solver_gave_up, 0);
        }
    }
}

proptest! {
    #![proptest_config(seeded(3))]

    #[test]
    fn room_and_components_hold_where_there_are_small_components(
        epsilon in prop::sample::select(vec![1.5, 2.0]),
        requests in vec((0..180_usize, 0..180_usize), 300),
    ) {
        let mut watched = Checked::new(TestCluster::full(3, 60, epsilon));
        prop_assert!(!Classes::new(&watched.problem).footprint(1).is_large());
        let phases: u64 = requests.into_iter().map(|(a, b)| watched.request(a, b).0.phases_ended).sum();
        prop_assert!(phases > 0);
    }
}
