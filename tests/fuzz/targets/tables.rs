//! Any text gives a trace and a placement in canonical order, or an error.
#![no_main]
#![allow(dead_code)]

#[path = "../../../src/input/cell.rs"]
mod cell;
#[path = "../../../src/input/table.rs"]
mod table;
#[path = "../../../src/input/text.rs"]
mod text;
#[path = "../../../src/input/trace.rs"]
mod trace;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(trace) = trace::parse_trace(text) {
        assert!(trace.rounds.windows(2).all(|pair| pair[0].seconds < pair[1].seconds));
        let mut requests = trace.rounds.iter().flat_map(|round| &round.requests);
        assert!(requests.all(|it| (it.source.max(it.destination) as usize) < trace.names.len() && it.count <= 1 << 53));
    }
    if let Ok(placement) = trace::parse_placement(text) {
        assert!(placement.windows(2).all(|pair| pair[0].0 < pair[1].0));
    }
});
