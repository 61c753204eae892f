//! `commgraph report`: one self-contained HTML page about a cluster or a simulation.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use serde::Serialize;

use super::{
    flags::replay::ReplayFlags,
    output::{self, Output},
};
use crate::report;

const EXAMPLES: &str = "\
Examples:
  commgraph report -n shop
  commgraph report -f cluster.json -f commgraph.yaml --out shop.html
  commgraph report --trace trace.csv --placement placement.csv --alpha 50 --compare";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct ReportArgs {
    /// Where to write the page, or - for standard output
    #[arg(long, value_name = "FILE", default_value = "report.html")]
    out: PathBuf,
    /// Also draw the cost of every algorithm that applies to the trace, as `simulate --compare` prints it
    #[arg(long, requires = "trace")]
    compare: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    replay: ReplayFlags,
}

#[derive(Serialize)]
struct ReportOutput<'a> {
    file: &'a Path,
    bytes: usize,
}

pub fn run(args: &ReportArgs) -> anyhow::Result<()> {
    let is_page = |path: &Path| {
        std::fs::read(path)
            .is_ok_and(|text| text.is_empty() || text.to_ascii_lowercase().starts_with(b"<!doctype html"))
    };
    ensure!(
        !args.out.is_file() || is_page(&args.out),
        "--out would overwrite {}, which is not a web page",
        args.out.display()
    );
    let replay = super::block_on(args.replay.read())?;
    let html = report::html(&replay, args.compare);
    if args.out == Path::new("-") {
        return output::print(&html);
    }
    std::fs::write(&args.out, &html).with_context(|| format!("cannot write {}", args.out.display()))?;
    args.output.print(&ReportOutput { file: &args.out, bytes: html.len() }, || {
        format!("Wrote {}. It opens in any browser, with no network.", args.out.display())
    })
}
