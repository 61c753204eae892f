//! Decides the next step of a move from what is known. Nothing here calls the API server or reads a clock.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

use super::{cause::Cause, record, replacement, surge};
use crate::{
    api::{
        kind::Kind,
        pod_migration::{Phase, PodMigration, PodMigrationStatus, Strategy},
        status::TRAFFIC_FRESH,
    },
    cluster::{cache::state::ClusterState, objects::pod::Pod},
    controller::context::Timing,
    snapshot::{
        hold::{Hold, Reason},
        windows,
    },
};

/// How much longer a move waits while the pod that is making room for it has yet to end.
const LONGEST_DRAIN: Duration = Duration::from_secs(3600);

/// Every step can be repeated after a crash.
#[derive(Debug, PartialEq)]
pub enum Step {
    /// Do nothing until the cluster changes, or until this time.
    Wait(Option<Timestamp>),
    /// Say what the move is waiting for, and try again with back-off.
    Retry(Hold),
    /// Record the move again for the pod that an earlier move of its group has put in the old one's place.
    Reassign { pod: String, uid: String },
    /// Run the preflight checks, and then evict the old pod or release it from its ReplicaSet.
    Begin,
    /// Write this status.
    Update(PodMigrationStatus),
    /// Evict the old pod of a surge, and then write this status.
    EvictOldPod(PodMigrationStatus),
    /// Give the old pod of a surge back to its ReplicaSet, and then write this status.
    RollBack(PodMigrationStatus),
}

/// One move at one moment.
pub struct MoveState<'a> {
    pub cluster: &'a ClusterState,
    pub migration: &'a PodMigration,
    pub status: &'a PodMigrationStatus,
    pub timing: Timing,
    pub now: Timestamp,
}

