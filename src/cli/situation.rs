//! A cluster and its traffic, read once for a command that only looks.

use std::{collections::BTreeSet, path::PathBuf, sync::Arc, time::Duration};

use anyhow::ensure;

use super::{graph_flags::GraphFlags, output};
use crate::{
    api::comm_graph::AlgorithmName,
    cluster::{
        contacts::Contacts,
        directory::directory,
        load::Loaded,
        snapshot::{Inputs, Snapshot},
    },
    input::manifests,
    migrate::{proposal::Proposal, words::count},
    partition::{
        Algorithm,
        ag::Ag,
        model::{Link, Round},
        plan::Plan,
    },
    traffic::edges,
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
    /// Saved manifests, as kubectl prints them: a file, a folder, or - for standard input; may be repeated
    #[arg(short, long = "filename", value_name = "FILE", num_args = 1.., required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    graph: GraphFlags,
}

pub struct Situation {
    pub snapshot: Snapshot,
    /// The traffic to come.
    pub traffic: Vec<Link>,
    /// The time over which it comes, if that is known.
    pub horizon: Option<Duration>,
}

impl Args {
    pub fn read(&self) -> anyhow::Result<Situation> {
        let loaded = Loaded::from_manifests(manifests::read(&self.files)?)?;
        check_kinds(&loaded)?;
        let world = Arc::new(loaded.world);
        let graph = self.graph.graph(&world, None)?;
        let (flows, unresolved) = edges::resolve(&graph.spec.edges, &directory(&world, &graph.spec));
        if let Some(first) = unresolved.first() {
            output::warn(format_args!(
                "spec.edges has {} with no running pod, such as {first}",
                count(unresolved.len(), "name")
            ));
        }
        if graph.spec.edges.is_empty() {
            output::warn("there is no traffic to plan for: the files have no CommGraph with spec.edges");
        }
        let mut contacts = Contacts::default();
        contacts.note(&flows);
        let snapshot = Snapshot::take(&Inputs {
            world: &world,
            graph: &graph,
            contacts: &contacts,
            unknown: &BTreeSet::new(),
            newcomers: &[],
        });
        Ok(Situation { traffic: snapshot.links(&flows), snapshot, horizon: None })
    }
}

impl Situation {
    /// The whole plan, whatever the budgets.
    pub fn plan(&self) -> Plan {
        let Snapshot { problem, placement, graph, .. } = &self.snapshot;
        let (traffic, alpha) = (&self.traffic, graph.spec.alpha);
        match graph.spec.algorithm {
            AlgorithmName::Hedged => Ag::default().round(Round { problem, placement, traffic, alpha }),
            AlgorithmName::Ag => Ag::default().round(Round { problem, placement, traffic, alpha }),
        }
    }

    pub fn proposal<'a>(&'a self, plan: &'a Plan) -> Proposal<'a> {
        Proposal { snapshot: &self.snapshot, plan, traffic: &self.traffic, period: self.horizon }
    }
}

fn check_kinds(Loaded { world, absent }: &Loaded) -> anyhow::Result<()> {
    let command = |plural: &str| {
        let everywhere =
            if ["nodes", "namespaces", "persistentvolumes", "csinodes"].contains(&plural) { "" } else { " -A" };
        format!("kubectl get {plural}{everywhere} -o json")
    };
    for plural in ["nodes", "pods"] {
        ensure!(!absent.contains(plural), "the files have no {plural}; add the output of `{}`", command(plural));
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
        output::warn(format_args!("no {plural} were read, so {effect}; `{}` gives them", command(plural)));
    }
    Ok(())
}
