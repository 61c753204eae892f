//! What has been done to a workload or a Service, as far as the objects of its own namespace show.

use std::collections::BTreeSet;

use kube::ResourceExt;
use serde::Serialize;

use super::{migration::MigrationExplanation, service, subject::Subject};
use crate::{
    api::{keys, object_ref::ObjectRef},
    cluster::{cache::state::ClusterState, objects::pod::Pod},
    snapshot::opt_outs,
};

/// How many pods, and how many moves, are told.
const SHOWN: usize = 10;

#[derive(Serialize)]
pub struct PastExplanation {
    sentences: Vec<String>,
    /// What the user may not read, and what is unknown for that reason.
    unread: Vec<String>,
}

impl PastExplanation {
    /// `absent` has the kinds that could not be read even within the namespace.
    pub fn new(cluster: &ClusterState, subject: &Subject, absent: &BTreeSet<String>) -> Self {
        let mut sentences = Vec::new();
        match subject {
            Subject::Move(migration) => {
                sentences.extend(MigrationExplanation::of(migration).sentences);
                sentences.push(keys::POD_OPT_OUT.to_owned());
            }
            Subject::Service(object, pod) => {
                sentences.push(service::setting(object));
                sentences.push(service::opt_out(cluster, object, pod));
                let (name, namespace) = (&object.name, &object.namespace);
                sentences.push(format!(
                    "`kubectl describe service {name} -n {namespace}` has the reasons for recent changes."
                ));
            }
            Subject::Pods(workload, pods) => {
                sentences.extend(pods.iter().take(SHOWN).map(|pod| origin(pod)));
                if !absent.contains("podmigrations") {
                    sentences.extend(moves(cluster, workload));
                }
                sentences.push(opt_out(cluster, &pods[0]));
            }
        }
        let mut unread = vec![
            "You may not list the nodes and pods of the whole cluster, so this leaves out the traffic and what is planned."
                .to_owned(),
        ];
        unread.extend(absent.iter().map(|plural| match &**plural {
            "podmigrations" => {
                "You may not list podmigrations here, so the moves and their reasons are unknown.".to_owned()
            }
            "namespaces" => "You may not read the namespace itself, so an opt-out on it is unknown.".to_owned(),
            _ => format!("You may not list {plural} here, so they and their opt-outs are unknown."),
        }));
        Self { sentences, unread }
    }

    pub fn text(&self) -> String {
        format!("{}\n\n{}", self.sentences.join("\n"), self.unread.join("\n"))
    }
}

/// How the pod's owners have opted out, or else how they can.
pub fn opt_out(cluster: &ClusterState, pod: &Pod) -> String {
    let age = pod.age(jiff::Timestamp::now());
    let alone = opt_outs::opt_out(cluster, pod).map(|why| format!("{} is left alone: {why}.", pod.name));
    let kept =
        || opt_outs::against_eviction(cluster, pod, age).map(|why| format!("{} is not evicted: {why}.", pod.name));
    alone.or_else(kept).unwrap_or_else(|| keys::POD_OPT_OUT.to_owned())
}

fn origin(pod: &Pod) -> String {
    let Some(node) = &pod.node else {
        let why = if pod.gated { ": commgraph is choosing one" } else { "" };
        return format!("{} has no node yet{why}.", pod.name);
    };
    match (&pod.migration, &pod.unmoved_node) {
        (Some(migration), _) => format!("{} runs on {node}. The PodMigration {migration} brought it.", pod.name),
        (None, Some(_)) => format!("{} runs on {node}. commgraph steered it when it was created.", pod.name),
        (None, None) => format!("{} runs on {node}.", pod.name),
    }
}

/// The workload's last moves, newest first.
fn moves(cluster: &ClusterState, workload: &ObjectRef) -> Vec<String> {
    let mut moves: Vec<_> =
        cluster.migrations.within(&workload.namespace).filter(|it| it.spec.workload == *workload).collect();
    if moves.is_empty() {
        return vec![format!("There is no record of a recent move of {workload}.")];
    }
    moves.sort_by_key(|migration| migration.creation_timestamp());
    moves.iter().rev().take(SHOWN).map(|migration| MigrationExplanation::of(migration).sentences.join(" ")).collect()
}
