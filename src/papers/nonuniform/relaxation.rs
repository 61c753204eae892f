//! The semidefinite program (1) to (6), solved by Clarabel.
//!
//! No constraint relates the vectors of two bins, so each bin has a Gram matrix of its own. And the program is convex, so
//! like bins can share one: the mean of theirs is as good.

use std::f64::consts::SQRT_2;

use clarabel::{
    algebra::CscMatrix,
    solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT},
};

use super::bins::Bins;
use crate::papers::instance::Refusal;

/// The solver's error, as a share of all the traffic, when it converges and when it only nearly does. It is taken off the
/// value, so that the value stays a lower bound.
const ERRORS: [f64; 2] = [1e-7, 1e-4];

/// The vectors, known by their inner products.
#[derive(Debug)]
pub(super) struct Solution {
    pub value: f64,
    pods: usize,
    products: Vec<f64>,
}

/// Rows of `Ax + s = b`, where `s` lies in a cone.
#[derive(Default)]
struct Constraints {
    rows: Vec<usize>,
    columns: Vec<usize>,
    values: Vec<f64>,
    bounds: Vec<f64>,
}

impl Solution {
    /// ⟨ū, v̄⟩ in a bin of this kind.
    pub fn product(&self, kind: usize, u: usize, v: usize) -> f64 {
        self.products[variable(self.pods, kind, u, v)]
    }
}

impl Constraints {
    fn push(&mut self, criteria: impl IntoIterator<Item = (usize, f64)>, bound: f64) {
        for (column, value) in criteria {
            self.rows.push(self.bounds.len());
            self.columns.push(column);
            self.values.push(value);
        }
        self.bounds.push(bound);
    }
}

/// Upper triangles by columns, one after another, which is the order of the solver's cones.
fn variable(pods: usize, kind: usize, u: usize, v: usize) -> usize {
    kind * pods * (pods + 1) / 2 + u.max(v) * (u.max(v) + 1) / 2 + u.min(v)
}

pub(super) fn solve(bins: &Bins, edges: &[([usize; 2], f64)]) -> Result<Solution, Refusal> {
    let traffic = edges.iter().map(|(_, weight)| weight).sum::<f64>().max(1.0);
    let size = variable(bins.pods, bins.kinds.len(), 0, 0);
    let mut objective = vec![0.0; size];
    for (index, kind) in bins.kinds.iter().enumerate() {
        for &([u, v], weight) in edges {
            for (a, b, factor) in [(u, u, 0.5), (v, v, 0.5), (u, v, -1.0)] {
                objective[variable(bins.pods, index, a, b)] += factor * kind.nodes.len() as f64 * weight / traffic;
            }
        }
    }
    let (rows, cones) = constraints(bins);
    let matrix = CscMatrix::new_from_triplets(rows.bounds.len(), size, rows.rows, rows.columns, rows.values);
    let settings =
        DefaultSettings { verbose: false, chordal_decomposition_enable: false, ..DefaultSettings::default() };
    let mut solver =
        DefaultSolver::new(&CscMatrix::zeros((size, size)), &objective, &matrix, &rows.bounds, &cones, settings)
            .map_err(|error| Refusal::Solver(error.to_string()))?;
    solver.solve();
    let error = match solver.solution.status {
        SolverStatus::Solved => ERRORS[0],
        SolverStatus::AlmostSolved => ERRORS[1],
        SolverStatus::PrimalInfeasible | SolverStatus::AlmostPrimalInfeasible => return Err(Refusal::Infeasible),
        status => return Err(Refusal::Solver(status.to_string())),
    };
    let value = (solver.solution.obj_val_dual - error).max(0.0) * traffic;
    Ok(Solution { value, pods: bins.pods, products: solver.solution.x })
}

fn constraints(bins: &Bins) -> (Constraints, Vec<SupportedConeT<f64>>) {
    let (pods, mut rows) = (bins.pods, Constraints::default());
    for u in 0..pods {
        // (6)
        let kinds = bins.kinds.iter().enumerate();
        rows.push(kinds.map(|(index, kind)| (variable(pods, index, u, u), kind.nodes.len() as f64)), 1.0);
    }
    for (index, kind) in bins.kinds.iter().enumerate() {
        let at = |u, v| variable(pods, index, u, v);
        kind.weights.iter().for_each(|weights| spreading(&mut rows, weights, at));
        triangles(&mut rows, pods, at);
    }
    let mut cones = vec![SupportedConeT::ZeroConeT(pods), SupportedConeT::NonnegativeConeT(rows.bounds.len() - pods)];
    for index in 0..bins.kinds.len() {
        for (u, v) in (0..pods).flat_map(|v| (0..=v).map(move |u| (u, v))) {
            rows.push([(variable(pods, index, u, v), if u == v { -1.0 } else { -SQRT_2 })], 0.0);
        }
        cones.push(SupportedConeT::PSDTriangleConeT(pods));
    }
    (rows, cones)
}

/// (2) and (3), for one dimension.
fn spreading(rows: &mut Constraints, weights: &[f64], at: impl Fn(usize, usize) -> usize) {
    let pods = 0..weights.len();
    rows.push(pods.clone().map(|u| (at(u, u), weights[u])), 1.0);
    for u in pods.clone() {
        rows.push(pods.clone().map(|v| (at(u, v), weights[v] - f64::from(u == v))), 0.0);
    }
}

/// (4) and (5).
fn triangles(rows: &mut Constraints, pods: usize, at: impl Fn(usize, usize) -> usize) {
    for (u, w) in (0..pods).flat_map(|w| (0..w).map(move |u| (u, w))) {
        rows.push([(at(u, w), -1.0)], 0.0);
        rows.push([(at(u, w), 1.0), (at(u, u), -1.0)], 0.0);
        rows.push([(at(u, w), 1.0), (at(w, w), -1.0)], 0.0);
        for v in (0..pods).filter(|&v| v != u && v != w) {
            rows.push([(at(u, v), 1.0), (at(v, w), 1.0), (at(u, w), -1.0), (at(v, v), -1.0)], 0.0);
        }
    }
}
