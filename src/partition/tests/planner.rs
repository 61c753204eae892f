use super::fixture::TestCluster;
use crate::partition::cost::overall_shares;
use crate::partition::model::{Budget, NodeId, Predicate, Role, RuleKind};
use crate::partition::plan::{Obstacle, Plan, Purpose};
use crate::partition::stop::Stop;

/// Plans, and carries the plan out. Every group must be a net gain.
pub fn plan(cluster: &mut TestCluster) -> Plan {
    let plan = cluster.plan();
    let gains = cluster.carry_out(&plan.groups, &cluster.forecast());
    assert!(gains.iter().all(|&gain| gain > 0.0), "{gains:?}");
    plan
}

fn sizes(plan: &Plan) -> Vec<usize> {
    plan.groups.iter().map(|group| group.moves.len()).collect()
}

/// `web` would gain from joining `db`, which cannot move.
fn drawn(count: f64) -> TestCluster {
    TestCluster::new(3, 4).calling("web", "db", count).with("db", &[1]).role(Role::Outside).counted().with("web", &[0])
}

#[test]
fn a_pod_moves_only_if_that_saves_more_than_alpha() {
    assert_eq!(plan(&mut drawn(10.0)), Plan::default());
    let mut cluster = drawn(11.0);
    let group = plan(&mut cluster).groups.remove(0);
    assert_eq!((group.expected_saving, group.saving_per_round), (11.0, 11.0));
    assert_eq!(group.moves[0].purpose, Purpose::Joins { partner: cluster.id("db") });
}

#[test]
fn the_best_group_comes_first() {
    let mut cluster = drawn(20.0).with("api", &[2]).calling("api", "db", 50.0);
    let savings: Vec<_> = plan(&mut cluster).groups.iter().map(|group| group.expected_saving).collect();
    assert_eq!(savings, [50.0, 20.0]);
}

#[test]
fn pods_on_nodes_with_no_room_swap() {
    let mut cluster = TestCluster::full(2, 2, 0.25).calling("0", "1", 15.0).calling("2", "3", 15.0);
    assert_eq!((sizes(&plan(&mut cluster)), cluster.remote()), (vec![2], 0.0));
}

#[test]
fn pods_on_nodes_with_no_cpu_swap_by_way_of_a_third() {
    let cluster = |count| {
        let cluster =
            TestCluster::new(3, 4).with("left", &[0]).role(Role::Pinned).with("right", &[1]).role(Role::Pinned);
        cluster.with("a", &[0]).cpu(80).with("b", &[1]).cpu(80).calling("a", "right", count).calling("b", "left", count)
    };
    let mut busy = cluster(100.0);
    assert_eq!((sizes(&plan(&mut busy)), busy.remote()), (vec![3], 0.0));
    assert!(plan(&mut cluster(14.0)).groups.is_empty());
}

#[test]
fn a_pod_that_makes_room_is_not_said_to_join_a_slight_partner() {
    let cluster = drawn(100.0).cpu(60).with("idle", &[1]).cpu(60).with("log", &[2]).role(Role::Pinned);
    let plan = plan(&mut cluster.calling("idle", "log", 1.0));
    let first = plan.groups[0].moves[0];
    assert_eq!((first.to, first.purpose), (NodeId(2), Purpose::MakesRoom));
}

#[test]
fn an_idle_pod_makes_room_if_the_saving_pays_for_both_moves() {
    let cluster = |count| drawn(count).cpu(60).with("idle", &[1]).cpu(60);
    let causes: Vec<_> = plan(&mut cluster(30.0)).groups[0].moves.iter().map(|step| step.purpose).collect();
    assert!(matches!(causes[..], [Purpose::MakesRoom, Purpose::Joins { .. }]));
    assert_eq!(plan(&mut cluster(15.0)).blocked[0].obstacle, Obstacle::Resource(0));
}

#[test]
fn partners_move_together_when_neither_gains_alone() {
    let mut cluster = drawn(50.0).with("cache", &[0]).calling("web", "cache", 1000.0);
    assert_eq!((sizes(&plan(&mut cluster)), cluster.remote()), (vec![2], 0.0));
}

