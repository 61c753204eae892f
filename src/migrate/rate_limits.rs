//! Whether a move may start yet. It is all worked out from PodMigrations, so a restart forgets nothing.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use jiff::Timestamp;

use super::cause::Cause;
use crate::{
    api::{
        comm_graph::CommGraph,
        object_ref::ObjectRef,
        pod_migration::{Phase, PodMigration, PodMigrationStatus},
        safety::Safety,
    },
    cluster::{
        cache::state::ClusterState,
        hold::{Hold, Reason},
        windows,
    },
    format::count,
};

pub const HOUR: Duration = Duration::from_secs(3600);

/// The shortest rest that a failure doubles, for a graph with next to no cooldown.
const LEAST_BACK_OFF: Duration = Duration::from_secs(10);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(12 * 3600);
/// A cancelled move disturbed nothing, so it is tried again sooner.
const FIRST_RETRY: Duration = Duration::from_secs(5);
const LONGEST_RETRY: Duration = Duration::from_secs(30 * 60);

struct FinishedMove<'a> {
    migration: &'a PodMigration,
    status: &'a PodMigrationStatus,
    ended: Timestamp,
}

/// One graph's limits on starting moves, at one moment.
pub struct RateLimits<'a> {
    cluster: &'a ClusterState,
    safety: &'a Safety,
    now: Timestamp,
    /// Each workload's finished moves, of any graph, oldest first.
    history: BTreeMap<&'a ObjectRef, Vec<FinishedMove<'a>>>,
    moving: BTreeSet<ObjectRef>,
    groups_under_way: usize,
    moves_this_hour: usize,
    window_open: bool,
}

impl<'a> RateLimits<'a> {
    pub fn new(cluster: &'a ClusterState, graph: &'a CommGraph, now: Timestamp) -> Self {
        let (mut history, mut moving) = (BTreeMap::<_, Vec<FinishedMove<'_>>>::new(), BTreeSet::new());
        let (mut groups, mut moves_this_hour) = (BTreeSet::new(), 0);
        for migration in cluster.migrations.iter() {
            let Some(status) = migration.status.as_ref().filter(|s| !Cause::NotPlanned.ended(s)) else {
                continue;
            };
            let own = graph.metadata.name.as_ref() == Some(&migration.spec.graph);
            if let Some(ended) = status.finished_at.as_ref().filter(|_| status.phase.is_finished()) {
                moves_this_hour += usize::from(own && status.ordinal.is_some() && now < ended.0 + HOUR);
                history.entry(&migration.spec.workload).or_default().push(FinishedMove {
                    migration,
                    status,
                    ended: ended.0,
                });
            } else {
                moves_this_hour += usize::from(own);
                moving.insert(migration.spec.workload.clone());
                groups.extend(own.then_some(&migration.spec.group));
            }
        }
        history.values_mut().for_each(|moves| moves.sort_by_key(|earlier| (earlier.ended, earlier.status.ordinal)));
        let safety = &graph.spec.safety;
        let window_open = windows::is_open(&safety.windows, now).unwrap_or(false);
        Self { cluster, safety, now, history, moving, groups_under_way: groups.len(), moves_this_hour, window_open }
    }

    /// Whether the limits allow a whole group, given as each move's workload and target.
    pub fn allows(&self, group: &[(&ObjectRef, &str)]) -> Result<(), Hold> {
        let safety = self.safety;
        if !self.window_open {
            return Err(Reason::OutsideWindow.because("no window of safety.windows is open"));
        }
        if self.moves_this_hour + group.len() > safety.max_per_hour.unsigned_abs() as usize {
            let (needed, made, most) = (count(group.len(), "move"), self.moves_this_hour, safety.max_per_hour);
            let why =
                format!("it takes {needed}, and the last hour had {made} of the {most} that safety.maxPerHour allows");
            return Err(Reason::MaxPerHour.because(why));
        }
        for (workload, target) in group {
            Reason::MoveUnderWay
                .fail_if_some(self.moving.contains(*workload).then(|| format!("a pod of {workload} is moving")))?;
            self.check_cooldown(workload, target)?;
        }
        let full = self.groups_under_way >= safety.max_concurrent.unsigned_abs() as usize;
        Reason::MaxConcurrent.fail_if(full, "as many moves are under way as safety.maxConcurrent allows")
    }

    /// Counts a group as started. Its moves run one at a time, so it takes one place of `maxConcurrent`.
    pub fn start(&mut self, group: &[(&ObjectRef, &str)]) {
        self.groups_under_way += 1;
        self.moves_this_hour += group.len();
        self.moving.extend(group.iter().map(|(workload, _)| (*workload).clone()));
    }

    fn check_cooldown(&self, workload: &ObjectRef, target: &str) -> Result<(), Hold> {
        let history = self.history.get(workload).map_or(&[][..], Vec::as_slice);
        let cancelled = history.iter().rev().take_while(|earlier| earlier.status.phase == Phase::Cancelled).count();
        if let Some(last) = history.last().filter(|_| cancelled > 0) {
            let until = last.ended + doubled(FIRST_RETRY, cancelled - 1).min(LONGEST_RETRY);
            let why = || {
                format!("{workload} is tried again at {until}, as its last move was cancelled: {}", last.status.message)
            };
            Reason::BackOff.fail_if_some((self.now < until).then(why))?;
        }
        let made: Vec<&FinishedMove<'_>> =
            history.iter().filter(|earlier| earlier.status.phase != Phase::Cancelled).collect();
        let Some(last) = made.last() else { return Ok(()) };
        let failed = |at: &usize| {
            made[*at].status.phase != Phase::Succeeded || self.was_undone(made[*at], &made[at + 1..], target)
        };
        let (cooldown, failures) = (self.safety.cooldown.0, (0..made.len()).rev().take_while(failed).count());
        if failures == 0 {
            let until = last.ended + cooldown;
            return Reason::Cooldown
                .fail_if_some((self.now < until).then(|| format!("{workload} rests until {until} (safety.cooldown)")));
        }
        let until = last.ended + doubled(cooldown.max(LEAST_BACK_OFF), failures).min(LONGEST_BACK_OFF.max(cooldown));
        let why = || {
            format!(
                "{workload} rests until {until}, after {} in a row missed, failed or was undone",
                count(failures, "move")
            )
        };
        Reason::BackOff.fail_if_some((self.now < until).then(why))
    }

    /// A move was undone if something other than us removed its replacement, and the same move was wanted again.
    fn was_undone(&self, earlier: &FinishedMove<'_>, later: &[&FinishedMove<'_>], next_target: &str) -> bool {
        let moved_on =
            later.iter().any(|next| earlier.status.replacement_uid.as_ref() == Some(&next.migration.spec.pod_uid));
        let mut targets = later.iter().map(|next| next.migration.spec.to.as_str()).chain([next_target]);
        self.cluster.replacement(earlier.migration).is_none_or(|pod| pod.terminating)
            && !moved_on
            && targets.any(|target| target == earlier.migration.spec.to)
    }
}

