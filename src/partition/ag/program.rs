//! The integer program (1) of section 3.1: can the large components be given to parts within their signatures?
//!
//! The paper has a variable for each signature, and they are far too many to list. This is the equivalent arc-flow
//! program of Valério de Carvalho: a signature is a path from 0 to its part's limit, with an arc for each component.

use std::collections::{BTreeMap, BTreeSet};

use microlp::{ComparisonOp, Error, OptimizationDirection, Problem, SolveOptions, Variable};

/// The solver gives up on a program with more arcs than this, which takes a k in the hundreds,
const MAX_ARCS: usize = 4000;
/// or after this many nodes of branch and bound. Counts, unlike times, give the same answer in every run.
const MAX_NODES: u64 = 200;

/// The weights of a part's large components, in falling order.
pub(crate) type Signature = Vec<i64>;

/// A part, as the program sees it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Bin {
    /// The most that its signature may weigh.
    pub limit: i64,
    /// A signature that it should keep if it can. Keeping the most stays close to the last solution, as Lemma 10 needs.
    pub current: Option<Signature>,
}

/// Why there is no solution.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    Infeasible,
    GaveUp,
}

/// One step of a path. A weight of zero is space left empty.
struct Arc {
    tail: i64,
    head: i64,
    weight: i64,
    flow: Variable,
}

/// A solution: the flow on each arc, and how many bins of each kind keep their signature.
struct ArcFlow<'b> {
    arcs: Vec<Arc>,
    flows: Vec<i64>,
    kept: BTreeMap<&'b Bin, i64>,
}

/// A signature for each of `bins`, such that together they hold exactly `weights`.
pub(crate) fn solve(weights: &[i64], bins: &[Bin]) -> Result<Vec<Signature>, Failure> {
    let ArcFlow { arcs, mut flows, mut kept } = flow(weights, bins)?;
    let signature = |bin: &Bin| match kept.get_mut(bin) {
        Some(left) if *left > 0 => {
            *left -= 1;
            bin.current.clone()
        }
        _ => take_path(&arcs, &mut flows, bin.limit),
    };
    bins.iter().map(signature).collect::<Option<_>>().ok_or(Failure::GaveUp)
}

/// Whether there are such signatures. On thousands of parts, writing them out takes longer than finding out.
pub(super) fn verdict(weights: &[i64], bins: &[Bin]) -> Result<(), Failure> {
    if first_fit_decreasing(weights, bins) { Ok(()) } else { flow(weights, bins).map(drop) }
}

/// Whether filling each bin in turn with the heaviest weights that fit leaves none over.
fn first_fit_decreasing(weights: &[i64], bins: &[Bin]) -> bool {
    let mut left = count(weights.iter().copied());
    for mut space in bins.iter().map(|bin| bin.limit) {
        for (&weight, components) in left.iter_mut().rev() {
            let taken = (space / weight).min(i64::from(*components));
            space -= taken * weight;
            *components -= taken as i32;
        }
    }
    left.values().all(|&components| components == 0)
}

fn flow<'b>(weights: &[i64], bins: &'b [Bin]) -> Result<ArcFlow<'b>, Failure> {
    let widest = bins.iter().map(|bin| bin.limit).max().unwrap_or(0);
    let space: i64 = bins.iter().map(|bin| bin.limit).sum();
    if weights.iter().any(|&weight| weight > widest) || weights.iter().sum::<i64>() > space {
        return Err(Failure::Infeasible);
    }
    let mut program = Problem::new(OptimizationDirection::Maximize);
    let accept = count(weights.iter().copied());
    let arcs = arcs(&mut program, &accept, bins)?;
    let keepable =
        bins.iter().filter(|bin| bin.current.as_ref().is_some_and(|own| own.iter().sum::<i64>() <= bin.limit));
    let keeps: BTreeMap<_, _> =
        count(keepable).into_iter().map(|(bin, like)| (bin, program.add_integer_var(1.0, (0, like)))).collect();
    constrain(&mut program, &accept, bins, &arcs, &keeps);

    let mut options = SolveOptions::default();
    options.node_limit = Some(MAX_NODES);
    let solution = match program.solve_with(options) {
        Ok(outcome) => outcome.into_solution().map_err(|_| Failure::GaveUp)?,
        Err(Error::Infeasible) => return Err(Failure::Infeasible),
        Err(_) => return Err(Failure::GaveUp),
    };
    let value = |variable| solution.var_value(variable).round() as i64;
    let flows = arcs.iter().map(|arc| value(arc.flow)).collect();
    Ok(ArcFlow { arcs, flows, kept: keeps.into_iter().map(|(bin, variable)| (bin, value(variable))).collect() })
}

