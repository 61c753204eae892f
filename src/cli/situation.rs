//! A cluster and its traffic, read once from files or from the API server, for a command that only looks.

use std::{sync::Arc, time::Duration};

use anyhow::ensure;

use super::{
    graph_flags::Settings,
    opening::{self, Opened},
    output,
};
use crate::{
    api::{
        comm_graph::{AlgorithmName, CommGraph},
        duration,
    },
    cluster::{
        contacts::Contacts,
        objects::pod::Pod,
        snapshot::{Inputs, Snapshot},
    },
    migrate::proposal::Proposal,
    partition::{
        Algorithm,
        ag::Ag,
        hedged,
        model::{Link, Round},
        plan::Plan,
    },
    traffic::{edges, observation::Observation},
    words::count,
};

#[derive(clap::Args)]
#[group(id = "situation")]
pub struct Args {
    /// How long a measured rate of traffic is taken to last. A move must repay α within it
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = horizon)]
    pub horizon: Duration,
    #[command(flatten)]
    pub opening: opening::Args,
    #[command(flatten)]
    pub settings: Settings,
}

pub struct Situation {
    pub snapshot: Snapshot,
    /// The traffic to come.
    pub traffic: Vec<Link>,
    /// The time over which it comes, if that is known.
    pub horizon: Option<Duration>,
}

fn horizon(text: &str) -> anyhow::Result<Duration> {
    let horizon = text.parse::<duration::Duration>()?.0;
    ensure!(horizon >= Duration::from_secs(1), "a horizon is at least 1s");
    Ok(horizon)
}

impl Args {
    /// The CommGraph as the flags have it.
    pub fn graph(&self, opened: &Opened) -> anyhow::Result<Arc<CommGraph>> {
        self.settings.apply(self.opening.graph(opened)?).map(Arc::new)
    }

    /// The same for the graph that has `pod`.
    pub fn graph_of(&self, opened: &Opened, pod: &Pod) -> anyhow::Result<Arc<CommGraph>> {
        let mut graph = self.opening.selection.graph_of(&opened.world, pod)?;
        self.opening.sources.apply(&mut graph.spec)?;
        self.settings.apply(graph).map(Arc::new)
    }

    /// The traffic to come is the counts in `spec.edges`, or else the sources' rate over the horizon.
    pub async fn measure(&self, opened: &Opened, graph: &Arc<CommGraph>) -> anyhow::Result<Situation> {
        let (spec, meter) = (&graph.spec, self.opening.meter(opened, &graph.spec)?);
        if !meter.directory.pods.iter().any(|pod| pod.selected) {
            output::warn("no running pod is selected; choose a namespace with -n, or all with -A");
            return Ok(Situation::new(opened, graph, &Observation::default(), None));
        }
        if self.opening.is_offline(opened)? || (spec.sources.is_empty() && !spec.edges.is_empty()) {
            let (flows, unresolved) = edges::resolve(&spec.edges, &meter.directory)?;
            if let Some(first) = unresolved.first() {
                output::warn(format_args!(
                    "spec.edges has {} with no running pod, such as {first}",
                    count(unresolved.len(), "name")
                ));
            }
            if spec.edges.is_empty() {
                output::warn("the files have no traffic; add a CommGraph with spec.edges, or give --prometheus");
            }
            return Ok(Situation::new(opened, graph, &Observation { flows, ..Observation::default() }, None));
        }
        let (mut observation, window) = meter.total(self.opening.sources.window).await?;
        observation.flows.iter_mut().for_each(|flow| flow.count *= self.horizon.div_duration_f64(window));
        Ok(Situation::new(opened, graph, &observation, Some(self.horizon)))
    }
}

impl Situation {
    pub fn new(opened: &Opened, graph: &Arc<CommGraph>, observation: &Observation, horizon: Option<Duration>) -> Self {
        let Observation { flows, unknown, .. } = observation;
        let mut contacts = Contacts::default();
        contacts.note(flows);
        let snapshot =
            Snapshot::take(&Inputs { world: &opened.world, graph, contacts: &contacts, unknown, newcomers: &[] });
        Self { traffic: snapshot.links(flows), snapshot, horizon }
    }

    /// The whole plan, whatever the budgets.
    pub fn plan(&self) -> Plan {
        let Snapshot { problem, placement, graph, .. } = &self.snapshot;
        let (traffic, alpha) = (&self.traffic, graph.spec.alpha);
        let _progress = output::Progress::start(format_args!("Planning for {}", count(placement.len(), "pod")));
        match graph.spec.algorithm {
            AlgorithmName::Hedged => hedged::plan_once(problem, placement, traffic, alpha),
            AlgorithmName::Ag => Ag::default().round(Round { problem, placement, traffic, alpha }),
        }
    }

    pub fn proposal<'a>(&'a self, plan: &'a Plan) -> Proposal<'a> {
        Proposal { snapshot: &self.snapshot, plan, traffic: &self.traffic, period: self.horizon }
    }
}
