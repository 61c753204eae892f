//! ICB, from Bienkowski and Schmid, "A Subquadratic Bound for Online Bisection", section 3.
//!
//! Invariant: each of the two nodes holds exactly half the pods, and within an epoch every component is on one node.
//! In the first stage, each node also holds at least d small components whose size the estimator g divides.
//!
//! Departures from the paper: it has α = 1, and here two components merge once they have exchanged α requests. The step
//! that ends the first stage is handled by the second, where line 8 would leave its component split. Line 13 takes any
//! balanced partition, and here the closest. The partitions are found by dynamic programming, in polynomial time.

mod halves;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::Online;
use super::components::Components;
use super::instance::{Instance, Refusal, at_most};
use crate::partition::model::{NodeId, PodId};
use halves::Piece;

/// Rebalancing fills a table of n³/2 entries.
const MAX_PODS: u64 = 256;
/// Keeps the requests of one component within 64 bits.
const MAX_ALPHA: u64 = 1_000_000_000_000_000;

/// Replacements for the paper's parameters, with which the first stage ends at once at any size that is taken here.
#[derive(Clone, Copy, Debug, Default)]
pub struct Overrides {
    /// q: a component of up to this many pods is small. By default ⌈n^(1/7)⌉.
    pub small: Option<usize>,
    /// w: a size that this many components have is popular. By default 4q⁴ + 2.
    pub popular: Option<usize>,
    /// d: how many typical components each node keeps. By default ⌈n^(13/14) / √log n⌉.
    pub balance: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    /// Deterministic. Components of a small size that `divisor`, the paper's g, divides are typical.
    First { divisor: usize },
    /// Random.
    Second,
}

/// The state of an epoch.
#[derive(Debug)]
pub struct Icb {
    small: usize,
    popular: usize,
    balance: usize,
    threshold: u64,
    stage: Stage,
    components: Components,
    placement: Vec<NodeId>,
    random: Xoshiro256PlusPlus,
}

impl Icb {
    /// Needs two nodes that are exactly full.
    pub fn new(instance: Instance<'_>, overrides: Overrides, seed: u64) -> Result<Self, Refusal> {
        if instance.nodes() != 2 || instance.pods() != 2 * instance.share() {
            return Err(Refusal::Shape("two nodes, each filled exactly to its capacity"));
        }
        instance.require_even("as many pods on one node as on the other")?;
        at_most(MAX_PODS, "pods", instance.pods())?;
        at_most(MAX_ALPHA, "for alpha", instance.alpha as usize)?;
        let pods = instance.pods() as f64;
        let small = overrides.small.unwrap_or(pods.powf(1.0 / 7.0).ceil() as usize).min(instance.pods());
        let balance = (pods.powf(13.0 / 14.0) / pods.log2().sqrt()).ceil() as usize;
        Ok(Self {
            small,
            popular: overrides.popular.unwrap_or(4 * small.pow(4) + 2),
            balance: overrides.balance.unwrap_or(balance).min(instance.pods()),
            threshold: instance.alpha.ceil() as u64,
            stage: Stage::First { divisor: 1 },
            components: Components::new(instance.pods()),
            placement: instance.start.to_vec(),
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
        })
    }

    /// Answers a merge of two components.
    fn step(&mut self) {
        let sides = match self.stage {
            Stage::First { divisor } => self.first_stage(divisor).or_else(|| self.second_stage()),
            Stage::Second => self.second_stage(),
        };
        let Some(sides) = sides else {
            (self.components, self.stage) = (Components::new(self.placement.len()), Stage::First { divisor: 1 });
            return;
        };
        for (leader, side) in self.components.leaders().zip(sides) {
            self.components.members(leader).iter().for_each(|pod| self.placement[pod.index()] = side);
        }
    }

    /// Algorithm 1. `None` ends the stage.
    fn first_stage(&mut self, divisor: usize) -> Option<Vec<NodeId>> {
        let sizes: Vec<_> = self.components.leaders().map(|leader| self.components.members(leader).len()).collect();
        let is_popular = |size: &usize| sizes.iter().filter(|other| *other == size).count() >= self.popular;
        let divisor = (divisor..=self.small).step_by(divisor).filter(is_popular).reduce(gcd)?;
        let pieces = self.pieces(|size| size <= self.small && size.is_multiple_of(divisor));
        let candidate = halves::closest(&self.pieces(|_| false), 0)?;
        let kept = halves::balance(&pieces, &candidate);
        let balanced =
            if kept >= 2 * self.balance { candidate.clone() } else { halves::closest(&pieces, 2 * self.balance)? };
        self.stage = Stage::First { divisor };
        Some(if kept >= self.balance { candidate } else { balanced })
    }

