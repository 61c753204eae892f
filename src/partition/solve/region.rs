//! Chooses a few nodes whose pods have much to do with each other.

use rand::{Rng, RngExt, seq::IndexedRandom};

use super::state::SearchState;
use crate::partition::model::{NodeId, PodId};

/// The most nodes in a region.
const MOST_NODES: usize = 6;
/// How many draws may fail to find a new node, for each that is wanted.
const DRAWS: usize = 64;
/// How often a region grows by any node at all, and by one that a pod came from. Otherwise it is by a partner's.
const ANY: f64 = 0.05;
const HOME: f64 = 0.1;

/// Confines the search to a region around one of `focus`. Returns the pods in it that talk.
pub(super) fn choose(state: &mut SearchState<'_, '_>, focus: &[PodId], random: &mut impl Rng) -> Vec<PodId> {
    let size = random.random_range(2..=MOST_NODES);
    let mut nodes: Vec<_> = focus.choose(random).map(|&pod| state.partition.node(pod)).into_iter().collect();
    for _ in 0..DRAWS * size {
        let Some(&node) = nodes.choose(random).filter(|_| nodes.len() < size) else { break };
        nodes.extend(neighbour(state, node, random).filter(|node| !nodes.contains(node)));
    }
    let residents = nodes.iter().flat_map(|&node| state.residents(node)).copied();
    let pods = residents.filter(|&pod| state.strength(pod) > 0.0).collect();
    state.region = nodes;
    pods
}

fn neighbour(state: &SearchState<'_, '_>, node: NodeId, random: &mut impl Rng) -> Option<NodeId> {
    let (partition, pod) = (&*state.partition, state.resident(node, random)?);
    match random.random::<f64>() {
        draw if draw < ANY * k!("RANY", 1.0) => Some(NodeId::at(random.random_range(0..partition.problem.nodes.len()))),
        draw if draw < (ANY + HOME) * k!("RANY", 1.0) => {
            partition.nodes_from(state.home(pod, random)?, pod.index()).next()
        }
        _ => state.partner(pod, random).map(|partner| partition.node(partner)),
    }
}
