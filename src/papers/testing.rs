//! Seeded cases and brute force, for the tests of the papers' algorithms.

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::Online;
use super::components::Components;
use super::instance::{Instance, Refusal};
use crate::partition::model::{
    Link, Node, NodeId, Part, PartId, Pod, PodId, Problem, Shape, ShapeId, Workload, WorkloadId, ZoneId, loads,
};

/// Equal nodes, exactly full, with the pods in a random order.
pub struct Case {
    pub problem: Problem,
    pub start: Vec<NodeId>,
    pub random: Xoshiro256PlusPlus,
    alpha: f64,
}

impl Case {
    pub fn new(seed: u64, nodes: usize, share: usize, epsilon: f64, alpha: f64) -> Self {
        let mut problem = Problem { epsilon, shapes: vec![Shape::default()], ..Problem::default() };
        for node in 0..nodes {
            problem.parts.push(Part::new("".into(), share as f64, epsilon));
            problem.nodes.push(Node {
                name: "".into(),
                part: PartId::at(node),
                zone: ZoneId(0),
                available: Vec::new(),
            });
        }
        for workload in (0..nodes * share).map(WorkloadId::at) {
            problem.workloads.push(Workload::named("".into()));
            problem.pods.push(Pod::new("".into(), workload, ShapeId(0)));
        }
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut start: Vec<_> = (0..nodes * share).map(|pod| NodeId::at(pod % nodes)).collect();
        start.shuffle(&mut random);
        Self { problem, start, random, alpha }
    }

    pub fn instance(&self) -> Instance<'_> {
        Instance { problem: &self.problem, start: &self.start, alpha: self.alpha }
    }

    /// Pairs of different pods, half of them close in number, each with a count of up to `most`.
    pub fn requests(&mut self, length: usize, most: u64) -> Vec<(PodId, PodId, u64)> {
        let (pods, random) = (self.start.len(), &mut self.random);
        let request = |_| {
            let (a, reach) = (random.random_range(0..pods), if random.random_bool(0.5) { 3 } else { pods });
            (PodId::at(a), PodId::at((a + random.random_range(1..reach)) % pods), random.random_range(1..=most))
        };
        (0..length).map(request).collect()
    }

    pub fn links(&mut self, length: usize, most: u64) -> Vec<Link> {
        let link = |(a, b, count): (PodId, PodId, u64)| Link {
            from: WorkloadId(a.0),
            to: WorkloadId(b.0),
            count: count as f64,
        };
        self.requests(length, most).into_iter().map(link).collect()
    }

    pub fn assert_whole_and_within_room(&self, algorithm: &impl Online, leader: impl Fn(PodId) -> PodId) {
        let (placement, instance) = (algorithm.placement(), self.instance());
        assert!(self.problem.pod_ids().all(|pod| placement[pod.index()] == placement[leader(pod).index()]));
        assert!(loads(placement, instance.nodes()).into_iter().all(|load| load <= instance.room()));
    }

    pub fn assert_counts_act_as_single_requests<A: Online>(mut self, new: impl Fn(Instance<'_>) -> Result<A, Refusal>) {
        let [mut batched, mut single] = [(); 2].map(|()| new(self.instance()).unwrap());
        for (a, b, count) in self.requests(200, 6) {
            batched.request(a, b, count).unwrap();
            (0..count).for_each(|_| single.request(a, b, 1).unwrap());
            assert_eq!(batched.placement(), single.placement());
        }
        batched.request(PodId(0), PodId(1), 1 << 53).unwrap();
        assert_eq!(batched.placement()[0], batched.placement()[1]);
    }
}

/// Every subset but the empty one.
pub fn subsets(items: &[PodId]) -> impl Iterator<Item = Vec<PodId>> {
    (1..1_u32 << items.len())
        .map(|mask| (0..items.len()).filter(|bit| mask >> bit & 1 == 1).map(|bit| items[bit]).collect())
}

/// Every placement, whatever its loads.
pub fn placements(pods: usize, nodes: usize) -> impl Iterator<Item = Vec<NodeId>> {
    let digit = move |code: usize, pod| NodeId::at(code / nodes.pow(pod) % nodes);
    (0..nodes.pow(pods as u32)).map(move |code| (0..pods as u32).map(|pod| digit(code, pod)).collect())
}

/// The requests among a set of components.
pub fn weight_within(components: &Components, set: &[PodId]) -> u64 {
    let edges = set.iter().flat_map(|&leader| components.neighbours(leader));
    edges.filter(|(other, _)| set.contains(other)).map(|(_, weight)| weight).sum::<u64>() / 2
}