    /// `None` ends the epoch.
    fn second_stage(&mut self) -> Option<Vec<NodeId>> {
        self.stage = Stage::Second;
        let pieces = self.pieces(|_| false);
        pieces.iter().map(Piece::side).collect::<Option<_>>().or_else(|| halves::uniform(&pieces, &mut self.random))
    }

    fn pieces(&self, is_typical: impl Fn(usize) -> bool) -> Vec<Piece> {
        let piece = |leader| {
            let members = self.components.members(leader);
            let mut held = [0; 2];
            members.iter().for_each(|pod| held[self.placement[pod.index()].index()] += 1);
            Piece { held, is_typical: is_typical(members.len()) }
        };
        self.components.leaders().map(piece).collect()
    }
}

impl Online for Icb {
    fn request(&mut self, a: PodId, b: PodId, mut count: u64) -> Result<(), Refusal> {
        while count > 0 && self.components.leader(a) != self.components.leader(b) {
            let ends = [a, b].map(|pod| self.components.leader(pod));
            let needed = self.threshold.saturating_sub(self.components.between(ends[0], ends[1])).max(1);
            if count < needed {
                self.components.credit(a, b, count);
                break;
            }
            count -= needed;
            self.components.unite(&ends);
            self.step();
        }
        Ok(())
    }

    fn placement(&self) -> &[NodeId] {
        &self.placement
    }
}

fn gcd(a: usize, b: usize) -> usize {
    if b == 0 { a } else { gcd(b, a % b) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::papers::testing::Case;

    const EAGER: Overrides = Overrides { small: Some(4), popular: Some(3), balance: Some(2) };

    #[test]
    fn both_stages_keep_components_whole_and_the_halves_equal() {
        let (mut first, mut second, mut epochs) = (0, 0, 0);
        for seed in 0..5 {
            let mut case = Case::new(seed, 2, 16, 0.01, 1.0);
            let mut icb = Icb::new(case.instance(), EAGER, seed).unwrap();
            for (a, b, count) in case.requests(200, 1) {
                let before = icb.components.leaders().count();
                icb.request(a, b, count).unwrap();
                case.assert_whole_and_within_room(&icb, |pod| icb.components.leader(pod));
                epochs += usize::from(icb.components.leaders().count() > before);
                let Stage::First { divisor } = icb.stage else {
                    second += 1;
                    continue;
                };
                let pieces = icb.pieces(|size| size <= 4 && size.is_multiple_of(divisor));
                assert!(halves::balance(&pieces, &pieces.iter().filter_map(Piece::side).collect::<Vec<_>>()) >= 2);
                first += 1;
            }
        }
        assert!(first > 100 && second > 100 && epochs > 10, "{first} {second} {epochs}");
    }

    #[test]
    fn the_estimator_doubles_once_single_pods_are_rare() {
        let mut icb = Icb::new(Case::new(1, 2, 16, 0.01, 1.0).instance(), EAGER, 1).unwrap();
        for (pair, divisor) in (0..16).zip([1; 14].into_iter().chain([2, 2])) {
            icb.request(PodId(2 * pair), PodId(2 * pair + 1), 1).unwrap();
            assert_eq!(icb.stage, Stage::First { divisor });
        }
    }

    #[test]
    fn the_papers_parameters_skip_the_first_stage_and_the_seed_decides_the_second() {
        let mut case = Case::new(1, 2, 16, 0.01, 1.0);
        let requests = case.requests(12, 1);
        let run = |seed| {
            let mut icb = Icb::new(case.instance(), Overrides::default(), seed).unwrap();
            requests.iter().for_each(|&(a, b, count)| icb.request(a, b, count).unwrap());
            assert_eq!(icb.stage, Stage::Second);
            icb.placement
        };
        assert_eq!(run(1), run(1));
        assert_ne!(run(1), run(2));
    }

    #[test]
    fn a_count_acts_as_that_many_requests() {
        Case::new(1, 2, 6, 0.01, 4.0).assert_counts_act_as_single_requests(|instance| Icb::new(instance, EAGER, 1));
    }
}
