use rand::RngExt;

use super::bins::Bins;
use super::*;
use crate::papers::instance::{cut, edges};
use crate::papers::testing::{Case, placements};
use crate::partition::model::{Shape, ShapeId, WorkloadId};

/// Six pods with CPU and memory, on three nodes that differ and have a little more of each than they start with.
fn unequal(seed: u64) -> Case {
    let mut case = Case::new(seed, 3, 2, 0.25, 1.0);
    case.problem.shapes.clear();
    case.problem.parts[0].share = 3;
    case.problem.nodes.iter_mut().for_each(|node| node.available = vec![2, 2]);
    for (pod, node) in case.start.iter().enumerate() {
        let requests: Vec<_> = (0..2).map(|resource| (resource, case.random.random_range(1..6))).collect();
        requests.iter().for_each(|&(resource, amount)| case.problem.nodes[node.index()].available[resource] += amount);
        case.problem.shapes.push(Shape { requests, ..Shape::default() });
        case.problem.pods[pod].shape = ShapeId::at(pod);
    }
    case
}

#[test]
fn the_relaxation_never_exceeds_the_best_cut() {
    for seed in 0..8 {
        let mut case = if seed % 2 == 0 { unequal(seed) } else { Case::new(seed, 2, 3, 0.25, 1.0) };
        let rounds = [case.links(12, 20)];
        let (bins, edges) = (Bins::new(case.instance()).unwrap(), edges(&rounds[0]));
        let fits = |placement: &Vec<NodeId>| bins.fills(placement).iter().flatten().all(|&fill| fill <= 1.0 + 1e-9);
        let cuts = placements(6, bins.kind_of.len()).filter(fits).map(|placement| cut(&edges, &placement));
        let best = cuts.fold(f64::INFINITY, f64::min);
        let partition = solve(case.instance(), &rounds, seed).unwrap();
        assert!(best / 2.0 < partition.relaxation && partition.relaxation <= best, "{partition:?} against {best}");
    }
}

#[test]
fn teams_that_fit_are_found() {
    let case = Case::new(1, 3, 3, 0.25, 1.0);
    let link = |pod| Link { from: WorkloadId(pod), to: WorkloadId(pod / 3 * 3 + (pod + 1) % 3), count: 5.0 };
    let partition = solve(case.instance(), &[(0..9).map(link).collect()], 1).unwrap();
    assert_eq!((partition.cut, partition.relaxation), (0.0, 0.0));
    assert_eq!(partition.fills, [[1.0]; 3]);
}

#[test]
fn a_separator_fits_its_bin_and_holds_a_pod_as_often_as_its_vector_is_long() {
    let mut case = unequal(3);
    let (edges, bins) = (edges(&case.links(12, 20)), Bins::new(case.instance()).unwrap());
    let solution = relaxation::solve(&bins, &edges).unwrap();
    let mut draws = [0.0; 6];
    for _ in 0..12_000 {
        let set = rounding::separator(&bins, &solution, 0, &mut case.random);
        assert!(bins.kinds[0].weights.iter().all(|weights| set.iter().map(|&pod| weights[pod]).sum::<f64>() < 1.2501));
        set.into_iter().for_each(|pod| draws[pod] += 6.0 / 12_000.0);
    }
    assert!((0..6).all(|pod| (draws[pod] - solution.product(0, pod, pod)).abs() < 0.06), "{draws:?}");
}

#[test]
fn a_full_bin_sheds_its_bottom_layers() {
    // Thrown at random onto as many nodes, about one rounding in twenty would put six pods on one.
    let mut case = Case::new(1, 12, 1, 0.01, 1.0);
    let bins = Bins::new(case.instance()).unwrap();
    let solution = relaxation::solve(&bins, &[]).unwrap();
    let fullest =
        |_| bins.fills(&rounding::round(&bins, &solution, &mut case.random)).concat().into_iter().fold(0.0, f64::max);
    assert_eq!((0..300).map(fullest).fold(0.0, f64::max), 5.0);
}

#[test]
fn a_bin_is_measured_by_each_pod_s_largest_weight() {
    // Each pod takes all the CPU of a node, and only a tenth of its share of pods, so d = 2.
    let mut case = Case::new(1, 24, 1, 0.01, 1.0);
    case.problem.parts.iter_mut().for_each(|part| part.share = 10);
    case.problem.nodes.iter_mut().for_each(|node| node.available = vec![1]);
    case.problem.shapes[0].requests = vec![(0, 1)];
    let kind = &Bins::new(case.instance()).unwrap().kinds[0];
    let pods: Vec<usize> = (0..10).collect();
    assert_eq!(rounding::measure(kind, pods.iter()), 5.0);
}

#[test]
fn pods_that_cannot_fit_are_refused() {
    let mut case = unequal(1);
    case.problem.nodes.iter_mut().for_each(|node| node.available[1] = 1);
    assert_eq!(solve(case.instance(), &[], 1).unwrap_err(), Refusal::Infeasible);
}