#[test]
fn partners_meet_on_a_third_node_when_neither_may_join_the_other() {
    let mut cluster = TestCluster::new(9, 4).with("a", &[0]).only_on(&[0, 7]).with("b", &[1]).only_on(&[1, 7]);
    cluster = cluster.calling("a", "b", 1000.0);
    assert_eq!((sizes(&plan(&mut cluster)), cluster.nodes("a")), (vec![2], vec![7]));
}

#[test]
fn a_caller_of_a_service_that_is_on_every_node_stays() {
    let mut cluster =
        TestCluster::new(3, 4).with("web", &[0]).with("db", &[0, 1, 2]).role(Role::Pinned).calling("web", "db", 1e6);
    assert!(plan(&mut cluster).groups.is_empty());
}

#[test]
fn replicas_gather_no_further_than_their_floor() {
    let mut cluster = TestCluster::new(4, 8).with("db", &[0]).role(Role::Outside).calling("web", "db", 900.0);
    cluster = cluster.with("web", &[1, 2, 3]).counted().rule(Predicate::AtMost { pods: 2 });
    let plan = plan(&mut cluster);
    assert_eq!((sizes(&plan), plan.blocked.len(), cluster.remote().round()), (vec![1, 1], 1, 300.0));
}

#[test]
fn in_a_zone_a_pod_takes_whichever_node_it_fits() {
    let mut cluster =
        TestCluster::new(4, 8).in_zones(2).with("db", &[2]).cpu(60).role(Role::Pinned).with("web", &[0]).cpu(60);
    cluster = cluster.calling("web", "db", 100.0);
    assert_eq!((sizes(&plan(&mut cluster)), cluster.nodes("web")), (vec![1], vec![3]));
}

#[test]
fn every_move_that_would_pay_is_blocked_by_name() {
    let mut hot = drawn(0.0).with("pool", &[1, 1, 2, 2, 2]).role(Role::Outside).local().calling("web", "pool", 100.0);
    hot.problem.max_load = Some(1.5);
    let cases = [
        (drawn(100.0).role(Role::Pinned), Obstacle::Pinned),
        (drawn(100.0).only_on(&[0, 2]), Obstacle::NodeRefused),
        (drawn(100.0).rule(Predicate::Avoid), Obstacle::Rule(RuleKind::Preference)),
        (drawn(100.0).cpu(60).with("big", &[1]).cpu(60).role(Role::Pinned), Obstacle::Resource(0)),
        (drawn(100.0).with("crowd", &[1; 5]).role(Role::Pinned), Obstacle::Room),
        (hot, Obstacle::Load),
    ];
    for (mut cluster, obstacle) in cases {
        let plan = plan(&mut cluster);
        let blocked: Vec<_> = plan.blocked.iter().map(|blocked| (blocked.pod, blocked.obstacle)).collect();
        assert_eq!((plan.groups.len(), blocked), (0, vec![(cluster.pods("web")[0], obstacle)]));
    }
}

#[test]
fn of_two_moves_that_save_as_much_that_of_the_workload_in_its_cooldown_is_not_chosen() {
    for (waits, moves) in [("a", "b"), ("b", "a")] {
        let mut cluster = TestCluster::new(2, 4).with("a", &[0]).with("b", &[1]).calling("a", "b", 100.0);
        let waits = cluster.id(waits);
        cluster.problem.workloads[waits.index()].is_in_cooldown = true;
        assert_eq!(plan(&mut cluster).groups[0].moves[0].pod, cluster.pods(moves)[0]);
    }
}

/// The whole plan takes both pods to the hub. With one move it is better to bring the two together.
pub fn around_a_hub() -> TestCluster {
    let cluster = TestCluster::new(3, 8).with("hub", &[0]).role(Role::Pinned).with("a", &[1]).with("b", &[2]);
    cluster.calling("a", "hub", 100.0).calling("b", "hub", 60.0).calling("a", "b", 400.0)
}

#[test]
fn a_plan_that_would_outlast_the_budget_starts_with_its_best_move_and_still_ends_as_well() {
    for (budget, first, moves) in [(None, 100.0, 2), (Some(2), 100.0, 2), (Some(1), 400.0, 3)] {
        let mut cluster = around_a_hub();
        cluster.problem.budget = budget.map(|daily| Budget { hourly: 9, daily });
        let plan = plan(&mut cluster);
        assert_eq!((plan.groups[0].expected_saving, plan.moves(), cluster.remote()), (first, moves, 0.0), "{budget:?}");
    }
}

