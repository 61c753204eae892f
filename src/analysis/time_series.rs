//! Keeps the flows of many steps. The same pairs come up in each, so a pair's names are kept once.

use std::collections::HashMap;

use jiff::Timestamp;

use crate::traffic::observation::{End, Flow};

#[derive(Default)]
pub struct TimeSeries {
    /// Each pair, in the order first seen, with its traffic in all steps.
    totals: Vec<Flow>,
    positions: HashMap<(End, End), usize>,
    /// The time at which each step ended, and its counts by position in `totals`.
    pub rounds: Vec<(Timestamp, Vec<(usize, f64)>)>,
}

impl TimeSeries {
    pub fn add(&mut self, time: Timestamp, flows: Vec<Flow>) {
        let entry = |Flow { from, to, count }| {
            let position = *self.positions.entry((from, to)).or_insert_with_key(|(from, to)| {
                self.totals.push(Flow { from: from.clone(), to: to.clone(), count: 0.0 });
                self.totals.len() - 1
            });
            self.totals[position].count += count;
            (position, count)
        };
        let mut round: Vec<_> = flows.into_iter().map(entry).collect();
        // It has taken over the flows' own memory, which is ten times what it needs.
        round.shrink_to_fit();
        self.rounds.push((time, round));
    }

    /// The traffic of all steps, times `factor`.
    pub fn total(&self, factor: f64) -> Vec<Flow> {
        self.totals.iter().map(|flow| Flow { count: flow.count * factor, ..flow.clone() }).collect()
    }

    /// The time and the flows of each step.
    pub fn each(&self) -> impl Iterator<Item = (Timestamp, Vec<Flow>)> {
        let flow = |&(position, count): &(usize, f64)| Flow { count, ..self.totals[position].clone() };
        self.rounds.iter().map(move |(time, round)| (*time, round.iter().map(flow).collect()))
    }
}
