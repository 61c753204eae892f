//! Step 1 of a move: chooses the groups of a plan that may start now, and records them.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use jiff::Timestamp;
use kube::ResourceExt;

use super::{
    context::Context,
    proposal::{HeldPod, Proposal},
    rate_limits::RateLimits,
    record,
};
use crate::{
    api::object_ref::ObjectRef,
    cluster::{
        api_call::CallError,
        cache::state::ClusterState,
        hold::{Hold, Reason},
        revisions::rollout_intervals,
        snapshot::Snapshot,
    },
    format::roughly,
    partition::{
        dry_run::DryRun,
        model::{CounterId, PodId, RuleKind},
        plan::{Forecast, Group, Move, Purpose},
    },
};

/// What became of a plan's groups.
#[derive(Default)]
pub struct StartedGroups {
    /// The numbers of the groups that were started.
    pub numbers: BTreeSet<usize>,
    /// The pods of the groups that must wait.
    pub waiting: Vec<HeldPod>,
}

/// Starts the groups that the rate limits allow, that fit without those passed over, and that are still a gain.
pub async fn start(
    context: &Context,
    proposal: &Proposal<'_>,
    forecast: &Forecast,
) -> Result<StartedGroups, CallError> {
    if proposal.plan.groups.is_empty() {
        return Ok(StartedGroups::default());
    }
    let _alone = context.starting.lock().await;
    let started =
        tokio::task::block_in_place(|| choose(&context.cache.cluster(), proposal, forecast, Timestamp::now()));
    for number in &started.numbers {
        context.confirm_lease().await?;
        record::create_group(context, proposal, *number).await?;
    }
    Ok(started)
}

/// `cluster` is the present one. The plan's snapshot is older, by as long as planning took.
fn choose(cluster: &Arc<ClusterState>, proposal: &Proposal<'_>, forecast: &Forecast, now: Timestamp) -> StartedGroups {
    let (snapshot, plan) = (proposal.snapshot, proposal.plan);
    // A limit that has been tightened since the round began holds at once.
    let graph = cluster.graphs.named(&snapshot.graph.name_any()).unwrap_or(&snapshot.graph);
    let mut limits = RateLimits::new(cluster, graph, now);
    let mut dry_run = DryRun::new(&snapshot.problem, &snapshot.placement, forecast, snapshot.graph.spec.alpha);
    let mut others = MovesUnderWay::new(cluster, snapshot);
    let (mut started, intervals) = (StartedGroups::default(), rollout_intervals(cluster, now));
    for (number, group) in plan.groups.iter().enumerate() {
        let moves: Vec<(&ObjectRef, &str)> = group
            .moves
            .iter()
            .map(|step| (&snapshot.candidate(step.pod).workload, &*snapshot.node(step.to).name))
            .collect();
        let lasts = || if plan.progress.followed { Ok(()) } else { outlasts_rollouts(&intervals, snapshot, group) };
        let verdict =
            limits.allows(&moves).and_then(|()| lasts()).and_then(|()| others.is_clear_for(group)).and_then(|()| {
                // A_G's moves answer traffic that has been paid for already, whatever is expected next.
                let pays = dry_run.try_group(group).map(|gain| gain > 0.0 || plan.progress.followed);
                Reason::LookAhead.fail_if(
                    pays == Ok(false) && group.expected_saving <= price(snapshot, group),
                    "the traffic has not lasted long enough yet to show that the move would repay its price",
                )?;
                Reason::MoveUnderWay.fail_if(pays != Ok(true), "it must follow a move that has not been made yet")
            });
        match verdict {
            Ok(()) => {
                limits.start(&moves);
                dry_run.take(group);
                others.add(group);
                started.numbers.insert(number);
            }
            Err(hold) => started.waiting.extend(group.moves.iter().map(|step| HeldPod {
                pod: step.pod,
                wanted: Some(step.to),
                hold: hold.clone(),
            })),
        }
    }
    started.waiting.sort_by_key(|held| held.pod);
    started.waiting.dedup_by_key(|held| held.pod);
    started
}

