//! `commgraph report`: one self-contained HTML page about a cluster or a simulation.

mod chart;
mod map;
mod page;
mod tiles;

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use serde::Serialize;

use super::{
    output::{self, Output, Progress},
    past::{self, Past},
    tune::Curve,
};
use crate::{
    api::status::{Advice, HeldBack},
    partition::{
        cost::local_share,
        model::{Link, NodeId, Problem},
        plan::Cause,
    },
    simulate::{
        Contender, compare,
        contest::Contest,
        replay::{Outcome, replay},
        tuning,
    },
    words::{amount, roughly},
};

const EXAMPLES: &str = "\
Examples:
  commgraph report -n shop
  commgraph report -f cluster.json -f commgraph.yaml --out shop.html
  commgraph report --trace trace.csv --placement placement.csv --alpha 50 --compare";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Where to write the page, or - for standard output
    #[arg(long, value_name = "FILE", default_value = "report.html")]
    out: PathBuf,
    /// Also draw the cost of every algorithm that applies to the trace, as `simulate --compare` prints it
    #[arg(long, requires = "trace")]
    compare: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    past: past::Args,
}

/// All that the page shows.
struct Contents<'a> {
    past: &'a Past,
    title: String,
    /// The traffic that the maps draw, and what it is in words.
    traffic: Vec<Link>,
    basis: String,
    after: Vec<NodeId>,
    /// The replay of each algorithm, the chosen one first and never moving last.
    replays: Vec<(Contender, Outcome)>,
    curve: Curve,
    comparison: Vec<compare::Row>,
    /// The moves between the two maps, and those that the operator has made.
    planned: Vec<Decision>,
    made: Vec<Decision>,
    held: Vec<HeldBack>,
    advice: Vec<Advice>,
}

/// When, which pod, from, to, and why.
type Decision = [String; 5];

#[derive(Serialize)]
struct Summary<'a> {
    file: &'a Path,
    bytes: usize,
}

pub fn run(args: &Args) -> anyhow::Result<()> {
    let is_page = |path: &Path| {
        std::fs::read(path)
            .is_ok_and(|text| text.is_empty() || text.to_ascii_lowercase().starts_with(b"<!doctype html"))
    };
    ensure!(
        !args.out.is_file() || is_page(&args.out),
        "--out would overwrite {}, which is not a web page",
        args.out.display()
    );
    let past = super::block_on(args.past.read())?;
    let mut contents = Contents::gather(&past);
    if args.compare {
        let contest = Contest::new(&past.scenario, past.spec.alpha);
        contents.comparison =
            compare::compare(&contest, |entrant| Progress::start(format_args!("Replaying {entrant}")));
    }
    let html = page::page(&contents).into_string();
    if args.out == Path::new("-") {
        return output::print(&html);
    }
    std::fs::write(&args.out, &html).with_context(|| format!("cannot write {}", args.out.display()))?;
    args.output.print(&Summary { file: &args.out, bytes: html.len() }, || {
        format!("Wrote {}. It opens in any browser, with no network.", args.out.display())
    })
}

impl<'a> Contents<'a> {
    fn gather(past: &'a Past) -> Self {
        let mut contenders = vec![past.contender(), Contender::Ag, Contender::Never];
        contenders.dedup();
        let run = |contender: Contender| {
            let progress = Progress::start(format_args!("Replaying {contender}"));
            let rounds = past.scenario.rounds.len();
            (
                contender,
                replay(&past.scenario, &mut *contender.start(), past.spec.alpha, |done| progress.advance(done, rounds)),
            )
        };
        let mut contents = Self {
            past,
            title: "A replay of a trace".to_owned(),
            traffic: Vec::new(),
            basis: String::new(),
            after: Vec::new(),
            replays: contenders.into_iter().map(run).collect(),
            curve: Curve::of(past, tuning::prices(&past.scenario), &[past.spec.alpha]).0,
            comparison: Vec::new(),
            planned: Vec::new(),
            made: Vec::new(),
            held: Vec::new(),
            advice: Vec::new(),
        };
        if past.cluster.is_some() {
            contents.add_plan()
        } else {
            contents.add_replay()
        }
        contents
    }

    /// For a cluster, "after" is where `plan` leads.
    fn add_plan(&mut self) {
        let Some(situation) = &self.past.cluster else { return };
        let (plan, graph) = (situation.plan(), &situation.snapshot.graph);
        let proposal = situation.proposal(&plan);
        let namespaces = Some(graph.spec.namespaces.join(", ")).filter(|names| !names.is_empty());
        self.title = graph.metadata.name.clone().or(namespaces).unwrap_or_else(|| "All namespaces".to_owned());
        self.traffic = situation.traffic.clone();
        self.basis = situation
            .horizon
            .map_or("spec.edges".to_owned(), |horizon| format!("{} at the measured rate", roughly(horizon)));
        self.after = proposal.planned_placement();
        let moves = (0..plan.groups.len()).flat_map(|number| proposal.moves_of(number));
        self.planned =
            moves.map(|step| [format!("group {}", step.group), step.pod, step.from, step.to, step.reason]).collect();
        let made = graph.status.iter().flat_map(|status| &status.decisions).cloned();
        self.made = made
            .map(|d| {
                [
                    d.time.map(|t| t.0.to_string()).unwrap_or_default(),
                    d.pod,
                    d.from,
                    d.to,
                    format!("{:?}. {}", d.phase, d.reason),
                ]
            })
            .collect();
        self.held = proposal.summarise(&proposal.held());
        self.advice = proposal.advice(5);
    }

    /// For a trace, "after" is where the replay ends. Traffic shifts, so both maps draw that of the last tenth.
    fn add_replay(&mut self) {
        let (scenario, outcome) = (&self.past.scenario, &self.replays[0].1);
        let (problem, recent) = (&scenario.problem, scenario.rounds.len().div_ceil(10));
        self.traffic = scenario.rounds[scenario.rounds.len() - recent..].concat();
        self.basis = format!("the last {recent} of {} rounds", scenario.rounds.len());
        self.after = outcome.placement.clone();
        for (round, step) in outcome.steps.iter().enumerate() {
            for (group, made) in
                step.plan.groups.iter().flat_map(|group| group.moves.iter().map(move |made| (group, made)))
            {
                let purpose = match made.cause {
                    Cause::Joins { partner } => format!("Joins {}", problem.workloads[partner.index()].name),
                    Cause::MakesRoom => "Makes room".to_owned(),
                };
                let [from, to] = [made.from, made.to].map(|node| problem.nodes[node.index()].name.to_string());
                let reason = format!("{purpose}: its group saves {} a round", amount(group.saving_per_round));
                self.planned.push([
                    format!("round {}", round + 1),
                    problem.pods[made.pod.index()].name.to_string(),
                    from,
                    to,
                    reason,
                ]);
            }
        }
    }

    fn problem(&self) -> &Problem {
        &self.past.scenario.problem
    }

    /// The share of the drawn traffic that is local under a placement.
    fn local_share(&self, placement: &[NodeId]) -> f64 {
        local_share(self.problem(), placement, &self.traffic).unwrap_or(0.0)
    }
}
