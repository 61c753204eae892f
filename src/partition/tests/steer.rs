use super::fixture::TestCluster;
use crate::partition::model::{Chooser, Locality, NodeId, PodId, Predicate, Shape, ShapeId};
use crate::partition::steer::{Churn, Floors, OldPod, Place, deletion_costs};

fn steer(cluster: &TestCluster, names: &[&str]) -> Vec<Option<u32>> {
    replace(cluster, names, names.len(), &[])
}

/// The same for the first `gated` of them, where they replace `old` ones, each given as its workload and its node.
fn replace(cluster: &TestCluster, names: &[&str], gated: usize, old: &[(&str, u32)]) -> Vec<Option<u32>> {
    let node = |place| if let Place::Node(node) = place { Some(node.0) } else { None };
    with_churn(cluster, names, old, |churn| churn.arrivals(&vec![false; gated])).into_iter().map(node).collect()
}

/// The old pods take up their nodes' resources.
fn with_churn<T>(cluster: &TestCluster, new: &[&str], old: &[(&str, u32)], ask: impl FnOnce(Churn<'_>) -> T) -> T {
    let (mut problem, shape) = (cluster.problem.clone(), |name| ShapeId(cluster.id(name).0));
    let new_pods: &Vec<_> = &new.iter().map(|name| (cluster.id(name), shape(name))).collect();
    let old_pod = |&(name, node): &(&str, u32)| {
        let requests = problem.shapes[cluster.id(name).index()].requests.clone();
        requests.iter().for_each(|&(at, amount)| problem.nodes[node as usize].available[at] -= amount);
        problem.shapes.push(Shape { requests, ..Shape::default() });
        OldPod {
            workload: cluster.id(name),
            node: NodeId(node),
            shape: ShapeId::at(problem.shapes.len() - 1),
            serves: true,
        }
    };
    let old_pods: &Vec<_> = &old.iter().map(old_pod).collect();
    ask(Churn {
        problem: &problem,
        placement: &cluster.placement,
        links: &cluster.links(),
        wanted: &[],
        new_pods,
        old_pods,
    })
}

/// The nodes of a workload's replicas in the order in which they go, if they have the present `ranks`.
fn departures(cluster: &TestCluster, name: &str, [nodes, zones]: [u32; 2], ranks: &[i32]) -> Vec<u32> {
    let pods = cluster.pods(name);
    let rank = |pod: PodId| pods.iter().position(|&own| own == pod).map(|at| ranks.get(at).copied().unwrap_or(0));
    let orders = with_churn(cluster, &[], &[], |churn| churn.departures(Floors { nodes, zones }, rank));
    orders.concat().into_iter().map(|pod| cluster.placement[pod.index()].0).collect()
}

fn shop(databases: &[u32]) -> TestCluster {
    TestCluster::new(3, 4).calling("web", "db", 1.0).with("db", databases).with("web", &[])
}

#[test]
fn a_newcomer_joins_its_partner_however_light_the_traffic() {
    assert_eq!(steer(&shop(&[2]), &["web"]), [Some(2)]);
}

#[test]
fn a_newcomer_with_nothing_to_gain_is_left_to_the_scheduler() {
    assert_eq!(steer(&shop(&[0, 1, 2]), &["web"]), [None]);
    assert_eq!(steer(&shop(&[2]).with("idle", &[]), &["idle"]), [None]);
    assert_eq!(steer(&shop(&[2]).only_on(&[0, 1]), &["web"]), [None]);
}

#[test]
fn newcomers_use_up_resources_and_room() {
    assert_eq!(steer(&shop(&[2]).cpu(60), &["web"; 2]), [Some(2), None]);
    assert_eq!(steer(&shop(&[2, 2, 2, 2]), &["web"; 2]), [Some(2), None]);
}

#[test]
fn newcomers_gather_as_far_as_the_floor_allows_and_are_then_kept_out() {
    let cluster = shop(&[2]).counted().rule(Predicate::AtMost { pods: 2 });
    assert_eq!(steer(&cluster, &["web"; 3]), [Some(2), Some(2), Some(0)]);
}

#[test]
fn replicas_are_dealt_over_a_callee_that_prefers_local_endpoints() {
    let cluster = TestCluster::new(3, 4).with("db", &[1, 2]).local().with("web", &[]).calling("web", "db", 1.0);
    assert_eq!(steer(&cluster, &["web"; 2]), [Some(1), Some(2)]);
}

#[test]
fn a_newcomer_does_not_make_a_replica_hot() {
    let mut cluster = TestCluster::new(4, 4).with("db", &[0, 1, 2]).local().with("web", &[]).calling("web", "db", 1.0);
    assert_eq!(steer(&cluster, &["web"]), [Some(0)]);
    cluster.problem.max_load = Some(2.0);
    assert_eq!(steer(&cluster, &["web"]), [Some(3)], "the scheduler might put it beside one replica");
}

#[test]
fn partners_that_start_together_are_placed_together() {
    assert_eq!(steer(&shop(&[]), &["web", "db"]), [Some(0), Some(0)]);
}

#[test]
fn partners_that_roll_out_together_stay_together() {
    // The old pods leave room for only one new one on their node.
    let cluster = TestCluster::new(3, 4).with("web", &[]).cpu(30).with("db", &[]).cpu(30).calling("web", "db", 1.0);
    let places = with_churn(&cluster, &["web", "db"], &[("web", 0), ("db", 0)], |churn| churn.arrivals(&[true; 2]));
    assert_eq!(places, [Place::Node(NodeId(0)), Place::Later]);
}

#[test]
fn a_new_pod_waits_for_the_room_of_an_old_one_or_else_takes_the_next_best() {
    let cluster = TestCluster::new(4, 4).zoned(2).with("db", &[1]).with("web", &[]).cpu(60);
    let mut cluster = cluster.calling("web", "db", 1.0);
    cluster.problem.surcharge = 1.0;
    let place = |may_wait| with_churn(&cluster, &["web"], &[("web", 1)], |churn| churn.arrivals(&[may_wait]));
    assert_eq!([place(true), place(false)].concat(), [Place::Later, Place::Node(NodeId(0))]);
}

#[test]
fn the_old_pod_that_holds_wanted_room_goes_first() {
    let first = |cpu| {
        let cluster = TestCluster::new(3, 4).with("db", &[1]).with("web", &[]).cpu(cpu).calling("web", "db", 1.0);
        let order = |churn: Churn<'_>| churn.departures(Floors { nodes: 1, zones: 1 }, |_| Some(0));
        with_churn(&cluster, &["web"; 2], &[("web", 0), ("web", 1)], order)[0][0].0
    };
    // The old pods are numbered 1 and 2.
    assert_eq!([first(60), first(10)], [2, 1], "with room to spare, the one beside its partner stays longest");
}

#[test]
fn a_scale_in_keeps_the_replicas_that_were_gathered() {
    let cluster = TestCluster::new(3, 4).with("db", &[1]).with("web", &[1, 1, 0, 1, 2]).calling("web", "db", 1.0);
    assert_eq!(departures(&cluster, "web", [1, 1], &[]), [0, 2, 1, 1, 1]);
    assert_eq!(departures(&cluster, "web", [1, 1], &[3, 4, 2, 5, 1]), [2, 0, 1, 1, 1], "equals keep their order");
}

#[test]
fn the_floors_hold_at_every_size() {
    let nodes = [0, 0, 0, 1, 2, 2, 3, 4, 5];
    let cluster = TestCluster::new(6, 9).zoned(2).with("db", &[0]).with("web", &nodes).calling("web", "db", 1.0);
    let order = departures(&cluster, "web", [2, 3], &[]);
    // The first zone starts with one too many.
    for left in (1..nodes.len()).map(|gone| &order[gone..]) {
        let most = |size: u32| (0..6).map(|at| left.iter().filter(|&&node| node / size == at).count()).max().unwrap();
        assert!(most(1) <= left.len().div_ceil(2) && most(2) <= left.len().div_ceil(3), "{left:?} of {order:?}");
    }
    assert_eq!(order.last(), Some(&0));
}

#[test]
fn a_scale_in_keeps_to_the_owners_spread() {
    let cluster = TestCluster::new(2, 4).with("db", &[0]).with("web", &[0, 0, 0, 1]).counted().rule(Predicate::NoMore);
    assert_eq!(departures(&cluster.calling("web", "db", 1.0), "web", [1, 1], &[]), [0, 0, 1, 0]);
}

#[test]
fn a_scale_in_overloads_no_replica_if_it_can_help_that() {
    for chooser in [Chooser::Owner, Chooser::Planner] {
        let cluster =
            TestCluster::new(4, 9).with("web", &[0]).with("db", &[0, 0, 1, 2]).served(Locality::SameNode, chooser);
        let mut cluster = cluster.with("disk", &[1, 2]).calling("web", "db", 1.0).calling("db", "disk", 100.0);
        cluster.problem.max_load = Some(2.0);
        assert_ne!(departures(&cluster, "db", [1, 1], &[])[0], 0, "the other replica there would get every request");
    }
}

#[test]
fn only_the_costs_that_are_out_of_order_change() {
    assert_eq!(deletion_costs(&[None; 3]), [8, 16, 24]);
    assert_eq!(deletion_costs(&[Some(8), None, Some(16), Some(24)]), [8, 12, 16, 24]);
    assert_eq!(deletion_costs(&[Some(24), Some(8), Some(16)]), [4, 8, 16]);
    assert_eq!(deletion_costs(&[Some(1), None, Some(2)]), [1, 9, 17], "no number is free between the two");
    assert_eq!(deletion_costs(&[Some(8), Some(i32::MAX)]), [8, 16], "costs stay small");
}

#[test]
fn a_pod_does_not_go_where_it_would_be_overloaded_until_later_ones_joined_it() {
    let mut cluster = TestCluster::new(4, 8).with("web", &[0]).with("db", &[]).local().calling("web", "db", 100.0);
    cluster.problem.max_load = Some(2.0);
    let first = |old: [u32; 6]| replace(&cluster, &["db"; 6], 1, &old.map(|node| ("db", node)))[0];
    assert_eq!(first([0, 0, 0, 1, 2, 3]), Some(0), "the old pods there share the load");
    assert!(first([1, 1, 2, 2, 3, 3]).is_some_and(|node| node != 0), "alone there, it would get every request");
}

#[test]
fn a_new_pod_takes_the_place_beside_a_partner_that_an_old_one_has_left() {
    let mut cluster = TestCluster::new(4, 4).with("db", &[0, 1, 2]).local().with("web", &[0]).calling("web", "db", 1.0);
    cluster.problem.max_load = Some(2.0);
    assert_eq!(replace(&cluster, &["web"; 2], 1, &[("web", 1)]), [Some(2)]);
}

#[test]
fn a_newcomer_takes_a_wanted_place_unless_another_saves_much_more() {
    let place = |to_db| {
        let cluster = TestCluster::new(3, 4).with("db", &[0]).with("cache", &[1]).with("web", &[]);
        let cluster = cluster.calling("web", "db", to_db).calling("web", "cache", 1.0);
        let wanted = &[(cluster.id("web"), NodeId(1))];
        with_churn(&cluster, &["web"], &[], |churn| Churn { wanted, ..churn }.arrivals(&[false]))[0]
    };
    assert_eq!([place(1.5), place(3.0)], [1, 0].map(|node| Place::Node(NodeId(node))));
}

#[test]
fn a_scale_in_first_takes_the_replicas_that_the_plan_would_move() {
    let cluster = TestCluster::new(3, 4).with("db", &[0, 1, 2]).with("web", &[0, 1, 1, 2]).calling("web", "db", 1.0);
    let (web, wanted) = (cluster.pods("web"), &[0, 0, 1, 2].map(|node| (cluster.id("web"), NodeId(node))));
    let rank = |pod| web.contains(&pod).then_some(0);
    let orders =
        with_churn(&cluster, &[], &[], |it| Churn { wanted, ..it }.departures(Floors { nodes: 1, zones: 1 }, rank));
    assert_eq!(cluster.placement[orders[0][0].index()], NodeId(1));
}

#[test]
fn newcomers_in_their_wanted_places_are_still_kept_within_the_floor() {
    let cluster = TestCluster::new(2, 9).with("db", &[0, 0, 1, 1, 1]).with("web", &[]).calling("web", "db", 1.0);
    let cluster = cluster.counted().rule(Predicate::AtMost { pods: 2 });
    let wanted = &[0, 0, 1, 1].map(|node| (cluster.id("web"), NodeId(node)));
    let places = with_churn(&cluster, &["web"; 4], &[], |churn| Churn { wanted, ..churn }.arrivals(&[false; 4]));
    assert_eq!(places.iter().filter(|&&place| place == Place::Node(NodeId(0))).count(), 2);
}