fn price(snapshot: &Snapshot, group: &Group) -> f64 {
    group.moves.iter().map(|step| snapshot.price(step.pod)).sum()
}

/// Holds a group that would not have paid back by the next rollout of a workload that it moves. That rollout's new pods
/// are steered at no cost. Cooling a replica is never put off.
fn outlasts_rollouts(
    intervals: &HashMap<&ObjectRef, Duration>,
    snapshot: &Snapshot,
    group: &Group,
) -> Result<(), Hold> {
    if group.moves.iter().any(|step| matches!(step.purpose, Purpose::Cools { .. })) {
        return Ok(());
    }
    let payback = price(snapshot, group) / group.saving_per_round * snapshot.graph.spec.interval.0.as_secs_f64();
    let undoes = |step: &Move| {
        let workload = &snapshot.candidate(step.pod).workload;
        let interval = intervals.get(workload).copied().filter(|it| it.as_secs_f64() < payback)?;
        Some(format!(
            "{workload} rolls out about every {}, which is sooner than the move would pay back",
            roughly(interval)
        ))
    };
    Reason::FrequentRollouts
        .fail_if_some(group.moves.iter().filter(|it| it.purpose != Purpose::MakesRoom).find_map(undoes))
}

/// The moves that run beside a new one. The plan takes each as done, but the scheduler sees them half-way.
struct MovesUnderWay<'a> {
    snapshot: &'a Snapshot,
    /// Nodes whose free room the snapshot overstates.
    unsure: BTreeSet<String>,
    /// The counters that moving pods feed or read.
    fed: BTreeSet<CounterId>,
    read: BTreeSet<CounterId>,
}

impl<'a> MovesUnderWay<'a> {
    fn new(cluster: &ClusterState, snapshot: &'a Snapshot) -> Self {
        let planned_with: BTreeSet<_> = snapshot.cluster.moves_under_way().map(|migration| migration.uid()).collect();
        let since = cluster.moves_under_way().filter(|migration| !planned_with.contains(&migration.uid()));
        let unsure = since.map(|migration| migration.spec.to.clone()).collect();
        let mut others = Self { snapshot, unsure, fed: BTreeSet::new(), read: BTreeSet::new() };
        let arriving = snapshot.candidates.iter().enumerate().filter(|(_, candidate)| candidate.arriving);
        arriving.for_each(|(at, _)| others.add_pod(PodId::at(at)));
        others
    }

    fn is_clear_for(&self, group: &Group) -> Result<(), Hold> {
        let crossed = group.moves.iter().any(|step| {
            let (counted_in, mut reads) = self.counters(step.pod);
            self.unsure.contains(&*self.snapshot.node(step.to).name)
                || reads.any(|counter| self.fed.contains(&counter))
                || counted_in.iter().any(|counter| self.read.contains(counter))
        });
        Reason::MoveUnderWay.fail_if(crossed, "its fit depends on a move that is under way")
    }

    fn add(&mut self, group: &Group) {
        for step in &group.moves {
            // The old pod holds its room until it has ended.
            self.unsure.insert(self.snapshot.node(step.from).name.to_string());
            self.add_pod(step.pod);
        }
    }

    fn add_pod(&mut self, pod: PodId) {
        let (counted_in, reads) = self.counters(pod);
        self.fed.extend(counted_in);
        self.read.extend(reads);
    }

    /// The counters that a pod feeds, and those that its hard rules read.
    fn counters(&self, pod: PodId) -> (&'a [CounterId], impl Iterator<Item = CounterId> + use<'a>) {
        let problem = &self.snapshot.problem;
        let shape = &problem.shapes[problem.pods[pod.index()].shape.index()];
        (
            &shape.counted_in,
            shape.rules.iter().filter(|rule| rule.kind != RuleKind::Preference).map(|rule| rule.counter),
        )
    }
}

#[cfg(test)]
mod tests;
