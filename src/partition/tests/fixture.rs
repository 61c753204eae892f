//! A small cluster to test on, which checks every plan that is carried out in it.

use std::sync::Arc;

use fixedbitset::FixedBitSet;
use proptest::test_runner::{Config, RngSeed};
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;

use crate::partition::Algorithm;
use crate::partition::cost::remote_traffic;
use crate::partition::dry_run::DryRun;
use crate::partition::model::*;
use crate::partition::plan::{Forecast, Group, Plan};
use crate::partition::planner::{Effort, Inputs};
use crate::partition::stop::Stop;

/// What each node has of the only resource.
pub const CPU: i64 = 100;

/// The same `cases` in every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, max_shrink_iters: 64, ..Config::default() }
}

/// Each workload has a shape of its own. Traffic is kept by name, so that it outlives identifiers.
#[derive(Clone, Debug)]
pub struct TestCluster {
    pub problem: Problem,
    pub placement: Vec<NodeId>,
    pub calls: Vec<(String, String, f64)>,
    pub alpha: f64,
}

impl TestCluster {
    /// Empty nodes, with ε = 0.25 and α = 10.
    pub fn new(nodes: usize, share: u32) -> Self {
        Self::with_epsilon(nodes, share, 0.25)
    }

    pub fn with_epsilon(nodes: usize, share: u32, epsilon: f64) -> Self {
        let mut problem = Problem { epsilon, ..Problem::default() };
        for index in 0..nodes {
            let name: Arc<str> = format!("node-{index}").into();
            problem.parts.push(Part::new(name.clone(), share.into(), epsilon));
            problem.nodes.push(Node { name, part: PartId::at(index), zone: ZoneId(0), available: vec![CPU] });
        }
        Self { problem, placement: Vec::new(), calls: Vec::new(), alpha: 10.0 }
    }

    /// Full nodes of single pods, named by their numbers: pod p is on node p mod `nodes`.
    pub fn full(nodes: usize, share: u32, epsilon: f64) -> Self {
        let pods = 0..nodes as u32 * share;
        pods.fold(Self::with_epsilon(nodes, share, epsilon), |cluster, pod| {
            cluster.with(&pod.to_string(), &[pod % nodes as u32])
        })
    }

    /// Makes each run of `size` nodes a zone, and a part.
    pub fn in_zones(mut self, size: usize) -> Self {
        self.problem.parts.truncate(self.problem.nodes.len() / size);
        self.problem.nodes.iter_mut().enumerate().for_each(|(index, node)| node.part = PartId::at(index / size));
        self.zoned(size)
    }

    /// Makes each run of `size` nodes a zone.
    pub fn zoned(mut self, size: usize) -> Self {
        self.problem.nodes.iter_mut().enumerate().for_each(|(index, node)| node.zone = ZoneId::at(1 + index / size));
        self
    }

    /// Adds a workload with a replica on each of `nodes`. The builders below apply to the latest workload.
    pub fn with(mut self, name: &str, nodes: &[u32]) -> Self {
        let index = self.problem.workloads.len();
        self.problem.workloads.push(Workload::named(name.into()));
        self.problem.shapes.push(Shape::default());
        for (replica, &node) in nodes.iter().enumerate() {
            let (workload, shape) = (WorkloadId::at(index), ShapeId::at(index));
            self.problem.pods.push(Pod::new(format!("{name}-{replica}").into(), workload, shape));
            self.placement.push(NodeId(node));
        }
        self
    }

    pub fn role(mut self, role: Role) -> Self {
        let name = self.problem.workloads.last().unwrap().name.clone();
        self.set_role(&name, role);
        self
    }

    pub fn local(self) -> Self {
        self.served(Locality::SameNode, Chooser::Owner)
    }

    /// Gives the workload a Service of its own.
    pub fn served(mut self, setting: Locality, chooser: Chooser) -> Self {
        let endpoints = vec![WorkloadId::at(self.problem.workloads.len() - 1)];
        let workload = self.problem.workloads.last_mut().unwrap();
        workload.service = Some(ServiceId::at(self.problem.services.len()));
        let followed = [Locality::SameNode, Locality::SameNode, Locality::SameNode, Locality::SameZone];
        self.problem.services.push(Service {
            name: workload.name.clone(),
            endpoints,
            setting,
            followed,
            followed_by: Default::default(),
            widest: Locality::Any,
            chooser,
            max_load: None,
        });
        self
    }

    pub fn cpu(mut self, amount: i64) -> Self {
        self.shape().requests = vec![(0, amount)];
        self
    }

    pub fn only_on(mut self, nodes: &[usize]) -> Self {
        self.shape().nodes = Some(Arc::new(nodes.iter().copied().collect::<FixedBitSet>()));
        self
    }

    /// Counts the workload on each node, in a new counter.
    pub fn counted(self) -> Self {
        let nodes = (0..self.problem.nodes.len()).map(DomainId::at).collect();
        self.counted_in(nodes)
    }

    pub fn counted_by_zone(self) -> Self {
        let zones = self.problem.nodes.iter().map(|node| DomainId(node.zone.0 - 1)).collect();
        self.counted_in(zones)
    }