fn count<K: Ord>(items: impl Iterator<Item = K>) -> BTreeMap<K, i32> {
    let mut counts = BTreeMap::new();
    items.for_each(|item| *counts.entry(item).or_default() += 1);
    counts
}

/// The arcs in the order of their heads. Heavier components come first on a path, which removes most symmetry.
fn arcs(program: &mut Problem, accept: &BTreeMap<i64, i32>, bins: &[Bin]) -> Result<Vec<Arc>, Failure> {
    let widest = bins.iter().map(|bin| bin.limit).max().unwrap_or(0);
    let mut points = BTreeSet::from([0]);
    let mut arcs = Vec::new();
    for (&weight, &components) in accept.iter().rev() {
        let run = |start: i64| (0..i64::from(components)).map(move |before| start + before * weight);
        let tails: BTreeSet<_> =
            points.iter().flat_map(|&start| run(start).take_while(|tail| tail + weight <= widest)).collect();
        if arcs.len() + tails.len() > MAX_ARCS {
            return Err(Failure::GaveUp);
        }
        for tail in tails {
            arcs.push(Arc { tail, head: tail + weight, weight, flow: program.add_integer_var(0.0, (0, components)) });
            points.insert(tail + weight);
        }
    }
    points.extend(bins.iter().map(|bin| bin.limit));
    for (&tail, &head) in points.iter().zip(points.iter().skip(1)) {
        arcs.push(Arc { tail, head, weight: 0, flow: program.add_var(0.0, (0.0, bins.len() as f64)) });
    }
    arcs.sort_by_key(|arc| arc.head);
    Ok(arcs)
}

/// Every bin either keeps its signature or ends one path, and every component is in one of them.
fn constrain(
    program: &mut Problem,
    accept: &BTreeMap<i64, i32>,
    bins: &[Bin],
    arcs: &[Arc],
    keeps: &BTreeMap<&Bin, Variable>,
) {
    let mut at_point: BTreeMap<i64, Vec<(Variable, f64)>> = BTreeMap::new();
    let mut of_weight = at_point.clone();
    for arc in arcs {
        at_point.entry(arc.head).or_default().push((arc.flow, 1.0));
        at_point.entry(arc.tail).or_default().push((arc.flow, -1.0));
        of_weight.entry(arc.weight).or_default().push((arc.flow, 1.0));
    }
    for (bin, &kept) in keeps {
        at_point.entry(bin.limit).or_default().push((kept, 1.0));
        for (&weight, components) in count(bin.current.iter().flatten()) {
            of_weight.entry(weight).or_default().push((kept, f64::from(components)));
        }
    }
    let ends = count(bins.iter().map(|bin| bin.limit));
    for (point, criteria) in at_point.into_iter().filter(|&(point, _)| point > 0) {
        program.add_constraint(criteria, ComparisonOp::Eq, f64::from(ends.get(&point).copied().unwrap_or(0)));
    }
    for (weight, criteria) in of_weight.into_iter().filter(|&(weight, _)| weight > 0) {
        program.add_constraint(criteria, ComparisonOp::Eq, f64::from(accept.get(&weight).copied().unwrap_or(0)));
    }
}

/// Removes one unit of flow from 0 to `end`, and returns the components along it.
fn take_path(arcs: &[Arc], flows: &mut [i64], end: i64) -> Option<Signature> {
    let (mut point, mut signature) = (end, Vec::new());
    while point > 0 {
        let first = arcs.partition_point(|arc| arc.head < point);
        let index =
            (first..arcs.len()).take_while(|&index| arcs[index].head == point).find(|&index| flows[index] > 0)?;
        flows[index] -= 1;
        signature.extend(Some(arcs[index].weight).filter(|&weight| weight > 0));
        point = arcs[index].tail;
    }
    signature.sort_unstable_by(|a, b| b.cmp(a));
    Some(signature)
}
