//! Adaptive adversaries, from the papers' lower bounds: each looks at where the pods are, and asks for what is apart.

use super::replay::{Outcome, replay};
use super::scenario::{Scenario, Sizing};
use crate::partition::Algorithm;
use crate::partition::model::{Link, NodeId, WorkloadId};

const MAX_PODS: u64 = 20_000;
/// A pair that is asked for gets α requests in this many rounds, so that no algorithm overpays by much before it may move.
const ROUNDS_PER_ALPHA: f64 = 4.0;
/// The proof repeats a batch until it is all local. An algorithm that never gets there is given this many rounds of it.
const PATIENCE: usize = 64;

/// A way to choose requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Adversary {
    /// Pairs off groups that are apart until each fills a node (Rajaraman and Wasim, theorem 4)
    Doubling,
    /// Asks for a pod that is not with the first of capacity + 1 (Avin et al., theorems 1 and 2: no spare room)
    Paging,
    /// Asks for a cut edge of a ring through all pods (Avin et al., theorem 3: any spare room)
    Ring,
}

/// An adversary, and how long it may play.
#[derive(Clone, Copy, Debug)]
pub struct Game {
    /// Who chooses the requests.
    pub adversary: Adversary,
    /// The most rounds. It stops sooner if it has nothing left to ask.
    pub rounds: usize,
}

/// A cluster that an adversary cannot play on.
#[derive(Debug, thiserror::Error)]
pub enum AdversaryError {
    /// Too large.
    #[error("an adversary plays with at most {MAX_PODS} pods, and nodes × capacity is {0}")]
    Pods(u64),
    /// Groups would not fill a node by doubling.
    #[error("the doubling adversary needs a capacity that is a power of two, such as {0}")]
    Capacity(u32),
}

/// What an adversary asks for whenever it is apart.
struct Demands {
    pairs: Vec<[usize; 2]>,
    /// The doubling adversary's groups, all of one size, and for how many rounds it has asked for them.
    groups: Vec<Vec<usize>>,
    age: usize,
}

impl Adversary {
    /// A scenario with no rounds: `nodes` nodes, at least two, each filled to its capacity.
    pub fn cluster(self, nodes: u32, sizing: Sizing) -> Result<Scenario, AdversaryError> {
        let share = sizing.share(1);
        let pods = u64::from(nodes) * u64::from(share);
        if pods > MAX_PODS {
            return Err(AdversaryError::Pods(pods));
        }
        if self == Self::Doubling && !share.is_power_of_two() {
            return Err(AdversaryError::Capacity(share.next_power_of_two()));
        }
        let row = |pod| (format!("pod-{pod}"), format!("node-{}", pod / u64::from(share)));
        Ok(Scenario::uniform(&(0..pods).map(row).collect::<Vec<_>>(), sizing))
    }
}

impl Game {
    /// Plays against `algorithm` on `cluster`. Returns it with the rounds that were played.
    pub fn play(self, cluster: &Scenario, algorithm: &mut dyn Algorithm, alpha: f64) -> (Scenario, Outcome) {
        let share = cluster.problem.parts[0].share as usize;
        let mut demands = Demands::new(self.adversary, cluster.placement.len(), share);
        let count = (alpha / ROUNDS_PER_ALPHA).ceil();
        let link = |[a, b]: [usize; 2]| Link { from: WorkloadId::at(a), to: WorkloadId::at(b), count };
        let (mut played, mut next, mut steps) = (cluster.clone(), cluster.clone(), Vec::new());
        while steps.len() < self.rounds {
            let pairs = match self.adversary {
                Adversary::Doubling => demands.next_batch(&next.placement, share),
                Adversary::Paging | Adversary::Ring => demands.apart(&next.placement).take(1).collect(),
            };
            if pairs.is_empty() {
                break;
            }
            next.rounds = vec![pairs.into_iter().map(link).collect()];
            let outcome = replay(&next, algorithm, alpha, |_| ());
            played.rounds.append(&mut next.rounds);
            steps.extend(outcome.steps);
            next.placement = outcome.placement;
        }
        (played, Outcome { steps, placement: next.placement })
    }
}

impl Demands {
    fn new(adversary: Adversary, pods: usize, share: usize) -> Self {
        let pairs = match adversary {
            Adversary::Doubling => Vec::new(),
            Adversary::Paging => (1..=share).map(|pod| [0, pod]).collect(),
            Adversary::Ring => (0..pods).map(|pod| [pod, (pod + 1) % pods]).collect(),
        };
        Self { pairs, groups: (0..pods).map(|pod| vec![pod]).collect(), age: 0 }
    }

    fn apart(&self, placement: &[NodeId]) -> impl Iterator<Item = [usize; 2]> {
        self.pairs.iter().copied().filter(|&[a, b]| placement[a] != placement[b])
    }

    /// Every pair that is apart, after doubling the groups if there is none or patience has run out.
    fn next_batch(&mut self, placement: &[NodeId], share: usize) -> Vec<[usize; 2]> {
        while self.age >= PATIENCE || self.apart(placement).next().is_none() {
            if self.groups[0].len() >= share {
                return Vec::new();
            }
            self.double(placement);
        }
        self.age += 1;
        self.apart(placement).collect()
    }

    /// Joins each group, pod to pod, with the one half the cluster away.
    fn double(&mut self, placement: &[NodeId]) {
        self.groups.sort_by_key(|group| placement[group[0]]);
        let far = self.groups.split_off(self.groups.len() / 2);
        for (group, other) in self.groups.iter_mut().zip(far) {
            self.pairs.extend(group.iter().zip(&other).map(|(&a, &b)| [a, b]));
            group.extend(other);
        }
        self.age = 0;
    }
}
