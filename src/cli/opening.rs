//! Opens the cluster that a command looks at, from files or from the API server, and finds its CommGraph and sources.

use std::{path::PathBuf, sync::Arc};

use anyhow::ensure;
use kube::Client;

use super::{graph_flags::Selection, live::Connection, meter::Meter, output, sources};
use crate::{
    api::comm_graph::{CommGraph, CommGraphSpec},
    cluster::{directory::directory, load::Loaded, world::World},
    input::manifests,
    words::count,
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
#[group(id = "opening")]
pub struct Args {
    /// Read saved manifests and not the cluster: a file, a folder, or - for standard input; may be repeated
    #[arg(short, long = "filename", value_name = "FILE", num_args = 1.., help_heading = None::<&str>)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    pub selection: Selection,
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

    /// The CommGraph that the flags choose or stand in for, with their source if they name one.
    pub fn graph(&self, opened: &Opened) -> anyhow::Result<CommGraph> {
        let mut graph = self.selection.graph(&opened.world, opened.client.as_ref().map(Client::default_namespace))?;
        self.sources.apply(&mut graph.spec)?;
        Ok(graph)
    }

    /// Saved manifests are read with no network, unless a flag names a source.
    pub fn is_offline(&self, opened: &Opened) -> anyhow::Result<bool> {
        Ok(opened.client.is_none() && self.sources.sources()?.is_empty())
    }

    pub fn meter<'a>(&self, opened: &Opened, spec: &'a CommGraphSpec) -> anyhow::Result<Meter<'a>> {
        let access = self.sources.access(opened.client.clone())?;
        Ok(Meter { spec, directory: Arc::new(directory(&opened.world, spec)), access })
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