#[test]
fn a_plan_within_a_number_of_moves_is_the_best_of_that_length() {
    let cluster = around_a_hub();
    let saving = |most| {
        let plan = cluster.plan_within(most, &Stop::default());
        (plan.moves(), plan.groups.iter().map(|group| group.expected_saving).sum::<f64>())
    };
    assert_eq!([0, 1, 2, 3].map(saving), [(0, 0.0), (1, 400.0), (2, 560.0), (2, 560.0)]);
}

#[test]
fn no_group_is_larger_than_an_hour_allows() {
    for (hourly, expected) in [(2, vec![2]), (1, vec![])] {
        let mut cluster = TestCluster::full(2, 2, 0.25).calling("0", "1", 15.0).calling("2", "3", 15.0);
        cluster.problem.budget = Some(Budget { hourly, daily: 24 * hourly });
        assert_eq!(sizes(&plan(&mut cluster)), expected);
    }
}

#[test]
fn a_cycle_of_moves_that_is_longer_than_an_hour_allows_is_made_in_swaps() {
    let mut cluster = TestCluster::new(3, 2);
    for (node, (caller, db)) in (0..).zip([("a", "x"), ("b", "y"), ("c", "z")]) {
        cluster =
            cluster.with(db, &[node]).role(Role::Pinned).with(caller, &[(node + 1) % 3]).calling(caller, db, 99.0);
    }
    cluster.problem.budget = Some(Budget { hourly: 2, daily: 48 });
    assert_eq!((sizes(&plan(&mut cluster)), cluster.remote()), (vec![2, 2], 0.0));
}

#[test]
fn a_move_that_a_rollout_will_undo_must_pay_back_by_then() {
    // It saves 1 in each interval, and costs 10.
    for (interval, moves, obstacles) in [(11.0, 1, vec![]), (9.0, 0, vec![Obstacle::Rollouts])] {
        let mut cluster = drawn(100.0);
        cluster.problem.workloads[1].rollout_interval = Some(interval);
        let plan = plan(&mut cluster);
        assert_eq!((plan.moves(), plan.blocked.iter().map(|it| it.obstacle).collect()), (moves, obstacles));
    }
}

#[test]
fn a_move_that_is_left_to_churn_is_no_dearer_for_rollouts_or_for_its_workloads_own_price() {
    let mut cluster = drawn(100.0);
    let workload = &mut cluster.problem.workloads[1];
    (workload.rollout_interval, workload.least_price) = (Some(1.0), 1000.0);
    assert_eq!(cluster.plan().moves(), 0);
    cluster.problem.is_steered = true;
    assert_eq!(cluster.plan().moves(), 1);
}

#[test]
fn the_partner_of_a_workload_that_rolls_out_often_moves_in_its_place() {
    for (often, moves) in [("a", "b"), ("b", "a")] {
        let mut cluster = TestCluster::new(2, 4).with("a", &[0]).with("b", &[1]).calling("a", "b", 100.0);
        let often = cluster.id(often);
        cluster.problem.workloads[often.index()].rollout_interval = Some(5.0);
        assert_eq!(plan(&mut cluster).groups[0].moves[0].pod, cluster.pods(moves)[0]);
    }
}

#[test]
fn no_plan_sends_more_traffic_between_zones() {
    // To join `db` would take `web` out of the zone of `store`, whose node it may not use.
    for (to_store, moves) in [(99.0, 1), (101.0, 0)] {
        let cluster =
            TestCluster::new(4, 4).zoned(2).with("db", &[2]).role(Role::Pinned).with("store", &[1]).role(Role::Pinned);
        let mut cluster =
            cluster.with("web", &[0]).only_on(&[0, 2]).calling("web", "db", 100.0).calling("web", "store", to_store);
        let in_zone = |it: &TestCluster| overall_shares(&it.problem, &it.placement, &it.links()).unwrap().zone;
        let before = in_zone(&cluster);
        assert_eq!(plan(&mut cluster).moves(), moves);
        assert!(in_zone(&cluster) >= before);
    }
}

#[test]
fn a_search_that_has_been_stopped_plans_nothing() {
    let stop = Stop::default();
    stop.set(true);
    assert_eq!([&stop, &Stop::default()].map(|stop| drawn(100.0).plan_within(9, stop).moves()), [0, 1]);
}
