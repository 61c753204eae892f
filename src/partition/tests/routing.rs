//! Where requests go, what that does to loads, and the plans that follow.

use std::collections::BTreeMap;

use proptest::{collection::vec, prelude::*, sample::select};

use super::{
    fixture::{TestCluster, seeded},
    planner::plan,
};
use crate::partition::{
    cost::{Shares, overall_shares},
    dry_run::DryRun,
    model::{Chooser, DataPlane, Locality, NodeId, PodId, Role, ServiceId},
    plan::{Group, Move, Obstacle, Purpose},
    routing::{Assessment, Router, Settings, assess, with_best_settings},
};

/// Six nodes in three zones, with `maxLoad: 2`.
fn zoned() -> TestCluster {
    let mut cluster = TestCluster::new(6, 16).zoned(2);
    cluster.problem.max_load = Some(2.0);
    cluster
}

fn shares(cluster: &TestCluster) -> (f64, f64) {
    let Shares { part, zone } = overall_shares(&cluster.problem, &cluster.placement, &cluster.links()).unwrap();
    ((part * 1000.0).round() / 10.0, (zone * 1000.0).round() / 10.0)
}

fn assessment(cluster: &TestCluster) -> Assessment {
    assess(&cluster.problem, &cluster.placement, &cluster.links()).remove(0)
}

/// The load on the first Service's endpoints on each node, by dealing every caller's requests.
fn loads(cluster: &TestCluster) -> BTreeMap<NodeId, f64> {
    let (problem, links) = (&cluster.problem, cluster.links());
    let (router, mut gets) = (Router::new(problem, &cluster.placement, &links), BTreeMap::new());
    let calls = links.iter().filter(|link| problem.workloads[link.to.index()].service == Some(ServiceId(0)));
    for link in calls {
        router.deal(link, |_, to, share| *gets.entry(to).or_insert(0.0) += link.count * share);
    }
    let pods = problem.pods.iter().zip(&cluster.placement);
    let nodes: Vec<_> = pods.filter(|(pod, _)| problem.services[0].endpoints.contains(&pod.workload)).collect();
    let mean = gets.values().sum::<f64>() / nodes.len() as f64;
    let each = |node: NodeId| nodes.iter().filter(|(_, at)| **at == node).count() as f64;
    nodes.iter().map(|(_, node)| (**node, gets.get(node).unwrap_or(&0.0) / each(**node) / mean)).collect()
}

fn hottest(cluster: &TestCluster) -> f64 {
    loads(cluster).into_values().fold(0.0, f64::max)
}

#[test]
fn a_caller_falls_back_from_its_node_to_its_zone_to_all() {
    let under = |setting| {
        let cluster = zoned().with("web", &[0, 3, 4]).with("db", &[0, 1, 2]).served(setting, Chooser::Owner);
        shares(&cluster.calling("web", "db", 9.0))
    };
    assert_eq!(Locality::ALL.map(under), [(11.1, 33.3), (16.7, 66.7), (33.3, 66.7)]);
}

#[test]
fn the_callers_data_plane_decides() {
    let with_linkerd_at = |workload: usize| {
        let mut cluster = zoned().with("web", &[0, 1]).with("db", &[0, 1, 2]).local().calling("web", "db", 9.0);
        cluster.problem.workloads[workload].data_plane = DataPlane::Linkerd;
        shares(&cluster)
    };
    assert_eq!([0, 1].map(with_linkerd_at), [(50.0, 100.0), (100.0, 100.0)]);
}

#[test]
fn a_pod_that_is_not_ready_neither_sends_nor_receives() {
    let mut cluster = zoned().with("web", &[0, 4]).with("db", &[0, 1, 2]).local().calling("web", "db", 9.0);
    (cluster.problem.pods[1].serves, cluster.problem.pods[2].serves) = (false, false);
    assert_eq!(shares(&cluster), (0.0, 100.0));
}

#[test]
fn a_canary_does_not_take_all_of_a_callers_requests() {
    let mut cluster = zoned().with("web", &[0]).role(Role::Pinned).with("stable", &[2, 3, 4, 5]).role(Role::Pinned);
    cluster = cluster.local().with("canary", &[2]).calling("web", "stable", 8000.0).calling("web", "canary", 2000.0);
    let canary = cluster.id("canary");
    cluster.problem.services[0].endpoints.push(canary);
    cluster.problem.workloads[canary.index()].service = Some(ServiceId(0));
    assert_eq!(plan(&mut cluster).groups, []);
}

#[test]
fn a_hot_replica_is_cooled_though_that_saves_nothing() {
    let mut cluster = TestCluster::new(6, 16).in_zones(2).with("web", &[0, 1]).role(Role::Pinned);
    cluster = cluster.with("db", &[0, 2, 3, 4, 5, 5]).served(Locality::SameZone, Chooser::Owner);
    cluster = cluster.calling("web", "db", 1000.0);
    cluster.problem.max_load = Some(2.0);
    assert_eq!(hottest(&cluster), 6.0);
    let moves: Vec<_> = plan(&mut cluster).groups.into_iter().flat_map(|group| group.moves).collect();
    assert_eq!((hottest(&cluster), moves.len()), (2.0, 2));
    assert!(moves.iter().all(|step| step.purpose == Purpose::Cools { service: ServiceId(0) }));
}

