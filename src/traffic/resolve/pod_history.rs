//! Remembers the pods that have lately gone, since counters go on naming them for a while.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use rustc_hash::FxHashSet;

use crate::traffic::inventory::{Inventory, PodInfo};

/// How long a pod is remembered after it was first missed.
const RETENTION: SignedDuration = SignedDuration::from_mins(10);

/// The most pods remembered, whatever the churn.
const MAX_GONE: usize = 5_000;

/// The pods of the last round, and those that went before it.
#[derive(Default)]
pub struct PodHistory {
    present: Arc<Inventory>,
    /// Oldest first, each with the round that first missed it.
    gone: Vec<(PodInfo, Timestamp)>,
    arrived: FxHashSet<Arc<str>>,
}

impl PodHistory {
    /// Takes in the inventory of the round that starts `now`.
    pub fn advance(&mut self, inventory: &Arc<Inventory>, now: Timestamp) {
        let before = &std::mem::replace(&mut self.present, inventory.clone()).pods;
        let addressed: FxHashSet<&str> =
            before.iter().filter(|it| !it.addresses.is_empty()).map(|it| &*it.uid).collect();
        let arrived = inventory.pods.iter().filter(|pod| !addressed.contains(&*pod.uid));
        self.arrived = arrived.map(|pod| pod.uid.clone()).collect();

        let live: FxHashSet<&str> = inventory.pods.iter().map(|pod| &*pod.uid).collect();
        self.gone.retain(|(pod, missed)| now.duration_since(*missed) < RETENTION && !live.contains(&*pod.uid));
        self.gone.extend(before.iter().filter(|pod| !live.contains(&*pod.uid)).map(|pod| (pod.clone(), now)));
        self.gone.drain(..self.gone.len().saturating_sub(MAX_GONE));
    }

    /// The pods that have lately gone, each with the round that first missed it.
    pub fn gone(&self) -> &[(PodInfo, Timestamp)] {
        &self.gone
    }

    /// Whether the last round did not have `pod`, or had it with no address.
    pub fn has_arrived(&self, pod: &PodInfo) -> bool {
        self.arrived.contains(&pod.uid)
    }
}
