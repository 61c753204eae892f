//! What the doubling adversary of Rajaraman and Wasim's theorem 4 makes A_G, A_S and Hedged pay as k and ℓ grow.
//!
//! `cargo bench --bench adversary` prints a Markdown table of costs, in units of α·kℓ·log₂ k. It fails if A_G's are
//! not nearly constant in those units.

use std::process::Command;

use anyhow::{Context, ensure};

const ALPHA: f64 = 20.0;
const CAPACITIES: [u32; 3] = [16, 64, 256];
const NODES: [u32; 3] = [2, 8, 32];
/// Without the logarithm, the costs would differ by a factor of two over these capacities.
const MOST_SPREAD: f64 = 1.5;

fn main() -> anyhow::Result<()> {
    println!("| k | ℓ | A_G's cost | `ag` | `as` | `hedged` |\n|--:|--:|--:|--:|--:|--:|");
    let (mut least, mut most) = (f64::INFINITY, 0.0_f64);
    for (capacity, nodes) in CAPACITIES.into_iter().flat_map(|capacity| NODES.map(|nodes| (capacity, nodes))) {
        let unit = ALPHA * f64::from(capacity * nodes * capacity.ilog2());
        let [ag, simple, hedged] = ["ag", "as", "hedged"].map(|algorithm| cost(algorithm, capacity, nodes));
        let (ag, simple, hedged) = (ag?, simple? / unit, hedged? / unit);
        println!("| {capacity} | {nodes} | {ag} | {:.2} | {simple:.2} | {hedged:.2} |", ag / unit);
        (least, most) = (least.min(ag / unit), most.max(ag / unit));
    }
    ensure!(most <= MOST_SPREAD * least, "A_G's cost runs from {least:.2} to {most:.2} times α·kℓ·log₂ k");
    Ok(())
}

fn cost(algorithm: &str, capacity: u32, nodes: u32) -> anyhow::Result<f64> {
    let flags = format!("--algorithm {algorithm} --capacity {capacity} --nodes {nodes} --alpha {ALPHA}");
    let mut command = Command::new(env!("CARGO_BIN_EXE_commgraph"));
    let output = command.args(["simulate", "--adversary", "doubling", "-o", "json"]).args(flags.split(' ')).output()?;
    ensure!(output.status.success(), "{flags}: {}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice::<serde_json::Value>(&output.stdout)?["total"].as_f64().context("the output has no total")
}