#[test]
fn a_pod_joins_a_full_nodes_zone_only_when_zones_have_a_price() {
    let moved = |surcharge| {
        let mut cluster = zoned().with("db", &[0]).cpu(100).role(Role::Pinned).with("web", &[4]).cpu(1);
        cluster.problem.surcharge = surcharge;
        cluster = cluster.calling("web", "db", 100.0);
        plan(&mut cluster);
        cluster.nodes("web")
    };
    assert_eq!((moved(0.0), moved(9.0)), (vec![4], vec![1]));
}

#[test]
fn the_planner_places_replicas_for_the_setting_that_it_will_choose() {
    let mut cluster = zoned().with("web", &[0, 2, 4]).with("db", &[1, 3, 5]).served(Locality::Any, Chooser::Planner);
    cluster = cluster.calling("web", "db", 1000.0);
    assert_eq!(plan(&mut cluster).groups.iter().map(|group| group.moves.len()).sum::<usize>(), 3);
    settle(&mut cluster);
    assert_eq!((cluster.problem.services[0].setting, shares(&cluster)), (Locality::SameNode, (100.0, 100.0)));
    assert_eq!(hottest(&cluster), 1.0, "of the plans that cost the same, it is the one with even loads");
}

#[test]
fn the_best_setting_is_the_narrowest_that_is_safe_now_and_after_each_move() {
    let cluster = |callers: &[u32]| {
        let cluster = zoned().with("web", callers).with("db", &[0, 1, 2, 3]).served(Locality::Any, Chooser::Planner);
        cluster.calling("web", "db", 100.0)
    };
    let best = |callers, moves: &[Move]| {
        let cluster = cluster(callers);
        let mut settings = Settings::new(&cluster.problem, &cluster.placement, &cluster.links());
        settings.narrow(|_| Locality::SameNode, moves);
        settings.changes().pop().map_or(Locality::Any, |it| it.setting)
    };
    assert_eq!(
        [&[0, 2][..], &[0], &[4]].map(|it| best(it, &[])),
        [Locality::SameNode, Locality::SameZone, Locality::Any]
    );

    let gathers = Move { pod: PodId(1), from: NodeId(2), to: NodeId(0), purpose: Purpose::MakesRoom };
    assert_eq!(best(&[0, 2], &[gathers]), Locality::SameZone);
}

/// Gives the planner's Services their best settings.
fn settle(cluster: &mut TestCluster) {
    cluster.problem = with_best_settings(&cluster.problem, &cluster.placement, &cluster.links()).into_owned();
}

/// The load on each Service's hottest replica.
fn all_hottest(cluster: &TestCluster) -> Vec<f64> {
    let all = assess(&cluster.problem, &cluster.placement, &cluster.links());
    let load = |it: &Assessment| it.hottest[cluster.problem.services[it.service.index()].setting as usize].0;
    all.iter().map(|it| (100.0 * load(it)).round() / 100.0).collect()
}

/// A gateway calls `a`, which calls `b` so many times for each request. Each node is a zone.
fn chain(setting: Locality, [a, b]: [Chooser; 2], fan_out: f64) -> TestCluster {
    let cluster = TestCluster::new(3, 16).zoned(1).with("gateway", &[0]).role(Role::Pinned);
    let mut cluster = cluster.with("a", &[0, 0, 1, 2]).served(setting, a).with("b", &[0, 1, 2, 2]).served(setting, b);
    cluster.problem.max_load = Some(2.0);
    cluster.calling("gateway", "a", 1000.0).calling("a", "b", 1000.0 * fan_out)
}

#[test]
fn a_replica_that_gets_more_calls_makes_more_as_far_as_they_explain_its_own() {
    let loads = |fan_out| all_hottest(&chain(Locality::SameNode, [Chooser::Owner; 2], fan_out));
    // With 40 calls for each request, half are its own, and a quarter of all come from other nodes.
    assert_eq!([1.0, 20.0, 40.0].map(loads), [[2.0, 4.0], [2.0, 4.0], [2.0, 3.0]]);
}

#[test]
fn calls_that_are_dealt_evenly_also_start_where_the_load_is() {
    let mut cluster = chain(Locality::SameNode, [Chooser::Owner; 2], 1.0).with("db", &[0]);
    cluster = cluster.calling("b", "db", 1000.0);
    assert_eq!(shares(&cluster), (100.0, 100.0));
}

