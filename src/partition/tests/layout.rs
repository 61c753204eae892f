use std::sync::Arc;

use super::world::World;
use crate::partition::layout::Layout;
use crate::partition::model::{CounterId, DomainId, NodeId, PodId, Role, ShapeId, Test};
use crate::partition::plan::Obstacle;

/// The other nodes that the first pod of `name` may move to.
fn targets(world: &World, name: &str) -> Vec<u32> {
    let (layout, pod) = (Layout::new(&world.problem, &world.placement), world.pods(name)[0]);
    let others = (0..world.problem.nodes.len()).map(NodeId::at).filter(|&node| node != world.placement[pod.index()]);
    others.filter(|&node| layout.check(pod, node).is_ok()).map(|node| node.0).collect()
}

/// The nodes that a new pod of the latest workload may go to.
fn starts(world: &World) -> Vec<u32> {
    let (layout, shape) = (Layout::new(&world.problem, &world.placement), ShapeId::at(world.problem.shapes.len() - 1));
    (0..world.problem.nodes.len() as u32).filter(|&node| layout.check_new(shape, NodeId(node)).is_ok()).collect()
}

fn spread(max_skew: u32, min_domains: u32, overlaps: bool) -> Test {
    Test::Spread { max_skew, min_domains, overlaps }
}

#[test]
fn each_obstacle_is_named() {
    let world =
        World::new(3, 4).with("fixed", &[1]).role(Role::Pinned).cpu(50).with("web", &[0]).cpu(60).only_on(&[0, 1]);
    let layout = Layout::new(&world.problem, &world.placement);
    assert_eq!(layout.check(PodId(0), NodeId(2)), Err(Obstacle::Pinned));
    assert_eq!(layout.check(PodId(1), NodeId(1)), Err(Obstacle::Resource(0)));
    assert_eq!(layout.check(PodId(1), NodeId(2)), Err(Obstacle::NodeRefused));
}

#[test]
fn a_move_frees_what_the_pod_held() {
    let world = World::new(3, 4).with("a", &[0]).cpu(60).with("b", &[1]).cpu(60);
    let mut layout = Layout::new(&world.problem, &world.placement);
    layout.apply(PodId(1), NodeId(2));
    assert_eq!(layout.check(PodId(0), NodeId(1)), Ok(()));
    assert_eq!(layout.check(PodId(0), NodeId(2)), Err(Obstacle::Resource(0)));
}

#[test]
fn avoid_counts_pods_outside_the_problem_and_the_old_pod_itself() {
    let mut world = World::new(4, 4).with("web", &[0, 1]).counted().rule(Test::Avoid);
    world.problem.counters[0].fixed = vec![(DomainId(2), 1)];
    assert_eq!(targets(&world, "web"), [3]);
    Arc::make_mut(&mut world.problem.counters[0].topology).domain_of =
        vec![Some(DomainId(0)), None, None, Some(DomainId(0))];
    assert_eq!(targets(&world, "web"), [1, 2]);
}

#[test]
fn require_needs_another_pod_unless_this_is_the_first() {
    let world = |nodes: &[u32]| World::new(3, 4).with("web", nodes).counted().rule(Test::Require { or_first: true });
    assert_eq!(targets(&world(&[0, 2]), "web"), [2]);
    assert!(targets(&world(&[0]), "web").is_empty());
    assert_eq!(starts(&world(&[0])), [0]);
    assert_eq!(starts(&world(&[])), [0, 1, 2]);
}

#[test]
fn spread_compares_with_the_emptiest_domain() {
    let world = |test| World::new(3, 8).with("web", &[0, 0, 1, 1, 2]).counted().rule(test);
    assert_eq!(targets(&world(spread(1, 1, false)), "web"), [2]);
    assert_eq!(targets(&world(spread(2, 1, false)), "web"), [1, 2]);
    assert!(targets(&world(spread(1, 4, false)), "web").is_empty());
}

#[test]
fn spread_counts_an_old_pod_that_outlives_the_scheduling_of_the_new_one() {
    let world = |overlaps| {
        let mut world = World::new(3, 8).with("web", &[0, 2]).counted().rule(spread(1, 1, overlaps));
        let topology = Arc::make_mut(&mut world.problem.counters[0].topology);
        topology.domain_of[1] = Some(DomainId(0));
        world
    };
    assert_eq!(targets(&world(false), "web"), [1]);
    assert!(targets(&world(true), "web").is_empty());
}

#[test]
fn preferences_are_never_made_worse() {
    let world = |node, test| World::new(4, 8).with("other", &[0, 1, 2, 2]).counted().with("web", &[node]).rule(test);
    assert_eq!(targets(&world(0, Test::NoMore), "web"), [1, 3]);
    assert_eq!(targets(&world(0, Test::StayNear), "web"), [1, 2]);
    assert_eq!(targets(&world(3, Test::StayNear), "web"), [0, 1, 2]);
    assert_eq!(starts(&world(0, Test::NoMore)), [0, 1, 2, 3]);
}

#[test]
fn the_last_endpoint_stays_with_its_callers() {
    let anchor = Test::Anchor { dependants: CounterId(0) };
    let world =
        |nodes: &[u32]| World::new(2, 8).with("caller", &[0]).counted().with("agent", nodes).counted().rule(anchor);
    assert!(targets(&world(&[0]), "agent").is_empty());
    assert_eq!(targets(&world(&[0, 0]), "agent"), [1]);
    assert_eq!(targets(&world(&[1]), "agent"), [0]);
}

#[test]
fn a_floor_stops_only_moves_that_lower_the_number_of_domains_below_it() {
    let world = |nodes: &[u32]| World::new(3, 8).with("web", nodes).counted().rule(Test::Floor { domains: 2 });
    assert_eq!(targets(&world(&[0, 1]), "web"), [2]);
    assert_eq!(targets(&world(&[0, 1, 2]), "web"), [1, 2]);
    assert_eq!(targets(&world(&[0, 0]), "web"), [1, 2]);
}
