use super::fixture::TestCluster;
use crate::partition::model::{NodeId, Predicate, ShapeId};
use crate::partition::plan::Forecast;
use crate::partition::steer::{Rollout, place};

fn steer(cluster: &TestCluster, names: &[&str]) -> Vec<Option<u32>> {
    let new_pods: Vec<_> = names.iter().map(|name| (cluster.id(name), ShapeId(cluster.id(name).0))).collect();
    let forecast = Forecast { rounds: 0.0, ..cluster.forecast() };
    place(&cluster.problem, &cluster.placement, &forecast, &new_pods, Vec::new())
        .into_iter()
        .map(|node| node.map(|node| node.0))
        .collect()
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

/// Where the next new pod of `db` goes, when it has old pods on `old` and will have `to_come` more new ones.
fn rolls_to(cluster: &TestCluster, old: &[u32], to_come: usize) -> Option<u32> {
    let (workload, old) = (cluster.id("db"), old.iter().copied().map(NodeId).collect());
    let (new_pods, rollouts) = ([(workload, ShapeId(workload.0))], vec![Rollout { workload, old, to_come }]);
    place(&cluster.problem, &cluster.placement, &cluster.forecast(), &new_pods, rollouts)[0].map(|node| node.0)
}

#[test]
fn a_rollout_puts_its_new_pods_where_the_old_ones_saved_most() {
    let with_new = |nodes: &[u32]| {
        let mut cluster = TestCluster::new(6, 8).with("web", &[0, 1, 1, 2]).with("db", nodes).local();
        cluster.problem.max_load = Some(2.0);
        cluster.calling("web", "db", 100.0)
    };
    assert_eq!(rolls_to(&with_new(&[]), &[0, 1, 2], 3), Some(1), "a surge doubles up with the busiest");
    assert_eq!(rolls_to(&with_new(&[1]), &[1, 2], 2), Some(0), "the next fills the gap that an old pod has left");
    assert_eq!(rolls_to(&with_new(&[0, 1]), &[5], 1), Some(2), "one that saved nothing is replaced where it will");
}
