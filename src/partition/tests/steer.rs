use super::fixture::TestCluster;
use crate::partition::model::{NodeId, Predicate, ShapeId};
use crate::partition::steer::place;

fn steer(cluster: &TestCluster, names: &[&str]) -> Vec<Option<u32>> {
    replace(cluster, names, names.len(), &[])
}

/// The same for the first `gated` of them, where they replace `old` ones, each given as its workload and its node.
fn replace(cluster: &TestCluster, names: &[&str], gated: usize, old: &[(&str, u32)]) -> Vec<Option<u32>> {
    let new_pods: Vec<_> = names.iter().map(|name| (cluster.id(name), ShapeId(cluster.id(name).0))).collect();
    let old_pods: Vec<_> = old.iter().map(|&(name, node)| (cluster.id(name), NodeId(node))).collect();
    let nodes = place(&cluster.problem, &cluster.placement, &cluster.links(), (&new_pods, gated), &old_pods);
    nodes.into_iter().map(|node| node.map(|node| node.0)).collect()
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
fn partners_that_roll_out_together_meet_where_there_is_room_for_both() {
    // Node 0 is the emptiest by its count of pods, but the old pods hold so much of it that only one new pod fits.
    let mut cluster = TestCluster::new(3, 4).with("idle", &[1, 2]).with("web", &[]).cpu(30).with("db", &[]).cpu(30);
    (cluster.problem.nodes[0].available[0], cluster.problem.nodes[1].available[0]) = (40, 40);
    let cluster = cluster.calling("web", "db", 1.0);
    assert_eq!(replace(&cluster, &["web", "db"], 2, &[("web", 0), ("db", 0)]), [Some(2), Some(2)]);
}

#[test]
fn a_partner_that_fits_nowhere_yet_is_expected_where_its_old_pod_is() {
    let cluster = TestCluster::new(3, 4).with("web", &[]).with("db", &[]).cpu(101).calling("web", "db", 1.0);
    assert_eq!(replace(&cluster, &["web", "db"], 2, &[("db", 1)]), [Some(1), None]);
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
