//! `commgraph record`: saves a cluster's traffic and placement as the files that `simulate` and `tune` read.

use std::{
    collections::{BTreeMap, HashMap},
    fs::File,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, ensure};
use jiff::Timestamp;
use serde::Serialize;

use super::{meter::lone_prometheus, opening, output::Output};
use crate::{
    api::{duration, object_ref::ObjectRef},
    cluster::snapshot::{cluster_name, pairs},
    traffic::observation::{End, Flow},
    words::{amount, count},
};

/// The most pairs of pods that traffic between two workloads is spread over.
const MAX_PAIRS: usize = 256;

const EXAMPLES: &str = "\
Examples:
  commgraph record -n shop --window 10m
  commgraph record -n shop --prometheus http://localhost:9090 --window 168h --trace week.csv --placement pods.csv";

const WINDOW: &str = "How long to record [default: the last 24h of a Prometheus, or the next 10m of sidecars]";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_arg("window", |window| window.help(WINDOW)))]
pub struct Args {
    /// Where to write the traffic
    #[arg(long, value_name = "FILE", default_value = "trace.csv")]
    trace: PathBuf,
    /// Where to write each pod's node
    #[arg(long, value_name = "FILE", default_value = "placement.csv")]
    placement: PathBuf,
    /// The length of one round [default: to suit the window]
    #[arg(long, value_name = "DURATION")]
    step: Option<duration::Duration>,
    /// Overwrite those files if they exist
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    opening: opening::Args,
}

#[derive(Serialize)]
struct Summary<'a> {
    trace: &'a Path,
    placement: &'a Path,
    pods: usize,
    rounds: usize,
    traffic: u64,
}

/// Writes each round as it comes, so that an interrupted recording is still whole.
struct Recorder {
    /// Each workload's pods, as `namespace/name`.
    pods: BTreeMap<ObjectRef, Vec<String>>,
    /// Counts are whole numbers, so each pair's fraction is carried to its next round.
    owed: HashMap<(String, String), f64>,
    /// Opened with the first traffic, so that a source that fails costs no earlier recording.
    writer: Option<csv::Writer<File>>,
    rounds: usize,
    traffic: u64,
}

pub fn run(args: &Args) -> anyhow::Result<()> {
    ensure!(args.trace != args.placement, "--trace and --placement must be two files");
    for path in [&args.trace, &args.placement] {
        ensure!(args.force || !path.exists(), "{} exists; name another file, or give --force", path.display());
    }
    let summary = super::block_on(record(args))?;
    args.output.print(&summary, || {
        let (rounds, pods, trace, placement) = (count(summary.rounds, "round"), count(summary.pods, "pod"), args.trace.display(), args.placement.display());
        format!("Wrote {rounds} of traffic ({} in all) to {trace}, and {pods} to {placement}.\nGive them to `commgraph tune` or `commgraph simulate` as --trace and --placement.", amount(summary.traffic as f64))
    })
}

async fn record(args: &Args) -> anyhow::Result<Summary<'_>> {
    let opened = args.opening.open().await?;
    let graph = args.opening.graph(&opened)?;
    let spec = &graph.spec;
    ensure!(
        spec.edges.is_empty() || !spec.sources.is_empty(),
        "spec.edges holds only totals, so there is nothing to record; give --prometheus or --mesh"
    );
    let mut recorder = Recorder { pods: BTreeMap::new(), owed: HashMap::new(), writer: None, rounds: 0, traffic: 0 };
    let mut placement = Vec::new();
    let meter = args.opening.meter(&opened, spec)?;
    for member in meter.directory.pods.iter().filter(|member| member.selected && member.serving) {
        let name = format!("{}/{}", member.workload.namespace, member.name);
        let node =
            opened.world.nodes.named(&member.node).map_or(&*member.node, |node| cluster_name(node, spec.topology));
        placement.push([name.clone(), node.to_owned()]);
        recorder.pods.entry(member.workload.clone()).or_default().push(name);
    }
    ensure!(!placement.is_empty(), "no running pod is selected; choose a namespace with -n, or all with -A");

    let usual = Duration::from_secs(if lone_prometheus(spec).is_some() { 24 * 3600 } else { 600 });
    let mut write = |time, flows: &[Flow]| {
        if recorder.writer.is_none() {
            let mut writer = create(&args.placement, &["pod", "node"])?;
            placement.iter().try_for_each(|row| writer.write_record(row))?;
            writer.flush()?;
            recorder.writer = Some(create(&args.trace, &["time", "source", "destination", "count"])?);
        }
        recorder.write(time, flows).with_context(|| format!("cannot write {}", args.trace.display()))
    };
    let window = args.opening.sources.window.unwrap_or(usual);
    if lone_prometheus(spec).is_some() {
        // The past can be read again, so nothing is written until all of it has been.
        let (steps, _) = meter.all_steps(window, args.step).await?;
        steps.each().try_for_each(|(time, flows)| write(time, &flows))?;
    } else {
        meter.steps(window, args.step, |time, step| write(time, &step.flows)).await?;
    }
    ensure!(
        recorder.traffic > 0,
        "there was no traffic between the selected pods; `commgraph edges` shows what a source gives"
    );
    Ok(Summary {
        trace: &args.trace,
        placement: &args.placement,
        pods: placement.len(),
        rounds: recorder.rounds,
        traffic: recorder.traffic,
    })
}

fn create(path: &Path, header: &[&str]) -> anyhow::Result<csv::Writer<File>> {
    let mut writer = csv::Writer::from_path(path).with_context(|| format!("cannot create {}", path.display()))?;
    writer.write_record(header)?;
    Ok(writer)
}

impl Recorder {
    fn write(&mut self, time: Timestamp, flows: &[Flow]) -> csv::Result<()> {
        let mut counts: BTreeMap<(String, String), f64> = BTreeMap::new();
        for flow in flows {
            let (callers, callees) = (self.pods_of(&flow.from), self.pods_of(&flow.to));
            for (caller, callee, share) in pairs(callers.len(), callees.len(), MAX_PAIRS) {
                *counts.entry((callers[caller].clone(), callees[callee].clone())).or_default() += flow.count * share;
            }
        }
        let Some(writer) = &mut self.writer else { return Ok(()) };
        for (pair, count) in counts {
            let owed = self.owed.entry(pair.clone()).or_default();
            let whole = (*owed + count).round().max(0.0);
            *owed += count - whole;
            if whole > 0.0 {
                writer.write_record([format!("{time:.3}"), pair.0, pair.1, format!("{whole:.0}")])?;
                self.traffic += whole as u64;
            }
        }
        self.rounds += 1;
        Ok(writer.flush()?)
    }

    /// The pod that an end names, or all its workload's if it names none that still runs.
    fn pods_of(&self, end: &End) -> &[String] {
        let all = self.pods.get(&end.workload).map_or(&[][..], Vec::as_slice);
        let named = |name: &&String| end.pod.as_ref().is_some_and(|pod| name.rsplit('/').next() == Some(&pod.name));
        all.iter().find(named).map_or(all, std::slice::from_ref)
    }
}
