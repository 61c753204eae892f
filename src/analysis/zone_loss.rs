//! What the loss of the fullest zone would cost, which a floor below the default lets a plan make worse.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use crate::{
    api::{object_ref::ObjectRef, safety::Safety},
    format::{count, percent},
    partition::model::NodeId,
    snapshot::Snapshot,
};

#[derive(Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ZoneLoss {
    /// The zone with the most selected pods, their number, and their share of all.
    zone: String,
    pods: usize,
    percent: f64,
    /// How many workloads of several replicas have at least half of them there.
    halved_workloads: usize,
}

impl ZoneLoss {
    /// `None` unless `safety.minZones` is lower than both its default and the number of zones.
    pub fn new(snapshot: &Snapshot, placement: &[NodeId]) -> Option<Self> {
        let zones: BTreeSet<_> = snapshot.cluster.nodes.iter().filter_map(|node| node.zone()).collect();
        let floor = snapshot.graph.spec.safety.min_zones;
        if floor >= Safety::default().min_zones || floor.unsigned_abs() as usize >= zones.len() {
            return None;
        }
        let (mut in_zones, mut replicas) = (BTreeMap::<_, BTreeMap<&ObjectRef, usize>>::new(), BTreeMap::new());
        for (candidate, &node) in snapshot.candidates.iter().zip(placement).filter(|(it, _)| it.selected) {
            *replicas.entry(&candidate.workload).or_insert(0) += 1;
            if let Some(zone) = snapshot.node(node).zone() {
                *in_zones.entry(zone).or_default().entry(&candidate.workload).or_default() += 1;
            }
        }
        let (zone, lost) = in_zones.iter().rev().max_by_key(|(_, lost)| lost.values().sum::<usize>())?;
        let pods: usize = lost.values().sum();
        Some(Self {
            zone: zone.to_string(),
            pods,
            percent: percent(pods as f64 / replicas.values().sum::<usize>() as f64),
            halved_workloads: lost.iter().filter(|&(it, lost)| (2..=2 * lost).contains(&replicas[it])).count(),
        })
    }

    /// Compares the loss now with that after the plan.
    pub fn sentences(&self, planned: &Self, min_zones: i32) -> String {
        format!(
            "With safety.minZones at {min_zones}, losing the fullest zone would now take {}. After the plan it would take {}.",
            self.words(),
            planned.words()
        )
    }

    fn words(&self) -> String {
        let (pods, workloads) = (count(self.pods, "pod"), count(self.halved_workloads, "workload"));
        format!("{pods} in {} ({}% of all), and half or more of the replicas of {workloads}", self.zone, self.percent)
    }
}
