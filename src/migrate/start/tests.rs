use super::*;
use crate::{
    cluster::testing::{at, cluster},
    migrate::context::LearntTraffic,
    partition::{
        model::Link,
        plan::{Move, Plan, Purpose},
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
    verdicts_for(moves, patch, 10.0)
}

/// The same if the traffic is trusted to last for so many rounds.
fn verdicts_for(moves: &[(&str, &str)], patch: &str, rounds: f64) -> Vec<String> {
    let before = cluster(&[API]);
    let snapshot =
        LearntTraffic::default().snapshot(&before, before.graphs.named("shop").unwrap(), &[], at("13:00:00"));
    let pod = |name: &str| PodId::at(snapshot.candidates.iter().position(|it| *it.pod.name == *name).unwrap());
    let workload = |name: &str| snapshot.problem.pods[pod(name).index()].workload;
    let group = |(name, to): &(&str, &str)| {
        let (from, to) = (snapshot.placement[pod(name).index()], snapshot.node_named(to).unwrap());
        let moves = vec![Move { pod: pod(name), from, to, purpose: Purpose::Joins { partner: workload("db") } }];
        // With α = 10 and rounds of 30 seconds, it pays back in ten minutes.
        Group { moves, saving_per_round: 0.5, expected_saving: 2.0 * rounds }
    };
    let plan = Plan { groups: moves.iter().map(group).collect(), ..Plan::default() };
    let calls_db = |name| Link { from: workload(name), to: workload("db"), count: 1000.0 };
    let forecast = Forecast { per_round: vec![calls_db("old"), calls_db("api-a")], rounds };
    let proposal = Proposal { snapshot: &snapshot, plan: &plan, traffic: &forecast.per_round, period: None };

    let started = choose(&cluster(&[API, patch]), &proposal, &forecast, at("12:01:00"));
    let verdict = |(number, (name, _)): (usize, &(&str, &str))| match started.numbers.contains(&number) {
        true => "started".to_owned(),
        false => started.waiting.iter().find(|held| held.pod == pod(name)).unwrap().hold.reason.to_string(),
    };
    moves.iter().enumerate().map(verdict).collect()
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
fn a_group_that_the_trusted_look_ahead_does_not_repay_waits() {
    assert_eq!(verdicts_for(&[("api-a", "b")], "", 0.01), ["LookAhead"]);
}

#[test]
fn a_move_that_the_next_rollout_would_undo_before_it_has_paid_back_is_not_made() {
    let revision = |time: &&str| {
        let owner = "{apiVersion: apps/v1, kind: Deployment, name: web, uid: web, controller: true}";
        let metadata = format!("{{creationTimestamp: '2026-01-15T{time}:00Z', ownerReferences: [{owner}]}}");
        format!(
            "'web-{time}': {{apiVersion: apps/v1, kind: ReplicaSet, metadata: {metadata}, spec: {{replicas: 0}}}}\n"
        )
    };
    // The present revision is from 12:00, and it is 12:01.
    for (earlier, expected) in [
        (&["11:55"][..], "started"),
        (&["11:55", "11:43"], "FrequentRollouts"),
        (&["11:55", "11:39"], "started"),
        (&["11:55", "11:50", "11:45", "11:40", "11:35", "01:00"], "FrequentRollouts"),
    ] {
        let patch: String = earlier.iter().map(revision).collect();
        assert_eq!(verdicts(&[("old", "b"), ("api-a", "b")], &patch), [expected, "started"], "{earlier:?}");
    }
}
