//! Reads `--trace` and `--placement` as a scenario.

use std::path::Path;

use anyhow::{anyhow, ensure};

use crate::{
    input::trace::{Round, read_placement, read_trace},
    simulate::scenario::{Scenario, Sizing},
};

/// The scenario, and its rounds as the trace has them, for their times.
pub fn read(trace: &Path, placement: Option<&Path>, sizing: Sizing) -> anyhow::Result<(Scenario, Vec<Round>)> {
    let both_piped = trace == Path::new("-") && placement == Some(trace);
    ensure!(!both_piped, "--trace and --placement cannot both read standard input; give one of them as a file");
    let trace = read_trace(trace)?;
    let placement = placement.map_or_else(|| Ok(sizing.deal(&trace.names)), read_placement)?;
    let scenario = Scenario::of_trace(&trace, &placement, sizing)
        .map_err(|error| anyhow!("{error}; give every pod a row there, or leave out --placement"))?;
    Ok((scenario, trace.rounds))
}
