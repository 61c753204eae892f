//! A cluster and its traffic, read once from files or from the API server, for a command that only looks.

use std::{path::PathBuf, sync::Arc, time::Duration};

use anyhow::ensure;
use kube::Client;

use super::{graph_flags::GraphFlags, live::Connection, output, sources};
use crate::{
    api::{
        comm_graph::{AlgorithmName, CommGraph},
        duration,
    },
    cluster::{
        contacts::Contacts,
        directory::directory,
        load::Loaded,
        snapshot::{Inputs, Snapshot},
        world::World,
    },
    input::manifests,
    migrate::{proposal::Proposal, words::count},
    partition::{
        Algorithm,
        ag::Ag,
        hedged,
        model::{Link, Round},
        plan::Plan,
    },
    traffic::{edges, observation::Observation},
};

/// Kinds that a plan can do without, and what it then cannot know.
const OPTIONAL_KINDS: [(&str, &str); 5] = [
    ("replicasets", "their pods are held back"),
    ("deployments", "their pods are held back"),
    ("services", "every Service is taken to balance evenly"),
    ("poddisruptionbudgets", "no budget holds a pod back"),
    ("namespaces", "their labels and opt-outs are unknown"),
];

#[derive(clap::Args)]
#[group(id = "situation")]
pub struct Args {
    /// Read saved manifests and not the cluster: a file, a folder, or - for standard input; may be repeated
    #[arg(short, long = "filename", value_name = "FILE", num_args = 1..)]
    files: Vec<PathBuf>,
    /// How long a measured rate of traffic is taken to last. A move must repay α within it
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = horizon)]
    pub horizon: Duration,
    #[command(flatten)]
    pub graph: GraphFlags,
    #[command(flatten)]
    pub sources: sources::Args,
    #[command(flatten)]
    connection: Connection,
}

/// A cluster whose traffic has not been read yet.
pub struct Opened {
    pub world: Arc<World>,
    /// `None` for saved manifests.
    pub client: Option<Client>,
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
    pub async fn open(&self) -> anyhow::Result<Opened> {
        let (loaded, client) = if self.files.is_empty() {
            let live = self.connection.load().await?;
            (live.loaded, Some(live.client))
        } else {
            (Loaded::from_manifests(manifests::read(&self.files)?)?, None)
        };
        check_kinds(&loaded, client.is_some())?;
        Ok(Opened { world: Arc::new(loaded.world), client })
    }

    /// The CommGraph as the flags have it.
    pub fn graph(&self, opened: &Opened) -> anyhow::Result<Arc<CommGraph>> {
        self.with_sources(self.graph.graph(&opened.world, opened.client.as_ref().map(Client::default_namespace))?)
    }

    pub fn with_sources(&self, mut graph: CommGraph) -> anyhow::Result<Arc<CommGraph>> {
        self.sources.apply(&mut graph.spec)?;
        Ok(Arc::new(graph))
    }

    /// The traffic to come is the counts in `spec.edges`, or else the sources' rate over the horizon.
    pub async fn measure(&self, opened: &Opened, graph: &Arc<CommGraph>) -> anyhow::Result<Situation> {
        let (spec, listed) = (&graph.spec, directory(&opened.world, &graph.spec));
        if !listed.pods.iter().any(|pod| pod.selected) {
            output::warn("no running pod is selected; choose a namespace with -n, or all with -A");
            return Ok(opened.situation(graph, &Observation::default(), None));
        }
        // Saved manifests are planned with no network, unless a flag names a source.
        let offline = opened.client.is_none() && self.sources.sources()?.is_empty();
        if offline || (spec.sources.is_empty() && !spec.edges.is_empty()) {
            let (flows, unresolved) = edges::resolve(&spec.edges, &listed);
            if let Some(first) = unresolved.first() {
                output::warn(format_args!(
                    "spec.edges has {} with no running pod, such as {first}",
                    count(unresolved.len(), "name")
                ));
            }
            if spec.edges.is_empty() {
                output::warn("the files have no traffic; add a CommGraph with spec.edges, or give --prometheus");
            }
            return Ok(opened.situation(graph, &Observation { flows, ..Observation::default() }, None));
        }
        let (mut observation, window) =
            self.sources.measure(spec, &listed, &self.sources.access(opened.client.clone())?).await?;
        observation.flows.iter_mut().for_each(|flow| flow.count *= self.horizon.div_duration_f64(window));
        Ok(opened.situation(graph, &observation, Some(self.horizon)))
    }
}

impl Opened {
    pub fn situation(&self, graph: &Arc<CommGraph>, observation: &Observation, horizon: Option<Duration>) -> Situation {
        let Observation { flows, unknown, .. } = observation;
        let mut contacts = Contacts::default();
        contacts.note(flows);
        let snapshot =
            Snapshot::take(&Inputs { world: &self.world, graph, contacts: &contacts, unknown, newcomers: &[] });
        Situation { traffic: snapshot.links(flows), snapshot, horizon }
    }
}

impl Situation {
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

fn check_kinds(Loaded { world, absent, warnings }: &Loaded, live: bool) -> anyhow::Result<()> {
    let command = |plural: &str| {
        let everywhere =
            if ["nodes", "namespaces", "persistentvolumes", "csinodes"].contains(&plural) { "" } else { " -A" };
        format!("kubectl get {plural}{everywhere} -o json")
    };
    for plural in ["nodes", "pods"] {
        ensure!(!absent.contains(plural), "the files have no {plural}; add the output of `{}`", command(plural));
    }
    warnings.iter().for_each(output::warn);
    let mut adrift =
        world.pods.iter().filter_map(|pod| pod.node.as_ref()).filter(|node| world.nodes.named(node).is_none());
    if let Some(node) = adrift.next() {
        output::warn(format_args!(
            "left out {} on nodes that are not listed, such as {node:?}",
            count(1 + adrift.count(), "pod")
        ));
    }
    let mounts = world.pods.iter().any(|pod| !pod.needs.claims.is_empty());
    let stateful = world.pods.iter().any(|pod| pod.owner.as_ref().is_some_and(|owner| owner.is("statefulset")));
    let if_used = [
        (stateful, "statefulsets", "their pods are held back"),
        (mounts, "persistentvolumeclaims", "pods that mount one are held back"),
        (mounts, "persistentvolumes", "pods that mount one are held back"),
        (mounts, "csinodes", "no node has a limit on attached volumes"),
    ];
    let used = if_used.into_iter().filter_map(|(used, plural, effect)| used.then_some((plural, effect)));
    for (plural, effect) in OPTIONAL_KINDS.into_iter().chain(used).filter(|(plural, _)| absent.contains(*plural)) {
        match live {
            true => output::warn(format_args!("you may not list {plural} in all namespaces, so {effect}")),
            false => {
                output::warn(format_args!("the files have no {plural}, so {effect}; `{}` gives them", command(plural)))
            }
        }
    }
    Ok(())
}
