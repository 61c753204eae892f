//! What to do next for a move in each phase. Every step can be repeated after a crash.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use k8s_openapi::{api::core::v1 as k8s, apimachinery::pkg::apis::meta::v1::Time};
use kube::{Api, ResourceExt};

use super::{
    context::Context,
    evict::{evict, live_old_pod},
    preflight::{self, Stop},
    record::{self, Change},
    replacement, surge,
    turn::{self, Turn},
};
use crate::{
    api::{
        keys,
        pod_migration::{Phase, PodMigration, PodMigrationStatus, Strategy},
    },
    cluster::{
        cache::state::ClusterState,
        call::{CallError, call},
        hold::{Hold, Reason},
        objects::{annotations::Annotations, pod::Pod},
    },
};

/// How long a move that must wait leaves the API server alone.
const RECHECK: Duration = Duration::from_secs(2);

/// One move at one moment.
pub struct Step<'a> {
    pub context: &'a Context,
    pub cluster: &'a ClusterState,
    pub migration: &'a Arc<PodMigration>,
    pub status: &'a PodMigrationStatus,
}

type Done = Result<(), CallError>;

impl Step<'_> {
    pub async fn take(&self) -> Done {
        match self.status.phase {
            Phase::Pending => match turn::turn(self.cluster, self.migration, self.context.timing, Timestamp::now()) {
                Turn::Now { patient } => self.begin(patient).await,
                Turn::Later => Ok(()),
                Turn::HandOn(pod, uid) => record::hand_on(self.context, self.migration, &pod, &uid).await,
                Turn::Never(hold) => self.cancel(self.migration, &hold).await,
            },
            Phase::Evicting | Phase::Releasing => self.begin(false).await,
            Phase::Steering | Phase::Verifying => self.verify().await,
            Phase::Retiring => self.retire().await,
            _ => Ok(()),
        }
    }

    /// Steps 2 and 3. A `patient` move waits out an obstacle that its group's earlier moves may have left behind.
    async fn begin(&self, patient: bool) -> Done {
        let (migration, resumed) = (self.migration, self.status.phase != Phase::Pending);
        let live = match self.live_old_pod().await? {
            Some(pod) if !pod.labels().contains_key(keys::RELEASED) => pod,
            // The last attempt got further than it could record.
            _ if resumed => return self.await_replacement(migration).await,
            _ => return self.cancel(migration, &Reason::Outdated.because("the pod has gone")).await,
        };
        if resumed && self.is_overdue() {
            return self.cancel(migration, &Reason::Outdated.because("its deadline passed before it began")).await;
        }
        let started = match preflight::check(self.context, migration, &live).await {
            Ok(started) => started,
            Err(Stop::Retry(error)) => return Err(error),
            Err(Stop::Held(hold)) if patient && turn::may_pass(hold.reason) => return self.wait(&hold).await,
            Err(Stop::Held(hold)) => return self.cancel(migration, &hold).await,
        };
        let mut change = match migration.spec.strategy {
            Strategy::Evict => Change::new(migration, Phase::Evicting, "The checks passed; evicting the pod"),
            Strategy::Surge => Change::new(migration, Phase::Releasing, "The checks passed; starting a second pod"),
        };
        change.status.started_at.get_or_insert(Time(started));
        change.status.deadline.get_or_insert(Time(Timestamp::now() + self.time_allowed(&live)));
        let migration = change.write(self.context).await?;
        match self.displace(&live).await? {
            Ok(()) => self.await_replacement(&migration).await,
            Err(hold) => self.cancel(&migration, &hold).await,
        }
    }

    /// Makes the owner create a replacement.
    async fn displace(&self, live: &k8s::Pod) -> Result<Result<(), Hold>, CallError> {
        let (spec, workload) = (&self.migration.spec, &self.migration.spec.workload);
        if spec.strategy == Strategy::Evict {
            return evict(self.context, &workload.namespace, &spec.pod, &spec.pod_uid, false).await;
        }
        let Some(deployment) = self.cluster.controller(workload) else {
            return Ok(Err(Reason::Outdated.because("its Deployment has gone")));
        };
        match surge::release(&self.pods(), live, &workload.name, &deployment.uid).await {
            Ok(released) => {
                self.context.cache.refresh(released);
                Ok(Ok(()))
            }
            Err(error) => match error.refusal() {
                Some(why) => Ok(Err(Reason::AdmissionRefused.because(format!("the pod cannot be released: {why}")))),
                None => Err(error),
            },
        }
    }

    async fn await_replacement(&self, migration: &PodMigration) -> Done {
        Change::new(migration, Phase::Steering, "Waiting for the replacement")
            .charged()
            .write(self.context)
            .await
            .map(drop)
    }

    /// Step 6.
    async fn verify(&self) -> Done {
        let surging = self.migration.spec.strategy == Strategy::Surge;
        let replacement = self.replacement();
        if let Some(why) = self.reason_to_call_off(replacement).filter(|_| surging) {
            return self.give_up("CalledOff", why).await;
        }
        // Nothing has been evicted yet, so a replacement that is astray need cost no restart.
        if let Some((pod, cause)) = replacement.filter(|_| surging).and_then(|pod| Some((pod, self.miss(pod)?))) {
            return self.give_up(cause, &format!("{} was scheduled to another node", pod.name)).await;
        }
        let change = match replacement {
            Some(pod) if self.status.phase == Phase::Steering => {
                self.noting(pod, Phase::Verifying, format!("Waiting for {} to serve", pod.name))
            }
            Some(pod) if self.has_settled(pod) && surging => {
                let mut change =
                    self.noting(pod, Phase::Retiring, format!("{} is serving; evicting the old pod", pod.name));
                change.status.deadline = Some(Time(Timestamp::now() + self.context.timing.move_timeout));
                change
            }
            Some(pod) if self.has_settled(pod) => self.outcome(pod),
            None if self.status.phase == Phase::Verifying => {
                return self.give_up("ReplacementLost", "the replacement was deleted before it served").await;
            }
            None if self.is_overdue() => {
                return self.give_up("Deadline", "no replacement appeared by the deadline").await;
            }
            Some(_) if self.is_overdue() => {
                return self.give_up("Deadline", "the replacement was not serving by the deadline").await;
            }
            _ => return Ok(()),
        };
        change.write(self.context).await.map(drop)
    }

    /// Ends a surge by evicting the old pod, if fresh reads show that the new one still serves.
    async fn retire(&self) -> Done {
        let (spec, name) = (&self.migration.spec, self.status.replacement.as_deref().unwrap_or_default());
        let (old, new) = (self.live_old_pod().await?, call("read a replacement", self.pods().get_opt(name)).await?);
        new.iter().for_each(|new| self.context.cache.refresh(new.clone()));
        let cluster = self.context.cache.cluster();
        let Some(replacement) = cluster.replacement(self.migration).filter(|_| new.is_some()) else {
            return self.give_up("ReplacementLost", "the replacement was deleted").await;
        };
        let Some(old) = old else { return self.outcome(replacement).write(self.context).await.map(drop) };
        let restored = (!old.labels().contains_key(keys::RELEASED)).then_some("it is back with its ReplicaSet");
        let opted_out = Annotations::read(&old.metadata).opt_out.map(|_| "it has been opted out");
        if let Some(why) = restored.or(opted_out).or_else(|| self.reason_to_call_off(Some(replacement))) {
            return self.give_up("CalledOff", why).await;
        }
        let evicted = match self.has_settled(replacement) {
            true => {
                self.context.confirm_lease().await?;
                evict(self.context, &spec.workload.namespace, &spec.pod, &spec.pod_uid, false).await?
            }
            false => Err(Reason::NotReady.because("the replacement has stopped serving")),
        };
        match evicted {
            Ok(()) => self.outcome(replacement).write(self.context).await.map(drop),
            Err(hold) if self.is_overdue() => self.give_up(hold.reason, &hold.message).await,
            Err(hold) => self.wait(&hold).await,
        }
    }

    /// Ends a move whose replacement is no good. After a surge the old pod is still there, and is given back.
    async fn give_up(&self, cause: impl ToString, why: &str) -> Done {
        let old = if self.migration.spec.strategy == Strategy::Surge { self.live_old_pod().await? } else { None };
        let replacement = self.replacement();
        let (phase, message) = match old {
            None => (Phase::Failed, format!("Failed: {why}")),
            // The janitor evicts it once the rollout's own pods serve.
            Some(old) if !surge::has_home(self.cluster, &self.migration.spec.workload, &old) => {
                (Phase::Failed, format!("Failed, as a rollout has overtaken it: {why}"))
            }
            Some(old) => {
                self.context.confirm_lease().await?;
                if let Some(replacement) = replacement {
                    surge::mark_surplus(&self.pods(), &replacement.name, &replacement.uid).await?;
                }
                self.context.cache.refresh(surge::restore(&self.pods(), &old).await?);
                (Phase::RolledBack, format!("The old pod stays: {why}"))
            }
        };
        let mut change = Change::new(self.migration, phase, message).because(cause);
        change.status.landed_on = replacement.and_then(|pod| pod.node.as_deref()).map(str::to_owned);
        change.write(self.context).await.map(drop)
    }

    async fn cancel(&self, migration: &PodMigration, hold: &Hold) -> Done {
        Change::new(migration, Phase::Cancelled, format!("Not moved: {hold}"))
            .because(hold.reason)
            .write(self.context)
            .await
            .map(drop)
    }

    async fn wait(&self, hold: &Hold) -> Done {
        let message = format!("Waiting: {hold}");
        if message != self.status.message {
            Change::new(self.migration, self.status.phase, message).write(self.context).await?;
        }
        tokio::time::sleep(RECHECK).await;
        Ok(())
    }

    fn reason_to_call_off(&self, replacement: Option<&Arc<Pod>>) -> Option<&'static str> {
        surge::reason_to_call_off(self.cluster, self.migration, replacement)
    }

    fn replacement(&self) -> Option<&Arc<Pod>> {
        replacement::find(self.cluster, self.migration)
    }

    fn has_settled(&self, pod: &Pod) -> bool {
        replacement::has_settled(self.cluster, pod, self.context.timing, Timestamp::now())
    }

    fn miss(&self, pod: &Pod) -> Option<&'static str> {
        replacement::miss(self.cluster, self.migration, pod)
    }

    /// The end of a move whose replacement serves.
    fn outcome(&self, pod: &Pod) -> Change<'_> {
        let serving = format!("{} is serving on {}", pod.name, pod.node.as_deref().unwrap_or_default());
        match self.miss(pod) {
            None => self.noting(pod, Phase::Succeeded, serving),
            Some(cause) => {
                self.noting(pod, Phase::Missed, format!("{serving}, not on {}", self.migration.spec.to)).because(cause)
            }
        }
    }

    fn noting(&self, replacement: &Pod, phase: Phase, message: String) -> Change<'_> {
        let mut change = Change::new(self.migration, phase, message);
        change.status.replacement = Some(replacement.name.to_string());
        change.status.replacement_uid = Some(replacement.uid.to_string());
        change.status.landed_on = replacement.node.as_deref().map(str::to_owned);
        change
    }

    /// The time-out, and on top of it the waits that the workload's owner has asked for.
    fn time_allowed(&self, live: &k8s::Pod) -> Duration {
        let timing = self.context.timing;
        let settle = self
            .cluster
            .old_pod(self.migration)
            .map_or(timing.settle, |pod| replacement::settling_time(self.cluster, pod, timing));
        // A StatefulSet makes the replacement only once the old pod has ended.
        let grace = live.spec.as_ref().and_then(|spec| spec.termination_grace_period_seconds);
        let grace = grace.filter(|_| &*self.migration.spec.workload.kind == "statefulset").unwrap_or(0);
        timing.move_timeout + settle + Duration::from_secs(grace.clamp(0, 86_400).unsigned_abs())
    }

    fn is_overdue(&self) -> bool {
        self.status.deadline.as_ref().is_none_or(|deadline| Timestamp::now() >= deadline.0)
    }

    async fn live_old_pod(&self) -> Result<Option<k8s::Pod>, CallError> {
        live_old_pod(&self.pods(), self.migration).await
    }

    fn pods(&self) -> Api<k8s::Pod> {
        self.context.api(&self.migration.spec.workload.namespace)
    }
}
