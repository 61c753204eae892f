//! Traces (`time,source,destination,count`) and placements (`pod,node`).
//!
//! Both come back in one canonical order, so that the order of a file's rows never changes a result.

use std::{collections::BTreeMap, path::Path};

use rustc_hash::FxHashMap;

use super::{
    cell::{self, Clock},
    table::{self, Column, Row, TableError},
    text::{self, TextError},
};

/// The most pods that a trace or a placement may name.
const MAX_PODS: usize = 1_000_000;

const TRACE: [Column; 4] = [
    &["time", "timestamp"],
    &["source", "src", "from"],
    &["destination", "dst", "to"],
    &["count", "requests", "bytes"],
];
const PLACEMENT: [Column; 2] = [&["pod", "name"], &["node", "nodename"]];

/// Traffic between pods, round by round.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Trace {
    /// Every pod that it names, in order of name. A request refers to them by position.
    pub names: Vec<String>,
    /// The line on which each of `names` first appears, for messages.
    pub first_lines: Vec<u64>,
    /// In order of time. There is at least one.
    pub rounds: Vec<TraceRound>,
}

/// The rows that have one time.
#[derive(Clone, Debug, PartialEq)]
pub struct TraceRound {
    /// The time as its first row has it.
    pub time: String,
    /// The same in seconds: the number itself, or since 1970 for a date.
    pub seconds: f64,
    /// In order of source and destination. A pair may repeat, a pod may call itself, and a count may be zero.
    pub requests: Vec<Request>,
}

/// One row of a trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Request {
    /// The caller's position in [`Trace::names`].
    pub source: u32,
    /// The callee's position in [`Trace::names`].
    pub destination: u32,
    /// How many requests or bytes. At most 2⁵³.
    pub count: u64,
}

/// A trace or placement that cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum TraceError {
    #[error(transparent)]
    Text(#[from] TextError),
    #[error("{0}: {1}")]
    Table(String, TableError),
}

/// Reads a trace from a file, or from standard input for `-`.
pub fn read_trace(path: &Path) -> Result<Trace, TraceError> {
    let text = text::read(path)?;
    parse_trace(&text.content).map_err(|error| TraceError::Table(text.name, error))
}

/// Reads a placement as (pod, node), in order of pod. No pod appears twice.
pub fn read_placement(path: &Path) -> Result<Vec<(String, String)>, TraceError> {
    let text = text::read(path)?;
    parse_placement(&text.content).map_err(|error| TraceError::Table(text.name, error))
}

pub(super) fn parse_trace(text: &str) -> Result<Trace, TableError> {
    let mut builder = Builder::default();
    table::for_each_row(text, TRACE, |row| builder.add(&row))?;
    Ok(builder.finish())
}

pub(super) fn parse_placement(text: &str) -> Result<Vec<(String, String)>, TableError> {
    let mut nodes = BTreeMap::new();
    table::for_each_row(text, PLACEMENT, |Row { line, cells: [pod, node], .. }| {
        let (pod, node) = (cell::name(pod)?, cell::name(node)?);
        let (first_node, first_line) = nodes.entry(pod.to_owned()).or_insert_with(|| (node.to_owned(), line));
        if first_node != node {
            return Err(format!("{pod} is on {node} here, but on {first_node} on line {first_line}"));
        }
        within_limit(nodes.len())
    })?;
    Ok(nodes.into_iter().map(|(pod, (node, _))| (pod, node)).collect())
}

fn within_limit(pods: usize) -> Result<(), String> {
    if pods > MAX_PODS { Err(format!("the file names more pods than the limit of {MAX_PODS}")) } else { Ok(()) }
}

#[derive(Default)]
struct Builder {
    /// Each name's number, in order of appearance, and its first line.
    names: FxHashMap<String, (u32, u64)>,
    rounds: Vec<TraceRound>,
    round_by_seconds: FxHashMap<u64, usize>,
    last_round: usize,
    clock: Option<(Clock, u64)>,
}

impl Builder {
    fn add(&mut self, row: &Row<'_, 4>) -> Result<(), String> {
        let [time, source, destination, count] = row.cells;
        if self.rounds.get(self.last_round).is_none_or(|round| round.time != time) {
            self.last_round = self.round_at(time, row)?;
        }
        let request = Request {
            source: self.intern(source, row.line)?,
            destination: self.intern(destination, row.line)?,
            count: cell::count(count)?,
        };
        self.rounds[self.last_round].requests.push(request);
        Ok(())
    }

    fn round_at(&mut self, time: &str, row: &Row<'_, 4>) -> Result<usize, String> {
        let (seconds, clock) = cell::time(time, row.semicolons)?;
        let (first_clock, first_line) = *self.clock.get_or_insert((clock, row.line));
        if clock != first_clock {
            let (time, this, that) = (cell::shown(time), clock.describe(), first_clock.describe());
            return Err(format!("the time {time} is {this}, but line {first_line} has {that}; write them all one way"));
        }
        // Whole seconds differ only in their high bits, which this hash mixes poorly.
        Ok(*self.round_by_seconds.entry(seconds.to_bits().swap_bytes()).or_insert_with(|| {
            self.rounds.push(TraceRound { time: time.to_owned(), seconds, requests: Vec::new() });
            self.rounds.len() - 1
        }))
    }

    fn intern(&mut self, name: &str, line: u64) -> Result<u32, String> {
        if let Some((number, _)) = self.names.get(name) {
            return Ok(*number);
        }
        let number = self.names.len() as u32;
        self.names.insert(cell::name(name)?.to_owned(), (number, line));
        within_limit(self.names.len()).map(|()| number)
    }

    fn finish(self) -> Trace {
        let mut names: Vec<_> = self.names.into_iter().collect();
        names.sort_unstable();
        let mut positions = vec![0; names.len()];
        for (position, (_, (number, _))) in (0..).zip(&names) {
            positions[*number as usize] = position;
        }
        let mut rounds = self.rounds;
        rounds.sort_unstable_by(|a, b| a.seconds.total_cmp(&b.seconds));
        for round in &mut rounds {
            for request in &mut round.requests {
                request.source = positions[request.source as usize];
                request.destination = positions[request.destination as usize];
            }
            round.requests.sort_unstable();
        }
        let (names, first_lines) = names.into_iter().map(|(name, (_, line))| (name, line)).unzip();
        Trace { names, first_lines, rounds }
    }
}

#[cfg(test)]
mod tests;
