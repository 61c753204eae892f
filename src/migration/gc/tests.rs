use super::*;
use crate::cluster::testing::{RELEASED, at, cluster};

#[test]
fn a_finished_move_is_kept_while_anything_still_counts_it() {
    let finished = "
move: {kind: PodMigration, status: {phase: Succeeded, ordinal: 3, finishedAt: 2026-01-15T12:00:00Z}}
shop: {status: {costs: {metric: Requests, topology: Node, lastOrdinal: 3, traffic: 0, communication: 0, moves: 0, migration: 0, total: 0, neverMoving: 0, ag: 0, netSaving: 0}}}
";
    for (patch, minutes) in [
        ("", 60),
        ("shop: {spec: {safety: {cooldown: 3h}}}", 180),
        ("move: {status: {phase: Failed}}", 4 * 24 * 60),
        ("move: {status: {phase: Cancelled, ordinal: null}}", 1),
        ("shop: null", 1),
        ("shop: {status: {costs: {lastOrdinal: 2}}}", 30 + 60),
    ] {
        let cluster = cluster(&[finished, patch]);
        let migration = cluster.migrations.get("shop", "move").unwrap();
        let expiry = expiry(&cluster, migration, Duration::from_secs(60), at("12:30:00")).unwrap();
        assert_eq!(expiry.duration_since(at("12:00:00")).as_mins(), minutes, "{patch}");
    }
}

#[test]
fn a_released_pod_that_no_move_owns_is_restored_or_else_evicted_once_its_successors_serve() {
    let rolled_out = "web-1: {spec: {replicas: 0}}";
    let unowned = "old: {metadata: {ownerReferences: null, annotations: {commgraph.dev/released-from: web/web}}}";
    for (patches, expected) in [
        (&[][..], Disposal::Keep),
        (&[RELEASED, "move: {kind: PodMigration, status: {phase: Steering}}"], Disposal::Keep),
        (&[RELEASED, "move: {kind: PodMigration, status: {phase: Failed}}"], Disposal::Restore),
        (&[RELEASED], Disposal::Restore),
        (&[RELEASED, rolled_out], Disposal::Evict),
        (&[RELEASED, rolled_out, "web: {status: {availableReplicas: 1}}"], Disposal::Keep),
        (&[RELEASED, rolled_out, "web: {metadata: {uid: another}}"], Disposal::Evict),
        (&[RELEASED, rolled_out, "web: {spec: {replicas: 0}}"], Disposal::Restore),
        (&[RELEASED, unowned], Disposal::Restore),
        (&[RELEASED, unowned, rolled_out, "web: {status: {availableReplicas: 1}}"], Disposal::Keep),
        (&[RELEASED, unowned, "web: null", "web-1: null"], Disposal::Evict),
        (
            &[RELEASED, unowned, "web: null", "web-1: {metadata: {deletionTimestamp: 2026-01-15T12:00:00Z}}"],
            Disposal::Evict,
        ),
    ] {
        let cluster = cluster(patches);
        assert_eq!(disposal(&cluster, cluster.pods.get("shop", "old").unwrap()), expected, "{patches:?}");
    }
}