#[test]
fn load_that_is_passed_round_a_cycle_converges() {
    let cluster = TestCluster::new(2, 16).with("gateway", &[0]).with("a", &[0, 1]).local().with("b", &[0, 1]).local();
    let cluster = cluster.with("c", &[1]).calling("gateway", "a", 300.0).calling("c", "b", 100.0);
    // With x and y the shares of a and b on the first node, 9x = 3 + 6y and 7y = 6x.
    assert_eq!(all_hottest(&cluster.calling("a", "b", 600.0).calling("b", "a", 600.0)), [1.56, 1.33]);
}

#[test]
fn settings_that_are_each_safe_alone_are_not_chosen_together() {
    let mut cluster = chain(Locality::Any, [Chooser::Planner; 2], 1.0);
    settle(&mut cluster);
    assert_eq!(
        cluster.problem.services.iter().map(|it| it.setting).collect::<Vec<_>>(),
        [Locality::SameNode, Locality::Any]
    );

    let mut cluster = chain(Locality::Any, [Chooser::Planner; 2], 1.0);
    assert_eq!(plan(&mut cluster).moves(), 1);
    settle(&mut cluster);
    assert_eq!((shares(&cluster).0, all_hottest(&cluster)), (100.0, vec![2.0, 2.0]));
}

#[test]
fn a_setting_is_withdrawn_for_the_overload_of_an_owners_service_downstream() {
    let cluster = chain(Locality::SameNode, [Chooser::Planner, Chooser::Owner], 1.0);
    let mut settings = Settings::new(&cluster.problem, &cluster.placement, &cluster.links());
    settings.withdraw(|_| 1.0);
    let [change] = settings.changes()[..] else { panic!("{:?}", settings.changes()) };
    assert_eq!((change.service, change.setting), (ServiceId(0), Locality::Any));
    assert_eq!(change.overload.map(|it| (it.service, it.load.round())), Some((ServiceId(1), 4.0)));
}

#[test]
fn no_move_overloads_a_service_further_down() {
    let mut cluster = chain(Locality::SameNode, [Chooser::Owner; 2], 1.0);
    cluster.set_role("gateway", Role::Movable);
    cluster.placement = [2, 0, 0, 2, 2, 0, 1, 2, 2].map(NodeId).to_vec();
    let step = Move { pod: PodId(0), from: NodeId(2), to: NodeId(0), purpose: Purpose::MakesRoom };
    let mut dry_run = DryRun::new(&cluster.problem, &cluster.placement, &cluster.forecast(), 1.0);
    assert_eq!(dry_run.try_group(&Group { moves: vec![step], ..Group::default() }), Err(Obstacle::Load));
}

/// Two callers, perhaps with Linkerd, of one Service that also calls itself. That cycle is followed only until it has all
/// but settled.
fn services() -> impl Strategy<Value = TestCluster> {
    let plane = select(vec![DataPlane::KubeProxy, DataPlane::Linkerd]);
    let setting = select(vec![Locality::SameZone, Locality::SameNode]);
    (vec(vec(0..6_u32, 2..7), 3), vec(1.0..100.0, 3), plane, setting).prop_map(|(nodes, counts, plane, setting)| {
        let cluster = zoned().with("a", &nodes[0]).with("b", &nodes[1]).with("db", &nodes[2]);
        let mut cluster = cluster.served(setting, Chooser::Owner);
        cluster.problem.workloads[1].data_plane = plane;
        cluster.calling("a", "db", counts[0]).calling("b", "db", counts[1]).calling("db", "db", counts[2])
    })
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn the_sums_that_a_search_keeps_agree_with_dealing_each_callers_requests(cluster in services()) {
        let (assessment, setting) = (assessment(&cluster), cluster.problem.services[0].setting as usize);
        let dealt = overall_shares(&cluster.problem, &cluster.placement, &cluster.links()).unwrap();
        prop_assert!((assessment.local[setting].part - dealt.part).abs() < 1e-3);
        prop_assert!((assessment.local[setting].zone - dealt.zone).abs() < 1e-3);
        prop_assert!((assessment.hottest[setting].0 - hottest(&cluster)).abs() < 1e-3);
    }

    #[test]
    fn no_allowed_move_takes_a_replica_past_the_limit_or_makes_one_hotter(
        mut cluster in services(),
        moves in vec((0..6_usize, 0..6_u32), 12),
    ) {
        for (pick, to) in moves {
            let pod = cluster.problem.pod_ids().nth(pick * cluster.placement.len() / 6).unwrap();
            let (from, to, before) = (cluster.placement[pod.index()], NodeId(to), loads(&cluster));
            let group = Group { moves: vec![Move { pod, from, to, purpose: Purpose::MakesRoom }], ..Group::default() };
            if DryRun::new(&cluster.problem, &cluster.placement, &cluster.forecast(), 1.0).try_group(&group).is_ok() {
                cluster.placement[pod.index()] = to;
                for (node, load) in loads(&cluster) {
                    let was = before.get(&node).or(before.get(&from)).unwrap();
                    prop_assert!(load <= was.max(2.0) + 1e-2, "{node:?} went from {was} to {load}");
                }
            }
        }
    }
}