    fn counted_in(mut self, domain_of: Vec<DomainId>) -> Self {
        let domains = domain_of.iter().map(|domain| domain.0 + 1).max().unwrap();
        let topology = Arc::new(DomainMap { domain_of: domain_of.into_iter().map(Some).collect(), domains });
        let counter = CounterId::at(self.problem.counters.len());
        self.problem.counters.push(Counter { topology, fixed: Vec::new() });
        self.shape().counted_in.push(counter);
        self
    }

    /// Adds a rule on the latest counter.
    pub fn rule(mut self, predicate: Predicate) -> Self {
        let counter = CounterId::at(self.problem.counters.len() - 1);
        let kind =
            if matches!(predicate, Predicate::AtMost { .. }) { RuleKind::MinNodes } else { RuleKind::Preference };
        self.shape().rules.push(Rule { counter, predicate, kind });
        self
    }

    pub fn calling(mut self, from: &str, to: &str, count: f64) -> Self {
        self.calls.push((from.into(), to.into(), count));
        self
    }

    pub fn set_role(&mut self, name: &str, role: Role) {
        let workload = self.id(name);
        self.problem.pods.iter_mut().filter(|pod| pod.workload == workload).for_each(|pod| pod.role = role);
    }

    pub fn id(&self, name: &str) -> WorkloadId {
        WorkloadId::at(self.problem.workloads.iter().position(|workload| &*workload.name == name).unwrap())
    }

    pub fn pods(&self, name: &str) -> Vec<PodId> {
        let workload = self.id(name);
        self.problem.pod_ids().filter(|pod| self.problem.pods[pod.index()].workload == workload).collect()
    }

    /// The nodes of a workload's replicas, in rising order.
    pub fn nodes(&self, name: &str) -> Vec<u32> {
        let mut nodes: Vec<_> = self.pods(name).into_iter().map(|pod| self.placement[pod.index()].0).collect();
        nodes.sort_unstable();
        nodes
    }

    pub fn links(&self) -> Vec<Link> {
        self.calls
            .iter()
            .map(|(from, to, count)| Link { from: self.id(from), to: self.id(to), count: *count })
            .collect()
    }

    pub fn remote(&self) -> f64 {
        remote_traffic(&self.problem, &self.placement, &self.links())
    }

    /// The calls, as all the traffic to come.
    pub fn forecast(&self) -> Forecast {
        Forecast { per_round: self.links(), rounds: 1.0 }
    }

    /// The plan of at most so many moves, if the calls are those of the next 100 intervals.
    pub fn plan_within(&self, most: usize, stop: &Stop) -> Plan {
        let Self { problem, placement, alpha, .. } = self;
        let inputs = Inputs {
            problem,
            placement,
            traffic: &self.links(),
            intervals: 100.0,
            alpha: *alpha,
            effort: Effort::FULL,
        };
        inputs.plan_within(most, stop)
    }

    pub fn plan(&self) -> Plan {
        self.plan_within(usize::MAX, &Stop::default())
    }

    /// Gives `algorithm` a round of the calls, in a new problem, and moves nothing.
    pub fn ask(&self, algorithm: &mut dyn Algorithm) -> Plan {
        let (problem, traffic) = (&Arc::new(self.problem.clone()), &self.links());
        algorithm.round(Round { problem, placement: &self.placement, traffic, alpha: self.alpha })
    }

    /// Runs `rounds` rounds, with new identifiers in each and every move made at once. Returns the number of moves.
    pub fn run(&mut self, algorithm: &mut dyn Algorithm, rounds: u64) -> usize {
        let round = |round| {
            self.renumber(round);
            let plan = self.ask(algorithm);
            self.carry_out(&plan.groups, &algorithm.forecast());
            plan.groups.iter().map(|group| group.moves.len()).sum::<usize>()
        };
        (0..rounds).map(round).sum()
    }

    /// Makes the moves, which must all be allowed. Returns each group's net gain.
    pub fn carry_out(&mut self, groups: &[Group], forecast: &Forecast) -> Vec<f64> {
        let mut dry_run = DryRun::new(&self.problem, &self.placement, forecast, self.alpha);
        let gain = |group: &Group| {
            let gain = dry_run.try_group(group).unwrap_or_else(|obstacle| panic!("{obstacle:?} stops {group:?}"));
            dry_run.take(group);
            for step in &group.moves {
                assert_eq!(std::mem::replace(&mut self.placement[step.pod.index()], step.to), step.from);
            }
            gain
        };
        groups.iter().map(gain).collect()
    }

    /// Gives pods and workloads other identifiers, and pods other names, as the operator's next snapshot may.
    pub fn renumber(&mut self, seed: u64) {
        let mut pods: Vec<_> = self.problem.pods.drain(..).zip(self.placement.drain(..)).collect();
        pods.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(seed));
        self.problem.workloads.rotate_right(1);
        let next = |workload: WorkloadId| WorkloadId::at((workload.index() + 1) % self.problem.workloads.len());
        self.problem.services.iter_mut().flat_map(|service| &mut service.endpoints).for_each(|it| *it = next(*it));
        for (index, (pod, node)) in pods.into_iter().enumerate() {
            let workload = next(pod.workload);
            self.problem.pods.push(Pod { name: format!("pod-{seed}-{index}").into(), workload, ..pod });
            self.placement.push(node);
        }
    }

    fn shape(&mut self) -> &mut Shape {
        self.problem.shapes.last_mut().unwrap()
    }
}
