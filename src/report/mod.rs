//! Draws one self-contained HTML page about a cluster or a trace.

mod chart;
mod map;
mod page;
mod tiles;

use crate::{
    analysis::{Analysis, curve::Curve, replay::Replay},
    api::{
        comm_graph::AlgorithmName,
        status::{Advice, HeldBack},
    },
    format::{amount, roughly},
    partition::{
        Algorithm,
        ag::Ag,
        cost::local_share,
        hedged::Hedged,
        model::{Link, NodeId, Problem},
        plan::Purpose,
    },
    simulate::{
        self, compare,
        replay::{Never, Outcome},
        simulation::Simulation,
        tuning,
    },
    terminal::Progress,
};

/// All that the page shows.
struct Report<'a> {
    replay: &'a Replay,
    title: String,
    /// The traffic that the maps draw, and what it is in words.
    traffic: Vec<Link>,
    basis: String,
    after: Vec<NodeId>,
    /// The replay of each algorithm, the chosen one first and never moving last.
    replays: Vec<(&'static str, Outcome)>,
    curve: Curve,
    comparison: Vec<compare::ComparisonRow>,
    /// The moves between the two maps, and those that the operator has made.
    planned: Vec<MoveRow>,
    made: Vec<MoveRow>,
    held: Vec<HeldBack>,
    advice: Vec<Advice>,
}

/// When, which pod, from, to, and why.
type MoveRow = [String; 5];

/// The page. With `compares`, it also has the cost of every algorithm that applies.
pub fn html(replay: &Replay, compares: bool) -> String {
    let mut report = Report::gather(replay);
    if compares {
        let simulation = Simulation::new(&replay.scenario, replay.spec.alpha);
        report.comparison = compare::compare(&simulation, |name| Progress::start(format_args!("Replaying {name}")));
    }
    page::page(&report).into_string()
}

impl<'a> Report<'a> {
    fn gather(replay: &'a Replay) -> Self {
        let (scenario, alpha) = (&replay.scenario, replay.spec.alpha);
        let run = |name, algorithm: &mut dyn Algorithm| {
            let progress = Progress::start(format_args!("Replaying {name}"));
            let advance = |done| progress.advance(done, scenario.rounds.len());
            (name, simulate::replay::replay(scenario, algorithm, alpha, advance))
        };
        let hedged = (replay.spec.algorithm == AlgorithmName::Hedged).then(|| run("Hedged", &mut Hedged::default()));
        let others = [run("A_G", &mut Ag::default()), run("Never moving", &mut Never)];
        let mut report = Self {
            replay,
            title: "A replay of a trace".to_owned(),
            traffic: Vec::new(),
            basis: String::new(),
            after: Vec::new(),
            replays: hedged.into_iter().chain(others).collect(),
            curve: Curve::of(replay, tuning::prices(&replay.scenario), &[replay.spec.alpha]).0,
            comparison: Vec::new(),
            planned: Vec::new(),
            made: Vec::new(),
            held: Vec::new(),
            advice: Vec::new(),
        };
        match &replay.analysis {
            Some(analysis) => report.add_plan(analysis),
            None => report.add_replay(),
        }
        report
    }

    /// For a cluster, "after" is where `plan` leads.
    fn add_plan(&mut self, analysis: &Analysis) {
        let (plan, graph) = (analysis.plan(), &analysis.snapshot.graph);
        let proposal = analysis.proposal(&plan);
        let namespaces = Some(graph.spec.namespaces.join(", ")).filter(|names| !names.is_empty());
        self.title = graph.metadata.name.clone().or(namespaces).unwrap_or_else(|| "All namespaces".to_owned());
        self.traffic = analysis.traffic.clone();
        self.basis = analysis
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
        let (scenario, outcome) = (&self.replay.scenario, &self.replays[0].1);
        let (problem, recent) = (&scenario.problem, scenario.rounds.len().div_ceil(10));
        self.traffic = scenario.rounds[scenario.rounds.len() - recent..].concat();
        self.basis = format!("the last {recent} of {} rounds", scenario.rounds.len());
        self.after = outcome.placement.clone();
        for (round, step) in outcome.steps.iter().enumerate() {
            for (group, made) in
                step.plan.groups.iter().flat_map(|group| group.moves.iter().map(move |made| (group, made)))
            {
                let purpose = match made.purpose {
                    Purpose::Joins { partner } => format!("Joins {}", problem.workloads[partner.index()].name),
                    Purpose::MakesRoom => "Makes room".to_owned(),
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
        &self.replay.scenario.problem
    }

    /// The share of the drawn traffic that is local under a placement.
    fn local_share(&self, placement: &[NodeId]) -> f64 {
        local_share(self.problem(), placement, &self.traffic).unwrap_or(0.0)
    }
}