fn doubled(rest: Duration, times: usize) -> Duration {
    rest.saturating_mul(1 << times.min(20))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::api::comm_graph::CommGraphSpec;

    const NOON: &str = "2026-01-15T12:00:00Z";

    /// The verdict at noon on a move of `web` to node b, after moves there that ended so many minutes before.
    fn verdict(history: &[(&str, u64)], change: fn(&mut Safety)) -> Result<(), Reason> {
        let (now, mut cluster): (Timestamp, _) = (NOON.parse().unwrap(), ClusterState::default());
        for (at, (phase, minutes)) in history.iter().enumerate() {
            let (phase, to) = phase.split_once(" to ").unwrap_or((phase, "b"));
            let migration = json!({
                "metadata": {"name": format!("m{at}"), "namespace": "shop"},
                "spec": {"graph": "shop", "workload": "shop/deployment/web", "pod": "p", "from": "a", "to": to},
                "status": {"phase": phase, "ordinal": (phase != "Cancelled").then_some(at), "finishedAt": now - Duration::from_secs(minutes * 60)},
            });
            cluster.migrations.assume("shop", &format!("m{at}"), Some(serde_json::from_value(migration).unwrap()));
        }
        let mut graph = CommGraph::new("shop", CommGraphSpec::with_alpha(1.0));
        change(&mut graph.spec.safety);
        RateLimits::new(&cluster, &graph, now)
            .allows(&[(&"shop/deployment/web".parse().unwrap(), "b")])
            .map_err(|hold| hold.reason)
    }

    #[test]
    fn a_workload_rests_for_the_cooldown_after_a_move() {
        assert_eq!(verdict(&[("Succeeded to c", 29)], |_| ()), Err(Reason::Cooldown));
        assert_eq!(verdict(&[("Succeeded to c", 31)], |_| ()), Ok(()));
    }

    #[test]
    fn each_failure_in_a_row_doubles_the_rest_and_a_success_resets_it() {
        assert_eq!(verdict(&[("Missed", 59)], |_| ()), Err(Reason::BackOff));
        assert_eq!(verdict(&[("Missed", 61)], |_| ()), Ok(()));
        assert_eq!(verdict(&[("Failed", 200), ("RolledBack", 119)], |_| ()), Err(Reason::BackOff));
        assert_eq!(verdict(&[("Failed", 200), ("RolledBack", 121)], |_| ()), Ok(()));
        assert_eq!(verdict(&[("Failed", 200), ("Succeeded to c", 31)], |_| ()), Ok(()));
    }

    #[test]
    fn a_move_whose_pod_has_gone_and_that_is_wanted_again_counts_as_a_failure() {
        assert_eq!(verdict(&[("Succeeded", 31)], |_| ()), Err(Reason::BackOff));
        assert_eq!(verdict(&[("Succeeded", 200), ("Succeeded", 61)], |_| ()), Err(Reason::BackOff));
    }

    #[test]
    fn a_cancelled_move_is_retried_soon_and_uses_no_budget() {
        assert_eq!(verdict(&[("Cancelled", 0)], |_| ()), Err(Reason::BackOff));
        assert_eq!(verdict(&[("Cancelled", 1)], |safety| safety.max_per_hour = 1), Ok(()));
    }

    #[test]
    fn the_hourly_budget_slides() {
        assert_eq!(verdict(&[("Succeeded to c", 59)], |safety| safety.max_per_hour = 1), Err(Reason::MaxPerHour));
        assert_eq!(verdict(&[("Succeeded to c", 61)], |safety| safety.max_per_hour = 1), Ok(()));
    }
}
