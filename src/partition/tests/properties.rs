//! What must hold on every input.

use std::sync::Arc;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::fixture::{TestCluster, seeded};
use super::planner::plan;
use crate::partition::Algorithm;
use crate::partition::ag::Ag;
use crate::partition::cost::remote_traffic;
use crate::partition::hedged::Hedged;
use crate::partition::model::{Link, NodeId, Predicate, Role, Round, WorkloadId};

const NODES: u32 = 4;

/// Four nodes or two zones, and five workloads that mix replicas, routing, roles, requests, refused nodes and rules.
pub fn worlds() -> impl Strategy<Value = TestCluster> {
    let role = select(vec![Role::Movable, Role::Movable, Role::Movable, Role::Pinned, Role::Outside]);
    let spread = Predicate::Spread { max_skew: 1, min_domains: 1, overlaps: true };
    let test =
        proptest::option::of(select(vec![Predicate::Avoid, Predicate::NoMore, Predicate::AtMost { pods: 2 }, spread]));
    let workload = (vec(0..NODES, 0..4), role, any::<bool>(), 1..45_i64, 0..8_usize, test);
    let calls = vec((0..5_u8, 0..5_u8, 0.0..200.0), 1..7);
    (vec(workload, 5), calls, 2..6_u32, any::<bool>()).prop_map(|(workloads, calls, share, zones)| {
        let mut cluster = if zones { TestCluster::new(4, 2 * share).in_zones(2) } else { TestCluster::new(4, share) };
        cluster.problem.max_load = Some(1.5);
        for (name, (nodes, role, local, cpu, refused, test)) in workloads.into_iter().enumerate() {
            let allowed: Vec<_> = (0..NODES as usize).filter(|&node| node != refused).collect();
            cluster = cluster.with(&name.to_string(), &nodes).role(role).cpu(cpu).only_on(&allowed).counted();
            cluster = test.into_iter().fold(if local { cluster.local() } else { cluster }, TestCluster::rule);
        }
        calls.iter().fold(cluster, |cluster, (from, to, count): &(u8, u8, _)| {
            cluster.calling(&from.to_string(), &to.to_string(), *count)
        })
    })
}

/// The least cost of any placement within room, found by trying them all.
fn optimum(cluster: &TestCluster) -> f64 {
    let (nodes, pods, links) = (cluster.problem.nodes.len() as u32, cluster.placement.len() as u32, cluster.links());
    let cost = |code: u32| {
        let placement: Vec<_> = (0..pods).map(|pod| NodeId(code / nodes.pow(pod) % nodes)).collect();
        let load = |node| placement.iter().filter(|at| at.0 == node).count() as u32;
        let moves = placement.iter().zip(&cluster.placement).filter(|(to, from)| to != from).count();
        let fits = (0..nodes).all(|node| load(node) <= cluster.problem.parts[0].room);
        fits.then(|| remote_traffic(&cluster.problem, &placement, &links) + cluster.alpha * moves as f64)
    };
    (0..nodes.pow(pods)).filter_map(cost).fold(f64::INFINITY, f64::min)
}

/// Three workloads of two replicas on six nodes in three zones, of which no zone may have both. `order` numbers them.
fn floored(start: &[(u32, u32, u32, u32)], calls: &[f64], order: &[usize]) -> TestCluster {
    let mut cluster = TestCluster::new(6, 16).zoned(2);
    for &at in order {
        let (zone, step, first, second) = start[at];
        cluster = cluster.with(&at.to_string(), &[2 * zone + first, 2 * ((zone + step) % 3) + second]);
        cluster = cluster.counted_by_zone().rule(Predicate::AtMost { pods: 1 });
    }
    cluster.calling("0", "1", calls[0]).calling("1", "2", calls[1]).calling("0", "2", calls[2])
}

