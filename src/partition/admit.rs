//! Which of a plan's groups may start now, and why each of the others may not.
//!
//! The operator fills the [`Ledger`] from its PodMigrations, and a replay keeps one as it goes. Times are in seconds.

use std::collections::BTreeSet;

use super::{
    dry_run::DryRun,
    model::{CounterId, NodeId, PodId, Problem, RuleKind},
    plan::Group,
};

const HOUR: f64 = 3600.0;

/// The limits of `spec.safety` that only pace the moves.
#[derive(Clone, Copy, Debug)]
pub struct RateLimits {
    pub max_concurrent: usize,
    pub max_per_hour: usize,
    pub cooldown: f64,
    /// How long one move takes. Infinite if that is not known.
    pub move_time: f64,
}

/// The moves that count against the limits. One that is under way ends in the future, or at infinity.
#[derive(Clone, Debug, Default)]
pub struct Ledger {
    /// When each group ends, and each move.
    pub groups: Vec<f64>,
    pub moves: Vec<f64>,
    /// For each pod, its index in `workloads`. The members of a StatefulSet share one.
    pub owners: Vec<usize>,
    pub workloads: Vec<LastMove>,
}

/// A workload's latest move.
#[derive(Clone, Copy, Debug)]
pub struct LastMove {
    pub ends: f64,
    /// The end of the cooldown or the back-off that follows it.
    pub rests_until: f64,
}

/// The moves that run beside a new one. The plan takes each as done, but the scheduler sees them half-way.
#[derive(Clone, Debug, Default)]
pub struct UnderWay {
    /// Nodes whose free room the problem overstates.
    pub unsure: BTreeSet<NodeId>,
    /// The counters that moving pods feed, and those that their hard rules read.
    fed: BTreeSet<CounterId>,
    read: BTreeSet<CounterId>,
}

/// Why a group may not start yet. Every one of these passes with time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    /// The last hour has had so many moves.
    MaxPerHour {
        made: usize,
    },
    /// The workload of this pod is moving, or rests.
    Moving(PodId),
    Resting(PodId),
    MaxConcurrent,
    /// Its fit depends on a move that is under way.
    Crosses,
    /// It fits or pays only after a group that has not started.
    Follows,
}

/// Starts each group in turn that the limits allow, and that fits and pays without those passed over. It is entered in
/// `ledger` and taken in `dry_run`. A_G's groups answer traffic that has been paid for already, so they need not pay.
pub fn admit(
    groups: &[Group],
    must_pay: bool,
    dry_run: &mut DryRun<'_>,
    mut under_way: UnderWay,
    limits: RateLimits,
    ledger: &mut Ledger,
    now: f64,
) -> Vec<Result<(), Wait>> {
    ledger.groups.retain(|&end| end > now);
    ledger.moves.retain(|&end| end + HOUR > now);
    let verdict = |group: &Group| {
        ledger.allows(group, limits, now)?;
        under_way.is_clear_for(dry_run.problem(), group)?;
        dry_run.try_group(group).ok().filter(|&gain| gain > 0.0 || !must_pay).ok_or(Wait::Follows)?;
        dry_run.take(group);
        ledger.start(group, limits, now);
        for step in &group.moves {
            // The old pod holds its room until it has ended.
            under_way.unsure.insert(step.from);
            under_way.add(dry_run.problem(), step.pod);
        }
        Ok(())
    };
    groups.iter().map(verdict).collect()
}

impl LastMove {
    pub const NONE: Self = Self { ends: f64::NEG_INFINITY, rests_until: f64::NEG_INFINITY };
}

impl Ledger {
    /// One in which nothing has moved.
    pub fn new(problem: &Problem) -> Self {
        let owners = problem.pods.iter().map(|pod| pod.workload.index()).collect();
        Self { owners, workloads: vec![LastMove::NONE; problem.workloads.len()], ..Self::default() }
    }

    /// The first time after `now` at which a limit eases.
    pub fn next_change(&self, now: f64) -> f64 {
        let rests = self.workloads.iter().map(|last| last.rests_until);
        let times = self.groups.iter().copied().chain(self.moves.iter().map(|end| end + HOUR)).chain(rests);
        times.filter(|&time| time > now).fold(f64::INFINITY, f64::min)
    }

    fn allows(&self, group: &Group, limits: RateLimits, now: f64) -> Result<(), Wait> {
        if self.moves.len() + group.moves.len() > limits.max_per_hour {
            return Err(Wait::MaxPerHour { made: self.moves.len() });
        }
        for step in &group.moves {
            match self.workloads[self.owners[step.pod.index()]] {
                last if now < last.ends => return Err(Wait::Moving(step.pod)),
                last if now < last.rests_until => return Err(Wait::Resting(step.pod)),
                _ => {}
            }
        }
        if self.groups.len() < limits.max_concurrent { Ok(()) } else { Err(Wait::MaxConcurrent) }
    }

    /// A group's moves run one at a time, so it takes one place of `max_concurrent`. The cooldown holds within it too.
    fn start(&mut self, group: &Group, limits: RateLimits, mut time: f64) {
        for step in &group.moves {
            let last = &mut self.workloads[self.owners[step.pod.index()]];
            time = time.max(last.rests_until) + limits.move_time;
            *last = LastMove { ends: time, rests_until: time + limits.cooldown };
            self.moves.push(time);
        }
        self.groups.push(time);
    }
}

impl UnderWay {
    /// Notes that `pod` is moving.
    pub fn add(&mut self, problem: &Problem, pod: PodId) {
        let (counted_in, reads) = counters(problem, pod);
        self.fed.extend(counted_in);
        self.read.extend(reads);
    }

    fn is_clear_for(&self, problem: &Problem, group: &Group) -> Result<(), Wait> {
        let crosses = group.moves.iter().any(|step| {
            let (counted_in, mut reads) = counters(problem, step.pod);
            self.unsure.contains(&step.to)
                || reads.any(|counter| self.fed.contains(&counter))
                || counted_in.iter().any(|counter| self.read.contains(counter))
        });
        if crosses { Err(Wait::Crosses) } else { Ok(()) }
    }
}

/// The counters that a pod feeds, and those that its hard rules read.
fn counters(problem: &Problem, pod: PodId) -> (&[CounterId], impl Iterator<Item = CounterId>) {
    let shape = &problem.shapes[problem.pods[pod.index()].shape.index()];
    (&shape.counted_in, shape.rules.iter().filter(|rule| rule.kind != RuleKind::Preference).map(|rule| rule.counter))
}
