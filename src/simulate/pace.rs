//! Holds an algorithm's moves to the operator's rate limits.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;

use crate::{
    api::comm_graph::CommGraphSpec,
    partition::{
        Algorithm,
        admit::{Ledger, UnderWay, admit},
        dry_run::DryRun,
        model::{Problem, Round},
        plan::{Forecast, Plan},
    },
    snapshot::windows,
};

/// A graph's limits, and the clock of a replay. One move is taken to last for one of the operator's intervals.
#[derive(Clone, Copy, Debug)]
pub struct Pace<'a> {
    pub(crate) spec: &'a CommGraphSpec,
    /// The length of a replayed round, and the time at which the first ends.
    pub(crate) round: Duration,
    pub(crate) start: Timestamp,
}

/// An algorithm of which only the groups that the limits allow are carried out.
pub struct Paced<'a> {
    algorithm: &'a mut dyn Algorithm,
    pace: Pace<'a>,
    /// The scenario's problem with the limits' budget.
    problem: Arc<Problem>,
    ledger: Ledger,
    /// In seconds from the start.
    now: f64,
}

impl<'a> Paced<'a> {
    pub fn new(algorithm: &'a mut dyn Algorithm, problem: &Problem, pace: Pace<'a>) -> Self {
        let problem =
            Arc::new(Problem { budget: Some(windows::budget(&pace.spec.safety, pace.start)), ..problem.clone() });
        Self { algorithm, pace, ledger: Ledger::new(&problem), problem, now: 0.0 }
    }

    fn is_open(&self, now: f64) -> bool {
        let time = self.pace.start.checked_add(Duration::from_secs_f64(now));
        time.map_or(true, |time| windows::is_open(&self.pace.spec.safety.windows, time).unwrap_or(false))
    }
}

impl Algorithm for Paced<'_> {
    /// The groups that start before the next round, as the operator would start them in its own.
    fn round(&mut self, round: Round<'_>) -> Plan {
        let mut plan = self.algorithm.round(Round { problem: &self.problem, ..round });
        let Pace { spec, round: length, .. } = self.pace;
        let (interval, mut now) = (spec.interval.0.min(length).as_secs_f64(), self.now);
        self.now += length.as_secs_f64();
        let mut waiting = std::mem::take(&mut plan.groups);
        if waiting.is_empty() {
            return plan;
        }
        let limits = windows::rate_limits(&spec.safety, interval);
        let mut dry_run = DryRun::new(&self.problem, round.placement, &self.algorithm.forecast(), round.alpha);
        while now < self.now && !waiting.is_empty() {
            if !self.is_open(now) {
                now += interval;
                continue;
            }
            let must_pay = !plan.progress.followed;
            let mut verdicts =
                admit(&waiting, must_pay, &mut dry_run, UnderWay::default(), limits, &mut self.ledger, now).into_iter();
            plan.groups.extend(waiting.extract_if(.., |_| verdicts.next() == Some(Ok(()))));
            now = self.ledger.next_change(now).max(now + interval);
        }
        plan
    }

    fn forecast(&self) -> Forecast {
        self.algorithm.forecast()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        api::safety::{Safety, Window},
        partition::{
            model::{Link, WorkloadId},
            planner::{Effort, Inputs},
        },
        simulate::{
            replay::replay,
            scenario::{Scenario, Sizing},
            steady::Steady,
        },
    };

    /// The moves in each of six rounds of 20 minutes from noon, when each of eight pods should join a partner.
    fn moves(change: impl Fn(&mut Safety)) -> Vec<usize> {
        let start: Vec<_> = (0..16).map(|pod| (format!("pod-{pod:02}"), format!("node-{}", pod % 2))).collect();
        let mut scenario = Scenario::uniform(&start, Sizing { capacity: Some(16), epsilon: 0.25 });
        // Every move goes the same way, so that none waits for the room of another.
        let link = |pair: u32| Link { from: WorkloadId(2 * pair), to: WorkloadId(2 * pair + 1), count: 100.0 };
        for pod in Arc::make_mut(&mut scenario.problem).pods.iter_mut().step_by(2) {
            pod.role = crate::partition::model::Role::Pinned;
        }
        scenario.rounds = vec![(0..8).map(link).collect(); 6];
        let mut spec = CommGraphSpec { interval: "10m".parse().unwrap(), ..CommGraphSpec::with_alpha(10.0) };
        change(&mut spec.safety);
        let Scenario { problem, placement, rounds } = &scenario;
        let plan =
            Inputs { problem, placement, traffic: &rounds[0], intervals: 0.0, alpha: 10.0, effort: Effort::ROUGH }
                .plan();
        let pace =
            Pace { spec: &spec, round: Duration::from_secs(1200), start: "2026-01-15T12:00:00Z".parse().unwrap() };
        let outcome =
            replay(&scenario, &mut Paced::new(&mut Steady::new(&scenario, plan, 1.0), problem, pace), 10.0, |_| ());
        outcome.steps.iter().map(|step| step.moves().count()).collect()
    }

    #[test]
    fn each_limit_delays_the_moves_past_it() {
        assert_eq!(moves(|safety| safety.max_concurrent = 9), [8, 0, 0, 0, 0, 0]);
        assert_eq!(moves(|_| ()), [4, 4, 0, 0, 0, 0]);
        // A move counts for an hour from its end.
        assert_eq!(moves(|safety| safety.max_per_hour = 3), [3, 0, 0, 2, 1, 0]);
        let at_one =
            Window { schedule: "0 13 * * *".into(), duration: "15m".parse().unwrap(), time_zone: "UTC".into() };
        assert_eq!(moves(|safety| safety.windows = vec![at_one.clone()]), [0, 0, 0, 4, 0, 0]);
    }
}
