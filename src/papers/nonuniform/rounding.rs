//! Rounds the relaxation: orthogonal separators are thrown into bins in layers, and the bottom layers of a full bin are
//! thrown again (section 2).
//!
//! The paper takes its separators from Chlamtac, Makarychev and Makarychev, who need an embedding of ℓ₂² into ℓ₂. These
//! keep their normalisation, under which 1 − ⟨ū, v̄⟩ / max(‖ū‖², ‖v̄‖²) is a metric, and carve random balls from that
//! metric directly. The three properties of Theorem 5.1 hold, with δ = 0 and a distortion of O(log n / ε).

use std::collections::VecDeque;

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{Rng, RngExt, SeedableRng};

use super::bins::{Bins, Kind};
use super::relaxation::Solution;
use crate::papers::instance::cut;
use crate::partition::model::NodeId;

/// One rounding is good only in expectation, and costs little beside the relaxation.
const ROUNDINGS: usize = 200;

/// Of many roundings, the one whose fullest node is least past 1 + ε, and then the one that cuts least.
pub(super) fn best(bins: &Bins, solution: &Solution, edges: &[([usize; 2], f64)], seed: u64) -> Vec<NodeId> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let rounding = |_| {
        let placement = round(bins, solution, &mut random);
        let fullest = bins.fills(&placement).into_iter().flatten().fold(1.0 + bins.epsilon, f64::max);
        // Sums of the same weights in another order must tie.
        ((fullest * 1e6).round(), cut(edges, &placement), placement)
    };
    let best = (0..ROUNDINGS).map(rounding).min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
    best.map(|(_, _, placement)| placement).unwrap_or_default()
}

pub(super) fn round(bins: &Bins, solution: &Solution, random: &mut impl Rng) -> Vec<NodeId> {
    let mut placement = vec![None; bins.pods];
    let mut layers = vec![VecDeque::new(); bins.kind_of.len()];
    while placement.contains(&None) {
        let node = random.random_range(0..layers.len());
        let (index, layers) = (bins.kind_of[node], &mut layers[node]);
        let mut layer = separator(bins, solution, index, random);
        layer.retain(|&pod| placement[pod].is_none());
        if layer.is_empty() {
            continue;
        }
        layer.iter().for_each(|&pod| placement[pod] = Some(NodeId::at(node)));
        layers.push_back(layer);
        while measure(&bins.kinds[index], layers.iter().flatten()) > 5.0 * (1.0 + bins.epsilon) {
            layers.pop_front().into_iter().flatten().for_each(|pod| placement[pod] = None);
        }
    }
    placement.into_iter().flatten().collect()
}

/// μ/ρ of section 4: each pod counts with its largest weight, and a bin holds d.
pub(super) fn measure<'a>(kind: &Kind, pods: impl Iterator<Item = &'a usize>) -> f64 {
    let largest = |&pod: &usize| kind.weights.iter().map(|weights| weights[pod]).fold(0.0, f64::max);
    pods.map(largest).sum::<f64>() / kind.weights.len() as f64
}

/// A set that holds each pod u with probability ‖ū‖²/n. By the spreading constraints it weighs at most 1 + ε bins.
pub(super) fn separator(bins: &Bins, solution: &Solution, kind: usize, random: &mut impl Rng) -> Vec<usize> {
    let product = |u, v| solution.product(kind, u, v);
    let (centre, length) = (random.random_range(0..bins.pods), random.random::<f64>());
    let radius = random.random_range(0.5..1.0) * bins.epsilon / (1.0 + bins.epsilon);
    let is_near = |u, v| u == v || product(u, v) >= (1.0 - radius) * product(u, u).max(product(v, v));
    let mut ball: Vec<_> = (0..bins.pods).filter(|&pod| product(pod, pod) > length && is_near(centre, pod)).collect();
    if !ball.is_empty() {
        // Each pod belongs to the first centre near it, in a random order.
        let mut centres: Vec<_> = (0..bins.pods).collect();
        centres.shuffle(random);
        ball.retain(|&pod| centres.iter().find(|&&other| is_near(other, pod)) == Some(&centre));
    }
    ball
}
