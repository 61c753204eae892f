//! Forms a placement afresh: coarsens the graph by size-constrained label propagation, and packs what results.
//!
//! Annealing gathers a large team one pod at a time, which takes too long on a large cluster. This finds whole teams in
//! time linear in the edges. It moves only workloads of one pod, and knows sizes only as counts of pods.

use rand::{Rng, seq::SliceRandom};
use rustc_hash::FxHashMap;

use crate::partition::{
    graph::Overlap,
    lists::Lists,
    model::{NodeId, PartId, PodId},
    partitioned_graph::PartitionedGraph,
};

/// Label propagation has all but settled after this many sweeps.
const SWEEPS: usize = 5;
/// The modularity's resolution. Above 1 it keeps apart the teams that only noise joins.
const RESOLUTION: f64 = 4.0;
/// A team with more than this share of its pods at home in one part has the first claim on that part.
const SETTLED: f64 = 0.7;

/// A graph whose vertices are sets of pods.
struct Level {
    edges: Lists<(usize, f64)>,
    sizes: Vec<usize>,
    /// The weight of all the edges of a vertex's pods, within the vertex too.
    volumes: Vec<f64>,
}

/// `None` if most of the pods that talk are replicas.
pub(super) fn placement(
    partition: &PartitionedGraph<'_>,
    home: &[NodeId],
    random: &mut impl Rng,
) -> Option<Vec<NodeId>> {
    let (problem, graph) = (partition.problem, &partition.graph);
    let is_free = |&pod: &PodId| problem.is_movable(pod) && !partition.occupancy().is_closed(partition.part(pod));
    let is_sole = |&pod: &PodId| graph.sizes[partition.workload(pod).index()] == 1;
    let pods: Vec<PodId> = problem.pod_ids().filter(is_free).filter(is_sole).collect();
    if 2 * pods.len() <= problem.pod_ids().filter(is_free).count() {
        return None;
    }
    let mut vertices = vec![None; problem.workloads.len()];
    pods.iter().enumerate().for_each(|(vertex, &pod)| vertices[partition.workload(pod).index()] = Some(vertex));
    let edges = pods.iter().enumerate().flat_map(|(vertex, &pod)| {
        let even = graph.edges(partition.workload(pod)).iter().filter(|edge| edge.overlap == Overlap::Product);
        even.filter_map(|edge| Some((vertices[edge.other.index()]?, edge.weight))).map(move |edge| (vertex, edge))
    });
    let edges = Lists::new(pods.len(), edges);
    let volumes = (0..pods.len()).map(|vertex| edges[vertex].iter().map(|(_, weight)| weight).sum()).collect();
    let mut level = Level { edges, sizes: vec![1; pods.len()], volumes };

    let mut spare: Vec<i64> =
        (0..problem.parts.len()).map(|part| partition.occupancy().spare(PartId::at(part))).collect();
    pods.iter().for_each(|&pod| spare[partition.part(pod).index()] += 1);
    let largest = usize::try_from(spare.iter().copied().max()?).ok()?;
    let mut teams: Vec<usize> = (0..pods.len()).collect();
    while let Some((labels, coarser)) = level.coarsen(largest, random) {
        teams.iter_mut().for_each(|team| *team = labels[*team]);
        level = coarser;
    }
    let members = Lists::new(level.sizes.len(), teams.into_iter().zip(pods));
    Some(pack(partition, home, (0..level.sizes.len()).map(|team| &members[team]).collect(), spare))
}

/// Each team goes where most of it is at `home`, or else where there is most room: the settled first, and then by size.
fn pack(
    partition: &PartitionedGraph<'_>,
    home: &[NodeId],
    mut teams: Vec<&[PodId]>,
    mut spare: Vec<i64>,
) -> Vec<NodeId> {
    let mut placement = partition.occupancy().placement().to_vec();
    let home_of = |pod: PodId| partition.problem.part_of(home[pod.index()]);
    let is_settled = |team: &[PodId]| {
        let mut homes: Vec<PartId> = team.iter().map(|&pod| home_of(pod)).collect();
        homes.sort_unstable();
        let most = homes.chunk_by(|a, b| a == b).map(<[_]>::len).max();
        team.len() > 1 && most.unwrap_or(0) as f64 > SETTLED * team.len() as f64
    };
    teams.sort_by_cached_key(|team| std::cmp::Reverse((is_settled(team), team.len())));
    let mut present: FxHashMap<PartId, usize> = FxHashMap::default();
    for mut team in teams {
        while !team.is_empty() {
            present.clear();
            team.iter().for_each(|&pod| *present.entry(home_of(pod)).or_default() += 1);
            let fitting = present.iter().filter(|(part, _)| spare[part.index()] >= team.len() as i64);
            let best = fitting.max_by_key(|&(part, pods)| (pods, spare[part.index()], part)).map(|(part, _)| *part);
            let part = best.or_else(|| (0..spare.len()).max_by_key(|&part| spare[part]).map(PartId::at));
            let Some(part) = part.filter(|part| spare[part.index()] > 0) else { return placement };
            let (placed, rest) = team.split_at(team.len().min(spare[part.index()] as usize));
            for &pod in placed.iter().filter(|&&pod| partition.part(pod) != part) {
                partition.nodes_from(part, pod.index()).take(1).for_each(|node| placement[pod.index()] = node);
            }
            spare[part.index()] -= placed.len() as i64;
            team = rest;
        }
    }
    placement
}

