//! Keeps what a graph has learnt in a ConfigMap, so that an upgrade or a change of leader does not forget the traffic.
//!
//! The ConfigMap is in the operator's namespace, and is owned by its CommGraph. It holds one gzipped JSON document.

use std::{io::Read, time::Duration};

use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::{ByteString, api::core::v1::ConfigMap};
use kube::{
    Api, Resource, ResourceExt,
    api::{ObjectMeta, Patch, PatchParams},
    runtime::events::EventType,
};
use serde::{Deserialize, Serialize};

use crate::{
    api::{
        comm_graph::{AlgorithmName, CommGraph, CommGraphSpec, Metric, Topology},
        keys,
        object_ref::ObjectRef,
    },
    cluster::{
        api_call::{CallError, call},
        cache::state::ClusterState,
    },
    controller::context::{Context, compute},
    format::excerpt,
    partition::checkpoint::Learnt,
    traffic::observation::{End, Flow, PodAt},
};

/// Raise it whenever a field changes its meaning, as the sums do when a half-life changes.
const VERSION: u32 = 1;
const KEY: &str = "checkpoint.json.gz";
/// A ConfigMap holds at most 1 MiB.
const MAX_BYTES: usize = 900 << 10;
const MAX_UNPACKED_BYTES: u64 = 16 << 20;
/// Older traffic says too little of today's.
const MAX_AGE: SignedDuration = SignedDuration::from_hours(24);

#[derive(Serialize, Deserialize)]
struct Document {
    version: u32,
    written: Timestamp,
    algorithm: AlgorithmName,
    metric: Metric,
    topology: Topology,
    learnt: Learnt,
}

/// Why a graph starts afresh. Each follows "its checkpoint".
#[derive(Debug, thiserror::Error)]
enum Unusable {
    #[error("is missing")]
    Missing,
    #[error("cannot be read: {0}")]
    Forbidden(String),
    #[error("is damaged: {}", excerpt(.0, 200))]
    Damaged(String),
    #[error("has the format {0}, and this release reads {VERSION}")]
    Version(u32),
    #[error("is more than a day old")]
    Old,
    #[error("was made for another algorithm, metric or topology")]
    OtherSettings,
}

pub struct Checkpoints {
    pub config_maps: Api<ConfigMap>,
    /// The installation's name, with which each ConfigMap's begins.
    pub prefix: String,
    pub interval: Duration,
}

impl Checkpoints {
    /// What the last leader had learnt. It fails only where trying again may help.
    pub async fn load(&self, context: &Context, graph: &CommGraph) -> Result<Option<Learnt>, CallError> {
        // A graph that has never been counted has nothing to lose.
        if graph.status.as_ref().is_none_or(|status| status.costs.is_none()) {
            return Ok(None);
        }
        let decoded = match call("read a checkpoint", self.config_maps.get_opt(&self.name(graph))).await {
            Ok(found) => match found.and_then(|found| found.binary_data?.remove(KEY)) {
                Some(bytes) => tokio::task::block_in_place(|| decode(&bytes.0, &graph.spec, Timestamp::now())),
                None => Err(Unusable::Missing),
            },
            Err(error) => Err(Unusable::Forbidden(error.refusal().map(str::to_owned).ok_or(error)?)),
        };
        let (kind, reason, note) = match &decoded {
            Ok(_) => (EventType::Normal, "CheckpointRestored", "Carrying on from the traffic learnt so far".to_owned()),
            Err(why) => {
                let is_fault = matches!(why, Unusable::Forbidden(_) | Unusable::Damaged(_));
                let kind = if is_fault { EventType::Warning } else { EventType::Normal };
                (kind, "CheckpointNotRestored", format!("The traffic is learnt afresh, as its checkpoint {why}"))
            }
        };
        tracing::info!(graph = graph.name_any(), "{note}");
        context.events.graph_changed(graph, kind, reason, &note);
        Ok(decoded.ok())
    }

