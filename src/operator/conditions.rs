//! A graph's conditions, by the conventions that Flux and kstatus follow.
//!
//! `Ready` sums up. `Reconciling` and `Stalled` exist only while true, and never together. A transition time moves
//! only when the status flips.

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};

use crate::{
    api::{
        comm_graph::{CommGraph, Mode},
        status::{CommGraphStatus, READY, RECONCILING, SETTLED, STALLED, TRAFFIC_FRESH},
    },
    format::{clip, count},
};

/// How a round went.
pub enum State {
    /// The spec has a fault that only its writer can mend.
    Invalid(String),
    Suspended,
    /// The counters have been read once, and no traffic is known yet.
    Starting,
    Stale(String),
    /// Moves could not be recorded.
    Failing(String),
    /// The algorithm has not seen enough rounds of traffic to trust it.
    Learning,
    Running,
}

/// A condition's type, whether it holds, and its reason and message.
type Claim = (&'static str, Option<bool>, &'static str, String);

pub fn conditions(graph: &CommGraph, status: &CommGraphStatus, state: &State, under_way: usize) -> Vec<Condition> {
    let claims = match state {
        // After a restart, the last leader's findings stand until there are new ones.
        State::Starting if status.conditions.iter().any(|c| c.observed_generation == graph.metadata.generation) => {
            return status.conditions.clone();
        }
        State::Invalid(why) => {
            vec![(READY, Some(false), "InvalidSpec", why.clone()), (STALLED, Some(true), "InvalidSpec", why.clone())]
        }
        State::Suspended => {
            vec![(READY, Some(true), "Suspended", "Suspended: nothing is counted, steered or moved".to_owned())]
        }
        State::Starting => {
            let message = "The counters have been read once; the next round gives the first traffic";
            let claim = |(kind, holds)| (kind, holds, "FirstRound", message.to_owned());
            [(READY, None), (RECONCILING, Some(true)), (TRAFFIC_FRESH, None), (SETTLED, None)].map(claim).into()
        }
        State::Stale(why) => {
            let claim = |(kind, holds)| {
                (kind, holds, "TrafficStale", format!("No move starts while the traffic is unknown: {why}"))
            };
            [(READY, Some(false)), (TRAFFIC_FRESH, Some(false)), (SETTLED, None)].map(claim).into()
        }
        State::Failing(why) => {
            let claim = |(kind, holds)| (kind, holds, "RecordFailed", format!("Will try again: {why}"));
            [(READY, Some(false)), (RECONCILING, Some(true)), (SETTLED, Some(false))]
                .map(claim)
                .into_iter()
                .chain([fresh()])
                .collect()
        }
        State::Learning if under_way == 0 && status.local_percent.is_some_and(|percent| percent < 100.0) => {
            let message =
                "Hedged plans once it has seen the traffic last, which takes three to five rounds with new counts";
            let claim = |(kind, holds)| (kind, holds, "Learning", message.to_owned());
            vec![claim((READY, Some(true))), fresh(), claim((SETTLED, None))]
        }
        State::Learning | State::Running => running(graph, status, under_way),
    };
    let condition = |(kind, holds, reason, message): Claim| {
        let value = holds.map_or("Unknown", |holds| if holds { "True" } else { "False" });
        let unchanged = status.conditions.iter().find(|old| old.type_ == kind && old.status == value);
        Condition {
            type_: kind.to_owned(),
            status: value.to_owned(),
            reason: reason.to_owned(),
            message: clip(message, 2048),
            observed_generation: graph.metadata.generation,
            last_transition_time: unchanged
                .map_or_else(|| Time(Timestamp::now()), |old| old.last_transition_time.clone()),
        }
    };
    claims.into_iter().map(condition).collect()
}

fn fresh() -> Claim {
    (TRAFFIC_FRESH, Some(true), "Observed", "The last round read the traffic".to_owned())
}

fn running(graph: &CommGraph, status: &CommGraphStatus, under_way: usize) -> Vec<Claim> {
    let planned = status.planned_moves.unwrap_or(0).unsigned_abs() as usize;
    let (reason, mut message) = match (graph.spec.mode, under_way, planned) {
        _ if status.pods == Some(0) => ("NoPods", "The graph selects no running pod".to_owned()),
        (_, 0, 0) => ("NothingToMove", "No move would repay its price".to_owned()),
        (Mode::Migrate, 0, _) => {
            ("MovesWaiting", format!("{} planned; status.heldBack says what holds them", count(planned, "move")))
        }
        (_, 0, _) => {
            ("MovesRecommended", format!("{} in status.plan; mode: Migrate would make them", count(planned, "move")))
        }
        _ => ("Moving", format!("{} under way, and {planned} more planned", count(under_way, "move"))),
    };
    let held: i64 = status.held_back.iter().map(|held| held.pods).sum();
    if let Some(most) = status.held_back.first().filter(|_| reason == "NothingToMove") {
        let pods = count(held.unsigned_abs() as usize, "pod");
        message = format!(
            "No allowed move would repay its price; status.heldBack says why {pods} may not move ({})",
            most.reason
        );
    }
    vec![
        (READY, Some(true), reason, message.clone()),
        fresh(),
        (SETTLED, Some(under_way + planned == 0), reason, message),
    ]
}