impl Level {
    /// Each vertex's number in a coarser graph, and that graph. `None` if nothing merges.
    fn coarsen(&self, largest: usize, random: &mut impl Rng) -> Option<(Vec<usize>, Self)> {
        let (mut labels, mut numbers, mut count) = (self.labels(largest, random), vec![None; self.sizes.len()], 0);
        for label in &mut labels {
            *label = *numbers[*label].get_or_insert(count);
            count = count.max(*label + 1);
        }
        if count == labels.len() {
            return None;
        }
        let (mut sizes, mut volumes, mut edges) = (vec![0; count], vec![0.0; count], Vec::new());
        for (vertex, &label) in labels.iter().enumerate() {
            sizes[label] += self.sizes[vertex];
            volumes[label] += self.volumes[vertex];
            let outer = self.edges[vertex].iter().filter(|(other, _)| labels[*other] != label);
            edges.extend(outer.map(|&(other, weight)| (label, (labels[other], weight))));
        }
        Some((labels, Self { edges: Lists::new(count, edges.into_iter()), sizes, volumes }))
    }

    /// Moves each vertex in turn to the neighbouring label that raises the modularity most, and has room.
    fn labels(&self, largest: usize, random: &mut impl Rng) -> Vec<usize> {
        let (mut sizes, mut volumes) = (self.sizes.clone(), self.volumes.clone());
        let (mut labels, all): (Vec<usize>, f64) = ((0..sizes.len()).collect(), volumes.iter().sum());
        let (mut order, mut ties, mut touched) = (labels.clone(), vec![0.0; sizes.len()], Vec::new());
        order.shuffle(random);
        for &vertex in order.iter().cycle().take(SWEEPS * order.len()) {
            let (own, size, volume) = (labels[vertex], self.sizes[vertex], self.volumes[vertex]);
            (sizes[own], volumes[own]) = (sizes[own] - size, volumes[own] - volume);
            for &(other, weight) in &self.edges[vertex] {
                touched.extend((ties[labels[other]] == 0.0).then_some(labels[other]));
                ties[labels[other]] += weight;
            }
            let gain = |label: usize| ties[label] - RESOLUTION * volume * volumes[label] / all;
            let fitting = touched.iter().copied().filter(|&label| sizes[label] + size <= largest);
            let best = fitting.fold(own, |best, label| if gain(label) > gain(best) { label } else { best });
            touched.drain(..).for_each(|label| ties[label] = 0.0);
            (labels[vertex], sizes[best], volumes[best]) = (best, sizes[best] + size, volumes[best] + volume);
        }
        labels
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::partition::{graph::Graph, tests::fixture::TestCluster};

    #[test]
    fn a_settled_team_keeps_its_home_against_a_larger_one_that_is_scattered() {
        let homes = [0, 0, 0, 0, 0, 1, 2];
        let cluster = homes
            .iter()
            .enumerate()
            .fold(TestCluster::new(3, 4), |it, (pod, &node)| it.with(&pod.to_string(), &[node]));
        let mut partition =
            PartitionedGraph::new(&cluster.problem, &cluster.placement, Graph::new(&cluster.problem, &[]));
        partition.reset(&[2, 2, 2, 0, 0, 1, 2].map(NodeId));
        let pods: Vec<_> = cluster.problem.pod_ids().collect();
        let packed = pack(&partition, &cluster.placement, vec![&pods[3..], &pods[..3]], vec![5; 3]);
        assert_eq!(packed, [0, 0, 0, 2, 2, 2, 2].map(NodeId));
    }
}