/// The least cost of any placement that keeps those floors.
fn floored_optimum(cluster: &TestCluster) -> f64 {
    let pairs: Vec<[u32; 2]> = (0..6).flat_map(|a| (0..a / 2 * 2).map(move |b| [b, a])).collect();
    let cost = |code: usize| {
        let ends = (0..3).flat_map(|workload| pairs[code / pairs.len().pow(workload) % pairs.len()]);
        let placement: Vec<_> = ends.map(NodeId).collect();
        let moves = (0..6).filter(|&pod| !cluster.placement[pod / 2 * 2..][..2].contains(&placement[pod])).count();
        remote_traffic(&cluster.problem, &placement, &cluster.links()) + cluster.alpha * moves as f64
    };
    (0..pairs.len().pow(3)).map(cost).fold(f64::INFINITY, f64::min)
}

/// An algorithm on a placement of its own, and what it has cost.
struct CheckedRun<A> {
    algorithm: A,
    placement: Vec<NodeId>,
    cost: f64,
    followed: bool,
}

impl<A: Algorithm + Default> CheckedRun<A> {
    fn new(cluster: &TestCluster) -> Self {
        Self { algorithm: A::default(), placement: cluster.placement.clone(), cost: 0.0, followed: false }
    }

    fn serve(&mut self, round: Round<'_>) {
        self.cost += remote_traffic(round.problem, &self.placement, round.traffic);
        let plan = self.algorithm.round(Round { placement: &self.placement, ..round });
        self.followed |= plan.progress.followed;
        for step in plan.groups.iter().flat_map(|group| &group.moves) {
            self.placement[step.pod.index()] = step.to;
            self.cost += round.alpha;
        }
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn every_move_of_ag_is_allowed_in_its_turn(mut cluster in worlds()) {
        cluster.run(&mut Ag::default(), 6);
    }

    #[test]
    fn every_group_of_hedged_is_allowed_and_gains_what_it_says(mut cluster in worlds()) {
        let mut hedged = Hedged::default();
        for round in 0..4 {
            cluster.renumber(round);
            let plan = cluster.ask(&mut hedged);
            for (group, gain) in plan.groups.iter().zip(cluster.carry_out(&plan.groups, &hedged.forecast())) {
                let promised = group.expected_saving - cluster.alpha * group.moves.len() as f64;
                // A gain also counts the overload that a group takes away.
                let is_exact = !cluster.problem.services.is_empty() || (gain - promised).abs() < 1e-6;
                prop_assert!(plan.progress.followed || gain > 0.0 && is_exact);
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn a_plan_saves_what_it_says_and_is_the_same_every_time(mut cluster in worlds()) {
        let again = cluster.plan();
        let before = cluster.remote();
        let plan = plan(&mut cluster);
        let saving: f64 = plan.groups.iter().map(|group| group.expected_saving).sum();
        // Load that is passed round a cycle is followed only until it has all but settled.
        let tolerance = if cluster.problem.services.is_empty() { 1e-6 } else { 1e-3 * before };
        prop_assert!((before - cluster.remote() - saving).abs() <= tolerance, "{before} - {} against {saving}", cluster.remote());
        prop_assert_eq!(plan, again);
    }

    #[test]
    fn a_small_plan_is_optimal(calls in vec((0..8_u8, 0..8_u8, 1..60_u8), 4..14)) {
        let call = |cluster: TestCluster, (from, to, count): &(u8, u8, u8)| {
            cluster.calling(&from.to_string(), &to.to_string(), f64::from(*count))
        };
        let mut cluster = calls.iter().fold(TestCluster::full(4, 2, 0.5), call);
        let best = optimum(&cluster);
        let moves: usize = plan(&mut cluster).groups.iter().map(|group| group.moves.len()).sum();
        prop_assert_eq!(cluster.remote() + cluster.alpha * moves as f64, best);
    }

    #[test]
    fn a_small_plan_is_optimal_under_floors_whatever_the_order_of_its_names(
        start in vec((0..3_u32, 1..3_u32, 0..2_u32, 0..2_u32), 3),
        calls in vec(20.0..2000.0, 3),
        order in Just(vec![0, 1, 2]).prop_shuffle(),
    ) {
        let mut cluster = floored(&start, &calls, &order);
        let best = floored_optimum(&cluster);
        let moves = plan(&mut cluster).moves();
        prop_assert!((cluster.remote() + cluster.alpha * moves as f64 - best).abs() < 1e-6);
    }

    /// The rate limits let no move be made, so its cost is counted where its last plan would have led.
    #[test]
    fn hedged_falls_back_on_ag_while_its_plan_waits(weight in 5.0..40.0) {
        let mut cluster = TestCluster::full(4, 4, 0.25).calling("0", "1", 1.0);
        cluster.alpha = 10.0;
        let (problem, placement) = (&Arc::new(cluster.problem.clone()), &cluster.placement);
        let (mut ag, mut hedged) = (CheckedRun::<Ag>::new(&cluster), Hedged::default());
        let (mut wanted, mut has_followed, mut has_waited) = (placement.clone(), false, false);
        for turn in 0..80_u32 {
            let pairs = (0..placement.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
            let mut sore = pairs.filter(|&(a, b)| ag.placement[a] == ag.placement[b] && wanted[a] != wanted[b]);
            let blow = sore.next().map(|(a, b)| Link { from: WorkloadId::at(a), to: WorkloadId::at(b), count: weight * 10.0 });
            let lure = Link { from: WorkloadId(turn % 16), to: WorkloadId((turn * 7 + 1) % 16), count: 10.0 };
            // The steady link keeps a plan waiting.
            let traffic = [Link { from: WorkloadId(0), to: WorkloadId(15), count: 10.0 }, blow.unwrap_or(lure)];
            let round = Round { problem, placement, traffic: &traffic[..if turn < 10 { 1 } else { 2 }], alpha: 10.0 };
            ag.serve(round);
            let plan = hedged.round(round);
            has_followed |= has_waited && plan.progress.followed;
            has_waited = plan.moves() > 0 && !plan.progress.followed;
            wanted.clone_from(placement);
            plan.groups.iter().flat_map(|group| &group.moves).for_each(|step| wanted[step.pod.index()] = step.to);
        }
        prop_assert!(has_followed);
    }

    /// The adversary sees both placements. It leads A_G on with traffic that just merges, and then pours traffic between
    /// pods that A_G has together and Hedged has apart, which stops as soon as Hedged reacts.
    #[test]
    fn hedged_keeps_its_bound_against_an_adversary(
        rounds in vec((0..12_u32, 0..12_u32, 5.0..40.0), 60),
        alpha in 1.0..20.0,
    ) {
        let cluster = TestCluster::full(3, 4, 0.25);
        let (problem, pods) = (&Arc::new(cluster.problem.clone()), cluster.placement.len());
        let (mut ag, mut hedged, mut largest) = (CheckedRun::<Ag>::new(&cluster), CheckedRun::<Hedged>::new(&cluster), 0.0_f64);
        for (from, to, weight) in rounds {
            let pairs = (0..pods).flat_map(|a| (0..a).map(move |b| (a, b)));
            let mut sore = pairs.filter(|&(a, b)| ag.placement[a] == ag.placement[b] && hedged.placement[a] != hedged.placement[b]);
            let blow = sore.next().map(|(a, b)| Link { from: WorkloadId::at(a), to: WorkloadId::at(b), count: weight * alpha });
            let traffic = &[blow.unwrap_or(Link { from: WorkloadId(from), to: WorkloadId(to), count: alpha })];
            let round = Round { problem, placement: &[], traffic, alpha };
            ag.serve(round);
            hedged.serve(round);
            largest = largest.max(traffic[0].count);
            prop_assert!(hedged.cost <= 2.0 * ag.cost + 3.0 * alpha * pods as f64 + largest);
        }
        prop_assert!(hedged.followed, "the adversary never fooled the planner");
    }
}