    pub async fn save(&self, context: &Context, graph: &CommGraph, learnt: Learnt) -> Result<(), CallError> {
        let CommGraphSpec { algorithm, metric, topology, .. } = graph.spec;
        let document = Document { version: VERSION, written: Timestamp::now(), algorithm, metric, topology, learnt };
        let Some(bytes) = compute(|| encode(document, MAX_BYTES)).await else {
            tracing::warn!(graph = graph.name_any(), "the graph has too many pods for a checkpoint");
            return Ok(());
        };
        let metadata = ObjectMeta {
            name: Some(self.name(graph)),
            labels: Some([(keys::GRAPH_UID.to_owned(), graph.uid().unwrap_or_default())].into()),
            owner_references: graph.owner_ref(&()).map(|owner| vec![owner]),
            ..ObjectMeta::default()
        };
        let binary_data = Some([(KEY.to_owned(), ByteString(bytes))].into());
        let patch = Patch::Apply(ConfigMap { metadata, binary_data, ..ConfigMap::default() });
        let params = PatchParams::apply(keys::FIELD_MANAGER).force();
        context.confirm_lease().await?;
        call("write a checkpoint", self.config_maps.patch_metadata(&self.name(graph), &params, &patch)).await.map(drop)
    }

    fn name(&self, graph: &CommGraph) -> String {
        format!("{}-checkpoint-{}", self.prefix, graph.uid().unwrap_or_default())
    }
}

/// One flow for each link, from which to know again who calls whom.
pub fn flows(learnt: &Learnt, cluster: &ClusterState) -> Vec<Flow> {
    let end = |name: &str| {
        let named: ObjectRef = name.parse().ok()?;
        // A member goes by its own name.
        let Some(pod) = cluster.pods.get(&named.namespace, &named.name).filter(|_| named.is_pod()) else {
            return Some(End { workload: named, pod: None });
        };
        let workload = cluster.workload_of(pod);
        let pod = pod.node.clone().map(|node| PodAt { name: named.name, node, is_member: !workload.is_pod() });
        Some(End { workload, pod })
    };
    learnt.ends().filter_map(|(from, to)| Some(Flow { from: end(from)?, to: end(to)?, count: 1.0 })).collect()
}

/// Leaves out the lightest links until the rest fit in `most` bytes.
fn encode(mut document: Document, most: usize) -> Option<Vec<u8>> {
    loop {
        let (text, mut packer) =
            (serde_json::to_vec(&document).ok()?, GzEncoder::new(Vec::new(), Compression::default()));
        std::io::Write::write_all(&mut packer, &text).ok()?;
        let bytes = packer.finish().ok()?;
        if bytes.len() <= most {
            return Some(bytes);
        }
        document.learnt.halve().then_some(())?;
    }
}

fn decode(bytes: &[u8], spec: &CommGraphSpec, now: Timestamp) -> Result<Learnt, Unusable> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let damaged = |error: &dyn std::error::Error| Unusable::Damaged(error.to_string());
    let mut text = Vec::new();
    GzDecoder::new(bytes).take(MAX_UNPACKED_BYTES).read_to_end(&mut text).map_err(|error| damaged(&error))?;
    let Versioned { version } = serde_json::from_slice(&text).map_err(|error| damaged(&error))?;
    if version != VERSION {
        return Err(Unusable::Version(version));
    }
    let document: Document = serde_json::from_slice(&text).map_err(|error| damaged(&error))?;
    if !document.learnt.is_sound() {
        Err(Unusable::Damaged("it has a position or an amount that is out of range".to_owned()))
    } else if now.duration_since(document.written) > MAX_AGE {
        Err(Unusable::Old)
    } else if (document.algorithm, document.metric, document.topology) != (spec.algorithm, spec.metric, spec.topology) {
        Err(Unusable::OtherSettings)
    } else {
        Ok(document.learnt)
    }
}

#[cfg(test)]
mod tests;
