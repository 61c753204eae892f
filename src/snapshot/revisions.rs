//! How often each workload rolls out, as far as its ReplicaSets show.

use std::{cmp::Reverse, collections::HashMap, time::Duration};

use jiff::{SignedDuration, Timestamp};

use crate::{api::object_ref::ObjectRef, cluster::cache::state::ClusterState};

/// A rollout that has created no pod for this long is stuck or paused, and its old pods are taken to stay.
pub const STALLED: SignedDuration = SignedDuration::from_mins(2);
/// A workload is judged by its latest ReplicaSets, if it has at least the first number of them.
const REVISIONS: [usize; 2] = [3, 6];

/// The mean time between the recent rollouts of each Deployment or Rollout that has had enough. The time since the last
/// one counts too, so the mean grows once they stop.
pub fn rollout_intervals(cluster: &ClusterState, now: Timestamp) -> HashMap<&ObjectRef, Duration> {
    let mut created: HashMap<&ObjectRef, Vec<Timestamp>> = HashMap::new();
    for revision in cluster.replica_sets.iter() {
        if let Some(owner) = &revision.owner {
            created.entry(&owner.object).or_default().extend(revision.created);
        }
    }
    let mean = |(workload, mut times): (_, Vec<Timestamp>)| {
        times.sort_by_key(|&time| Reverse(time));
        times.truncate(REVISIONS[1]);
        let oldest = times.last().filter(|_| times.len() >= REVISIONS[0])?;
        Some((workload, Duration::try_from(now.duration_since(*oldest)).ok()? / (times.len() - 1) as u32))
    };
    created.into_iter().filter_map(mean).collect()
}
