use super::*;
use crate::{
    cluster::testing::{at, cluster},
    controller::context::LearntTraffic,
    partition::{
        model::Link,
        plan::{Move, Purpose},
    },
};

/// A second workload, whose pod `api-a` on node c also calls `db`.
const API: &str = "
api: {apiVersion: apps/v1, kind: ReplicaSet, spec: {replicas: 2, template: {spec: {containers: [{name: app}]}}}, status: {replicas: 2, availableReplicas: 2}}
api-a: {metadata: &api {labels: {app: api}, ownerReferences: [{apiVersion: apps/v1, kind: ReplicaSet, name: api, uid: api, controller: true}]}, spec: {nodeName: c}}
api-b: {metadata: *api, spec: {nodeName: a}}
";

/// What becomes of each move, planned as a group of its own, when the cluster has changed by `patch` since.
fn verdicts(moves: &[(&str, &str)], patch: &str) -> Vec<String> {
    let before = cluster(&[API]);
    let snapshot =
        LearntTraffic::default().snapshot(&before, before.graphs.named("shop").unwrap(), &[], at("13:00:00"));
    let pod = |name: &str| PodId::at(snapshot.candidates.iter().position(|it| *it.pod.name == *name).unwrap());
    let workload = |name: &str| snapshot.problem.pods[pod(name).index()].workload;
    let group = |(name, to): &(&str, &str)| {
        let (from, to) = (snapshot.placement[pod(name).index()], snapshot.node_named(to).unwrap());
        let moves = vec![Move { pod: pod(name), from, to, purpose: Purpose::Joins { partner: workload("db") } }];
        Group { moves, ..Group::default() }
    };
    let groups: Vec<_> = moves.iter().map(group).collect();
    let calls_db = |name| Link { from: workload(name), to: workload("db"), count: 1000.0 };
    let forecast = Forecast { per_round: vec![calls_db("old"), calls_db("api-a")], rounds: 10.0 };
    let all = super::verdicts(&cluster(&[API, patch]), &snapshot, (&groups, true), &forecast, at("12:01:00"));
    all.into_iter()
        .map(|verdict| verdict.map_or_else(|hold| hold.reason.to_string(), |()| "started".to_owned()))
        .collect()
}

#[test]
fn groups_start_in_order_as_far_as_the_present_budgets_go() {
    let rested = "done: {kind: PodMigration, spec: {to: c}, status: {phase: Succeeded, ordinal: 1, finishedAt: 2026-01-15T12:00:00Z}}";
    let at_night = "shop: {spec: {safety: {windows: [{schedule: 0 3 * * *, duration: 1h}]}}}";
    for (patch, expected) in [
        ("shop: {spec: {safety: {maxConcurrent: 2}}}", ["started", "started"]),
        ("shop: {spec: {safety: {maxConcurrent: 1}}}", ["started", "MaxConcurrent"]),
        ("shop: {spec: {safety: {maxConcurrent: 2, maxPerHour: 1}}}", ["started", "MaxPerHour"]),
        (rested, ["Cooldown", "started"]),
        (at_night, ["OutsideWindow", "OutsideWindow"]),
    ] {
        assert_eq!(verdicts(&[("old", "b"), ("api-a", "b")], patch), expected, "{patch}");
    }
}

#[test]
fn a_group_waits_for_a_move_that_it_depends_on() {
    let roomy = "shop: {spec: {safety: {maxConcurrent: 5}}}";
    assert_eq!(verdicts(&[("old", "b"), ("sibling", "b")], roomy), ["started", "MoveUnderWay"], "of one workload");
    assert_eq!(verdicts(&[("api-a", "a")], roomy), ["MoveUnderWay"], "no gain by itself");
    assert_eq!(verdicts(&[("api-a", "b")], ""), ["started"]);
    let other_graph = "move: {kind: PodMigration, spec: {graph: other}}";
    assert_eq!(verdicts(&[("api-a", "b")], other_graph), ["MoveUnderWay"], "its room has been taken since planning");
}

#[test]
fn the_hourly_budget_slides_and_a_cancelled_move_uses_none() {
    for (status, expected) in [
        ("phase: Succeeded, ordinal: 1, finishedAt: 2026-01-15T11:02:00Z", "MaxPerHour"),
        ("phase: Succeeded, ordinal: 1, finishedAt: 2026-01-15T11:00:00Z", "started"),
        ("phase: Cancelled, finishedAt: 2026-01-15T12:00:00Z", "started"),
    ] {
        let patch = format!(
            "shop: {{spec: {{safety: {{maxPerHour: 1}}}}}}\ndone: {{kind: PodMigration, status: {{{status}}}}}"
        );
        assert_eq!(verdicts(&[("api-a", "b")], &patch), [expected], "{status}");
    }
}