impl MoveState<'_> {
    pub fn next_step(&self) -> Step {
        let is_displaced = self.old_pod().is_none_or(|pod| pod.is_released());
        match self.status.phase {
            Phase::Pending => match self.pending() {
                Step::Begin if is_displaced => self.outdated("the pod has gone"),
                step => step,
            },
            // The last attempt got further than it could record.
            Phase::Evicting | Phase::Releasing if is_displaced => Step::Update(self.displaced()),
            Phase::Evicting | Phase::Releasing if self.is_overdue() => {
                self.outdated("its deadline passed before it began")
            }
            Phase::Evicting | Phase::Releasing => Step::Begin,
            Phase::Steering | Phase::Verifying => self.verify(),
            Phase::Retiring => self.retire(),
            _ => Step::Wait(None),
        }
    }

    /// What follows when a preflight check fails, or the API server refuses to evict or release the pod.
    pub fn after_refusal(&self, hold: Hold) -> Step {
        use Reason::{
            DisruptionBudget, HostPort, MaxOvercommit, MaxUtilization, PodAntiAffinity, Resources, Unsettled,
        };
        // These may be no more than the old pod of the group's last move, which has yet to end.
        let may_pass = matches!(
            hold.reason,
            Resources | MaxOvercommit | MaxUtilization | HostPort | PodAntiAffinity | Unsettled | DisruptionBudget
        );
        match self.status.phase {
            Phase::Pending if may_pass && self.migration.spec.step > 0 => Step::Retry(hold),
            Phase::Retiring if self.is_overdue() => self.give_up(Cause::Held(hold.reason), &hold.message),
            Phase::Retiring => Step::Retry(hold),
            _ => self.cancel(&hold),
        }
    }

    /// The status once the checks have passed at `started`, by the API server's clock. `grace` is the old pod's.
    pub fn checked(&self, started: Timestamp, grace: Duration) -> PodMigrationStatus {
        let mut status = match self.migration.spec.strategy {
            Strategy::Evict => self.enter(Phase::Evicting, "The checks passed; evicting the pod"),
            Strategy::Surge => self.enter(Phase::Releasing, "The checks passed; starting a second pod"),
        };
        let settle = self.old_pod().map(|pod| replacement::settling_time(self.cluster, pod, self.timing));
        // A StatefulSet makes the replacement only once the old pod has ended.
        let grace = if self.migration.spec.workload.kind == Kind::StatefulSet { grace } else { Duration::ZERO };
        let allowed = self.timing.move_timeout + settle.unwrap_or(self.timing.settle) + grace;
        status.started_at.get_or_insert(Time(started));
        status.deadline.get_or_insert(Time(self.now + allowed));
        status
    }

    /// The status once the old pod has been evicted or released.
    pub fn displaced(&self) -> PodMigrationStatus {
        self.enter(Phase::Steering, "Waiting for the replacement")
    }

    /// A move begins once the one before it in its group has succeeded, and its workload has rested and serves.
    fn pending(&self) -> Step {
        let (cluster, spec) = (self.cluster, &self.migration.spec);
        let Some(graph) = cluster.graph_of(self.migration).filter(|graph| graph.spec.migrates()) else {
            return self.outdated("its CommGraph no longer moves pods");
        };
        let earlier = || cluster.migrations.iter().filter(|it| it.spec.group == spec.group && it.spec.step < spec.step);
        let same_pod = earlier().filter(|earlier| self.migration.follows_on_from(earlier));
        let arrived = same_pod.filter_map(|it| it.status.as_ref()).find(|status| status.phase == Phase::Succeeded);
        if let Some((pod, uid)) = arrived.and_then(|it| it.replacement.clone().zip(it.replacement_uid.clone())) {
            return Step::Reassign { pod, uid };
        }
        let before = earlier().filter(|it| it.spec.step + 1 == spec.step).find_map(|it| it.status.as_ref());
        let since = match before {
            Some(before) if !before.phase.is_finished() => return Step::Wait(None),
            Some(before) if before.phase != Phase::Succeeded => {
                return self.outdated("the move before it in its group did not succeed");
            }
            Some(before) => before.finished_at.as_ref(),
            None => self.migration.metadata.creation_timestamp.as_ref(),
        };
        // The cooldown holds within a group too. A move that has waited for it starts afresh, as a group's first does.
        let ended = earlier()
            .filter(|it| it.spec.workload == spec.workload)
            .filter_map(|it| it.status.as_ref()?.finished_at.as_ref());
        let rested = ended.map(|ended| Time(ended.0 + graph.spec.safety.cooldown.0)).max();
        if let Some(Time(until)) = rested.clone().filter(|until| self.now < until.0) {
            let resting =
                self.enter(Phase::Pending, format!("Waiting: {} rests until {until} (safety.cooldown)", spec.workload));
            return if resting == *self.status { Step::Wait(Some(until)) } else { Step::Update(resting) };
        }
        let (is_first, turn) = (spec.step == 0 || rested.as_ref() > since, since.max(rested.as_ref()));
        let draining = earlier().any(|earlier| cluster.old_pod(earlier).is_some());
        let allowed = self.timing.move_timeout + if draining { LONGEST_DRAIN } else { Duration::ZERO };
        let Some(deadline) = turn.map(|turn| turn.0 + allowed).filter(|deadline| self.now < *deadline) else {
            return self.outdated("its turn did not come in time");
        };
        let mut conditions = graph.status.iter().flat_map(|status| &status.conditions);
        let stale = conditions
            .any(|c| c.type_ == TRAFFIC_FRESH && c.status == "False" && Some(&c.last_transition_time) > since);
        if stale && is_first {
            return self.cancel(&Reason::TrafficUnknown.because("the traffic has gone stale"));
        }
        if is_first && !windows::is_open(&graph.spec.safety.windows, self.now).unwrap_or(false) {
            return self.cancel(&Reason::OutsideWindow.because("its window closed before it began"));
        }
        // A replica that has only just turned Ready is not yet one that the mesh sends traffic to.
        let pods = cluster.pods.within(&spec.workload.namespace);
        let siblings = pods.filter(|pod| Some(pod.owner_uid()) == self.status.owner_uid.as_deref());
        match siblings.filter_map(|pod| self.settles_at(pod)).max() {
            Some(settled) if self.now < settled => Step::Wait(Some(settled.min(deadline))),
            _ if spec.step > 0 && before.is_none() => Step::Wait(Some(deadline)),
            _ => Step::Begin,
        }
    }

    /// Waits for the replacement to appear and to serve.
    fn verify(&self) -> Step {
        let replacement = self.replacement();
        if self.is_surge() {
            if let Some(why) = surge::reason_to_call_off(self.cluster, self.migration, replacement, self.now) {
                return self.give_up(Cause::CalledOff, why);
            }
            // Nothing has been evicted yet, so a replacement that is astray need cost no restart.
            if let Some((pod, cause)) = replacement.and_then(|pod| Some((pod, self.miss(pod)?))) {
                return self.give_up(cause, &format!("{} was scheduled to another node", pod.name));
            }
        }
        match replacement {
            Some(pod) if self.status.phase == Phase::Steering => Step::Update(with_replacement(
                pod,
                self.enter(Phase::Verifying, format!("Waiting for {} to serve", pod.name)),
            )),
            Some(pod) if self.has_settled(pod) && self.is_surge() => {
                let status = self.enter(Phase::Retiring, format!("{} is serving; evicting the old pod", pod.name));
                let deadline = Some(Time(self.now + self.timing.move_timeout));
                Step::Update(PodMigrationStatus { deadline, ..with_replacement(pod, status) })
            }
            Some(pod) if self.has_settled(pod) => Step::Update(self.outcome(pod)),
            None if self.status.phase == Phase::Verifying => {
                self.give_up(Cause::ReplacementLost, "the replacement was deleted before it served")
            }
            None if self.is_overdue() => self.give_up(Cause::Deadline, "no replacement appeared by the deadline"),
            Some(_) if self.is_overdue() => {
                self.give_up(Cause::Deadline, "the replacement was not serving by the deadline")
            }
            _ => Step::Wait(replacement.and_then(|pod| self.settles_at(pod)).into_iter().chain(self.deadline()).min()),
        }
    }

    /// Ends a surge by evicting the old pod, if the new one still serves.
    fn retire(&self) -> Step {
        let Some(replacement) = self.replacement() else {
            return self.give_up(Cause::ReplacementLost, "the replacement was deleted");
        };
        let Some(old) = self.old_pod() else { return Step::Update(self.outcome(replacement)) };
        let restored = (!old.is_released()).then_some("it is back with its ReplicaSet");
        match restored.or_else(|| surge::reason_to_call_off(self.cluster, self.migration, Some(replacement), self.now))
        {
            Some(why) => self.give_up(Cause::CalledOff, why),
            None if self.has_settled(replacement) => Step::EvictOldPod(self.outcome(replacement)),
            None => self.after_refusal(Reason::NotReady.because("the replacement has stopped serving")),
        }
    }

    /// Ends a move whose replacement is no good. After a surge the old pod is still there, and is given back.
    fn give_up(&self, cause: Cause, why: &str) -> Step {
        let landed_on = self.replacement().and_then(|pod| pod.node.as_deref()).map(str::to_owned);
        let status = PodMigrationStatus { landed_on, ..self.status.clone() };
        let ended = |phase, message: String| record::ended(&status, phase, cause, message, self.now);
        match self.old_pod().filter(|_| self.is_surge()) {
            None => Step::Update(ended(Phase::Failed, format!("Failed: {why}"))),
            // Garbage collection evicts it once the rollout's own pods serve.
            Some(old) if !surge::can_be_restored(self.cluster, &self.migration.spec.workload, old) => {
                Step::Update(ended(Phase::Failed, format!("Failed, as a rollout has overtaken it: {why}")))
            }
            Some(_) => Step::RollBack(ended(Phase::RolledBack, format!("The old pod stays: {why}"))),
        }
    }

    /// The end of a move whose replacement serves.
    fn outcome(&self, pod: &Pod) -> PodMigrationStatus {
        let serving = format!("{} is serving on {}", pod.name, pod.node.as_deref().unwrap_or_default());
        let missed = format!("{serving}, not on {}", self.migration.spec.to);
        let missed = self.miss(pod).map(|cause| record::ended(self.status, Phase::Missed, cause, missed, self.now));
        with_replacement(pod, missed.unwrap_or_else(|| self.enter(Phase::Succeeded, serving)))
    }

    fn outdated(&self, why: &str) -> Step {
        self.cancel(&Reason::Outdated.because(why))
    }

    fn cancel(&self, hold: &Hold) -> Step {
        Step::Update(self.cancelled(hold))
    }

    /// The status of a move that has disturbed no pod, and will not.
    pub fn cancelled(&self, hold: &Hold) -> PodMigrationStatus {
        record::ended(self.status, Phase::Cancelled, Cause::Held(hold.reason), format!("Not moved: {hold}"), self.now)
    }

    pub fn enter(&self, phase: Phase, message: impl Into<String>) -> PodMigrationStatus {
        record::entered(self.status, phase, message, self.now)
    }

    pub fn replacement(&self) -> Option<&Arc<Pod>> {
        replacement::find(self.cluster, self.migration)
    }

    /// The pod that the move set out to replace, unless it has gone or is going.
    fn old_pod(&self) -> Option<&Arc<Pod>> {
        self.cluster.old_pod(self.migration).filter(|pod| !pod.terminating)
    }

    fn settles_at(&self, pod: &Pod) -> Option<Timestamp> {
        replacement::settles_at(self.cluster, pod, self.timing)
    }

    fn has_settled(&self, pod: &Pod) -> bool {
        self.settles_at(pod).is_some_and(|settled| self.now >= settled)
    }

    fn miss(&self, pod: &Pod) -> Option<Cause> {
        replacement::miss(self.cluster, self.migration, pod)
    }

    fn deadline(&self) -> Option<Timestamp> {
        self.status.deadline.as_ref().map(|deadline| deadline.0)
    }

    fn is_overdue(&self) -> bool {
        self.deadline().is_none_or(|deadline| self.now >= deadline)
    }

    fn is_surge(&self) -> bool {
        self.migration.spec.strategy == Strategy::Surge
    }
}

fn with_replacement(replacement: &Pod, status: PodMigrationStatus) -> PodMigrationStatus {
    PodMigrationStatus {
        replacement: Some(replacement.name.to_string()),
        replacement_uid: Some(replacement.uid.to_string()),
        landed_on: replacement.node.as_deref().map(str::to_owned),
        ..status
    }
}

#[cfg(test)]
mod tests;
