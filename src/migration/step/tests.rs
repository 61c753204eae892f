use super::*;
use crate::cluster::testing::{RELEASED, at, cluster};

const SURGE: &str = "move: {spec: {strategy: Surge}}";
const EVICTED: &str = "old: null";
const OVERDUE: &str = "move: {status: {deadline: 2026-01-15T12:00:30Z}}";
const STEERED: &str = "
new: {metadata: {annotations: {commgraph.dev/migration: move}}, spec: {nodeName: b}}
";
const NOTED: &str = "move: {status: {replacement: new, replacementUid: new}}";
const NOT_READY: &str = "new: {status: {conditions: []}}";
const ASTRAY: &str = "new: {spec: {nodeName: c}}";
const SECOND: &str = "
move: {spec: {step: 1}}
shop: {spec: {safety: {cooldown: 0s}}}
first: {kind: PodMigration, spec: {pod: gone, podUid: gone}, status: {phase: Succeeded, finishedAt: 2026-01-15T12:00:50Z}}
";

/// What `decide` makes of a move in `phase` at 12:01:00, in short. Moves time out in two minutes, and settle in 10 s.
fn decided(phase: &str, patches: &[&str], decide: impl Fn(&MoveState<'_>) -> Step) -> String {
    let times = "startedAt: 2026-01-15T12:00:10Z, deadline: 2026-01-15T12:05:00Z";
    let recorded = format!("move: {{kind: PodMigration, status: {{phase: {phase}, {times}}}}}");
    let cluster = cluster(&[&[recorded.as_str()], patches].concat());
    let migration = cluster.migrations.get("shop", "move").unwrap();
    let [settle, move_timeout, keep_finished] = [10, 120, 0].map(Duration::from_secs);
    let (status, timing) = (migration.status.as_ref().unwrap(), Timing { settle, move_timeout, keep_finished });
    let short = |status: PodMigrationStatus| format!("{:?} {}", status.phase, status.cause.unwrap_or_default());
    let text = match decide(&MoveState { cluster: &cluster, migration, status, timing, now: at("12:01:00") }) {
        Step::Wait(until) => format!("wait {}", until.map(|it| it.strftime("%T").to_string()).unwrap_or_default()),
        Step::Retry(hold) => format!("retry {}", hold.reason),
        Step::Reassign { pod, .. } => format!("reassign {pod}"),
        Step::Begin => "begin".to_owned(),
        Step::Update(status) => short(status),
        Step::EvictOldPod(status) => format!("retire, {}", short(status)),
        Step::RollBack(status) => format!("restore, {}", short(status)),
    };
    text.trim_end().to_owned()
}

fn check(phase: &str, common: &[&str], cases: &[(&[&str], &str)]) {
    for (patches, expected) in cases {
        assert_eq!(decided(phase, &[common, patches].concat(), |it| it.next_step()), *expected, "{phase} {patches:?}");
    }
}

#[test]
fn a_pending_move_begins_only_while_its_reasons_hold() {
    let stale = "shop: {status: {conditions: [{type: TrafficFresh, status: 'False', reason: r, message: m, lastTransitionTime: 2026-01-15T12:00:30Z}]}}";
    let just_ready =
        "sibling: {status: {conditions: [{type: Ready, status: 'True', lastTransitionTime: 2026-01-15T12:00:55Z}]}}";
    let at_night = "shop: {spec: {safety: {windows: [{schedule: 0 3 * * *, duration: 1h}]}}}";
    check(
        "Pending",
        &[],
        &[
            (&[], "begin"),
            (&[EVICTED], "Cancelled Outdated"),
            (&["shop: {spec: {mode: Recommend}}"], "Cancelled Outdated"),
            (&["shop: {spec: {suspend: true}}"], "Cancelled Outdated"),
            (&["shop: {metadata: {uid: another}}"], "Cancelled Outdated"),
            (&["move: {metadata: {creationTimestamp: 2026-01-15T11:58:00Z}}"], "Cancelled Outdated"),
            (&[stale], "Cancelled TrafficUnknown"),
            (&[at_night], "Cancelled OutsideWindow"),
            (&[just_ready], "wait 12:01:06"),
            // A group that has begun is finished.
            (&[SECOND, at_night], "begin"),
        ],
    );
}

#[test]
fn the_cooldown_holds_within_a_group() {
    let cooldown = |seconds| format!("shop: {{spec: {{safety: {{cooldown: {seconds}s}}}}}}");
    let said =
        "move: {status: {message: 'Waiting: shop/deployment/web rests until 2026-01-15T12:30:50Z (safety.cooldown)'}}";
    let long_ago = "first: {status: {finishedAt: 2026-01-15T11:30:50Z}}";
    let at_night = "shop: {spec: {safety: {windows: [{schedule: 0 3 * * *, duration: 1h}]}}}";
    check(
        "Pending",
        &[SECOND, &cooldown(1800)],
        &[
            (&[], "Pending"),
            (&[said], "wait 12:30:50"),
            (&[&cooldown(10)], "begin"),
            (&["first: {spec: {workload: shop/deployment/api}}"], "begin"),
            (&[long_ago], "begin"),
            (&[long_ago, at_night], "Cancelled OutsideWindow"),
        ],
    );
}

#[test]
fn the_moves_of_a_group_run_in_order() {
    check(
        "Pending",
        &[SECOND],
        &[
            (&[], "begin"),
            (&["first: {status: {phase: Verifying}}"], "wait"),
            (&["first: {status: {phase: Missed}}"], "Cancelled Outdated"),
            (&["first: null"], "wait 12:02:00"),
            (&["first: {spec: {podUid: old}, status: {replacement: new, replacementUid: new}}"], "reassign new"),
        ],
    );
}

#[test]
fn a_move_that_was_interrupted_is_taken_up_where_the_cluster_shows_it_to_be() {
    check("Evicting", &[], &[(&[], "begin"), (&[EVICTED], "Steering"), (&[OVERDUE], "Cancelled Outdated")]);
    check("Evicting", &[OVERDUE], &[(&["old: {metadata: {deletionTimestamp: 2026-01-15T12:00:01Z}}"], "Steering")]);
    check("Releasing", &[SURGE], &[(&[], "begin"), (&[RELEASED], "Steering")]);
}

#[test]
fn an_eviction_ends_by_where_its_replacement_serves() {
    check(
        "Steering",
        &[EVICTED],
        &[(&[], "wait 12:05:00"), (&[OVERDUE], "Failed Deadline"), (&[STEERED], "Verifying")],
    );
    check(
        "Verifying",
        &[EVICTED, STEERED, NOTED],
        &[
            (&[], "Succeeded"),
            (&[ASTRAY], "Missed ScheduledElsewhere"),
            (&[ASTRAY, "new: {metadata: {annotations: null}}"], "Missed NotSteered"),
            (&[NOT_READY], "wait 12:05:00"),
            (&[NOT_READY, OVERDUE], "Failed Deadline"),
            (&["web-1: {spec: {minReadySeconds: 3720}}"], "wait 12:02:01"),
            (&["new: null"], "Failed ReplacementLost"),
        ],
    );
}

#[test]
fn a_surge_keeps_its_old_pod_unless_the_new_one_serves_on_its_target() {
    let surge = [SURGE, RELEASED, STEERED, NOTED];
    let autoscaled = |most: u32| {
        let spec = format!("{{scaleTargetRef: {{kind: Deployment, name: web}}, maxReplicas: {most}}}");
        format!("scaler: {{apiVersion: autoscaling/v2, kind: HorizontalPodAutoscaler, spec: {spec}}}")
    };
    let opted_out = "web: {metadata: {annotations: {commgraph.dev/movable: 'false'}}}";
    check(
        "Verifying",
        &surge,
        &[
            (&[], "Retiring"),
            (&[ASTRAY], "restore, RolledBack ScheduledElsewhere"),
            (&[NOT_READY, OVERDUE], "restore, RolledBack Deadline"),
            (&["new: null"], "restore, RolledBack ReplacementLost"),
            (&[opted_out], "restore, RolledBack CalledOff"),
            (&["shop: null"], "restore, RolledBack CalledOff"),
            (&["new: null", "web-1: {spec: {replicas: 0}}"], "Failed ReplacementLost"),
            (&["web: {spec: {replicas: 0}}", "web-1: {spec: {replicas: 0}}"], "restore, RolledBack CalledOff"),
            (&[&autoscaled(2)], "restore, RolledBack CalledOff"),
            (&[&autoscaled(1)], "Retiring"),
        ],
    );
    check(
        "Retiring",
        &surge,
        &[
            (&[], "retire, Succeeded"),
            (&[EVICTED], "Succeeded"),
            (&[NOT_READY], "retry NotReady"),
            (&[NOT_READY, OVERDUE], "restore, RolledBack NotReady"),
            (&["shop: {spec: {suspend: true}}"], "restore, RolledBack CalledOff"),
        ],
    );
}

#[test]
fn a_refusal_is_waited_out_only_where_stopping_would_leave_work_half_done() {
    let surge: &[&str] = &[SURGE, RELEASED, STEERED, NOTED];
    for (phase, patches, reason, expected) in [
        ("Pending", &[][..], Reason::DisruptionBudget, "Cancelled DisruptionBudget"),
        ("Pending", &[SECOND], Reason::Resources, "retry Resources"),
        ("Pending", &[SECOND], Reason::WebhookDown, "Cancelled WebhookDown"),
        ("Retiring", surge, Reason::DisruptionBudget, "retry DisruptionBudget"),
        ("Retiring", &[surge, &[OVERDUE]].concat(), Reason::DisruptionBudget, "restore, RolledBack DisruptionBudget"),
    ] {
        assert_eq!(decided(phase, patches, |it| it.after_refusal(reason.because("refused"))), expected);
    }
}
