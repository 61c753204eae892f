//! Decides how a merge is made: by a repair within a few parts if there is one, and else by the integer program.

use std::cmp::Reverse;

use super::program;
use super::program::{Bin, Failure, Signature};
use super::split::split;
use super::trial::{Merge, Repair, Trial};
use crate::partition::model::{PartId, PodId};
use crate::partition::partitioned_graph::PartitionedGraph;
use crate::partition::plan::{Blocked, Obstacle};

/// How many other parts are tried when neither component can join the other.
const THIRD_HOSTS: usize = 3;
/// The program is solved for this many parts first, then for four, and then for four times as many each time.
const FIRST_SCOPE: usize = 2;
/// After this many scopes it is asked whether there is any solution.
const SCOPES_BEFORE_VERDICT: usize = 3;

/// Why a merge is not made.
#[derive(Debug)]
pub(super) enum MergeFailure {
    /// The large components no longer pack, or the solver could not tell. The phase is over.
    PhaseEnds(Failure),
    /// They pack, but something that the paper does not know of is in the way.
    Refused(Blocked),
}

/// Why the program for some of the parts has led to no repair.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum ScopeFailure {
    Unsolved(Failure),
    /// It has a solution, whose moves cannot be made.
    Refused(Obstacle),
}

/// The way to make `merge` that moves fewest pods. Without `use_solver`, the phase ends only if no part is big enough.
pub(super) fn find(
    merge: Merge<'_>,
    partition: &mut PartitionedGraph<'_>,
    use_solver: bool,
) -> Result<Repair, MergeFailure> {
    let blocked = match local_repair(merge, partition) {
        Ok(repair) => return Ok(repair),
        Err(blocked) => blocked,
    };
    if blocked.obstacle != Obstacle::Room || !merge.footprint.is_large() {
        return Err(MergeFailure::Refused(blocked));
    }
    if merge.assignment.parts().all(|part| merge.assignment.limit(part) < merge.footprint.weight) {
        return Err(MergeFailure::PhaseEnds(Failure::Infeasible));
    }
    if !use_solver {
        return Err(MergeFailure::Refused(blocked));
    }
    // A solution for a few parts is one for all, and finding it spares a look at every component.
    let parts = partition.problem.parts.len();
    let sizes = std::iter::successors(Some(FIRST_SCOPE), |&size| (size < parts).then_some(size * size.min(4)));
    for (tried, size) in (1..).zip(sizes) {
        let (scope, is_whole) = (scope(merge, partition, size), size >= parts);
        match reassign(merge, partition, &scope) {
            Ok(repair) => return Ok(repair),
            Err(_) if tried < SCOPES_BEFORE_VERDICT && !is_whole => {}
            Err(ScopeFailure::Unsolved(Failure::GaveUp)) if is_whole => {
                return Err(MergeFailure::PhaseEnds(verdict(merge).err().unwrap_or(Failure::GaveUp)));
            }
            Err(ScopeFailure::Unsolved(_)) if tried <= SCOPES_BEFORE_VERDICT => {
                verdict(merge).map_err(MergeFailure::PhaseEnds)?;
            }
            Err(ScopeFailure::Unsolved(_) | ScopeFailure::Refused(Obstacle::Room)) => {}
            // A larger program knows no more of rules, resources or loads than this one did.
            Err(ScopeFailure::Refused(_)) => break,
        }
    }
    Err(MergeFailure::Refused(blocked))
}

/// Whether the large components pack at all.
///
/// It ignores which pods are pinned, since that changes from round to round and a phase should not.
fn verdict(merge: Merge<'_>) -> Result<(), Failure> {
    let bins: Vec<_> =
        merge.assignment.parts().map(|at| Bin { limit: merge.assignment.limit(at), current: None }).collect();
    let others = merge.assignment.parts().flat_map(|part| large_residents(merge, part));
    let weights: Vec<_> = others.map(|leader| weight(merge, leader)).chain([merge.footprint.weight]).collect();
    program::verdict(&weights, &bins)
}

/// Moves one component to the other, or both to a third part, displacing what is in the way.
fn local_repair(merge: Merge<'_>, partition: &mut PartitionedGraph<'_>) -> Result<Repair, Blocked> {
    let sizes = merge.ends.map(|end| merge.components.get(end).members.len());
    let (larger, smaller) = if sizes[0] > sizes[1] { (0, 1) } else { (1, 0) };
    let first = Trial::new(merge, partition, merge.sources[larger]).run();
    let is_alone = merge.sources[0] == merge.sources[1];
    let best = match first {
        Ok(repair) if repair.moves.len() <= sizes[larger] => return Ok(repair),
        first if is_alone => first,
        first => better(first, Trial::new(merge, partition, merge.sources[smaller]).run()),
    };
    let fewest_elsewhere = sizes[0] + sizes[1];
    if best.as_ref().is_ok_and(|repair| repair.moves.len() <= fewest_elsewhere) {
        return best;
    }
    third_hosts(merge, partition).into_iter().fold(best, |best, host| match Trial::new(merge, partition, host).run() {
        Ok(repair) => better(best, Ok(repair)),
        Err(_) => best,
    })
}

/// Of two refusals, a lack of room is the one that the solver may cure, and a pinned pod the one that says least.
fn better(a: Result<Repair, Blocked>, b: Result<Repair, Blocked>) -> Result<Repair, Blocked> {
    std::cmp::min_by_key(a, b, |outcome| match outcome {
        Ok(repair) => (0, repair.moves.len()),
        Err(Blocked { obstacle: Obstacle::Room, .. }) => (1, 0),
        Err(Blocked { obstacle, .. }) => (2, usize::from(*obstacle == Obstacle::Pinned)),
    })
}

/// Parts that accept every member: first those with space for all, then some that would have to make it.
fn third_hosts(merge: Merge<'_>, partition: &PartitionedGraph<'_>) -> Vec<PartId> {
    if merge.ends.iter().any(|&end| merge.components.get(end).anchored) {
        return Vec::new();
    }
    let has_space = |&part: &PartId| {
        let left = merge.assignment.unused(part) - merge.footprint;
        left.weight >= 0 && left.allocation >= 0.0
    };
    let accepts = |&part: &PartId| merge.members().all(|pod| partition.node_in(pod, part).is_ok());
    let others = merge
        .assignment
        .parts()
        .filter(|part| !merge.sources.contains(part) && merge.assignment.limit(*part) >= merge.footprint.weight);
    let crowded = others.clone().filter(|part| !has_space(part));
    others.filter(has_space).chain(crowded).filter(accepts).take(THIRD_HOSTS).collect()
}

/// Up to `size` parts to solve the program for: the merge's own, and then those that are easiest to rearrange.
fn scope(merge: Merge<'_>, partition: &PartitionedGraph<'_>, size: usize) -> Vec<PartId> {
    // Free space and many light components make that easy.
    let ease = |at| merge.assignment.unused(at).weight + merge.assignment.residents(at).len() as i64;
    let open = merge.assignment.parts().filter(|&at| !partition.occupancy().is_closed(at));
    let mut ranked: Vec<_> = open.map(|at| (!merge.sources.contains(&at), Reverse(ease(at)), at)).collect();
    if size < ranked.len() {
        ranked.select_nth_unstable(size);
        ranked.truncate(size);
    }
    ranked.sort_unstable();
    ranked.into_iter().map(|(_, _, at)| at).collect()
}

/// *Assign Signatures*, within `scope`. Anchored components stay, and shrink their part's limit.
fn reassign(merge: Merge<'_>, partition: &mut PartitionedGraph<'_>, scope: &[PartId]) -> Result<Repair, ScopeFailure> {
    let infeasible = ScopeFailure::Unsolved(Failure::Infeasible);
    let anchor = (0..2).find(|&end| merge.components.get(merge.ends[end]).anchored).map(|end| merge.sources[end]);
    let (mut bins, mut residents) = (Vec::new(), Vec::new());
    for &part in scope {
        let (fixed, mut free): (Vec<_>, Vec<_>) =
            large_residents(merge, part).partition(|&leader| merge.components.get(leader).anchored);
        free.sort_by_key(|&leader| Reverse(weight(merge, leader)));
        let merged = if anchor == Some(part) { merge.footprint.weight } else { 0 };
        let limit =
            merge.assignment.limit(part) - merged - fixed.iter().map(|&leader| weight(merge, leader)).sum::<i64>();
        let current = free.iter().map(|&leader| weight(merge, leader)).collect();
        bins.push(Bin { limit: (limit >= 0).then_some(limit).ok_or(infeasible)?, current: Some(current) });
        residents.push(free);
    }
    let mut seats =
        signatures(&bins, anchor.is_none().then_some(merge.footprint.weight)).map_err(ScopeFailure::Unsolved)?;

    let mut unseated = Vec::new();
    for (signature, leaders) in seats.iter_mut().zip(residents) {
        unseated.extend(leaders.into_iter().filter(|&leader| !take(signature, weight(merge, leader))));
    }
    // The sources come first in the scope, so the merged component stays in one of them if it can.
    let mut seat = |weight| seats.iter_mut().position(|signature| take(signature, weight)).map(|index| scope[index]);
    let mut trial = Trial::new(merge, partition, anchor.or_else(|| seat(merge.footprint.weight)).ok_or(infeasible)?);
    for leader in unseated {
        trial.assign(leader, seat(weight(merge, leader)).ok_or(infeasible)?);
    }
    trial.run().map_err(|blocked| ScopeFailure::Refused(blocked.obstacle))
}

/// Signatures close to those that `bins` have, with a place for `extra`.
fn signatures(bins: &[Bin], extra: Option<i64>) -> Result<Vec<Signature>, Failure> {
    if let Ok(two) = bins.try_into()
        && let outcome @ (Ok(_) | Err(Failure::Infeasible)) = split(two, extra)
    {
        return outcome;
    }
    let weights: Vec<_> = bins.iter().flat_map(|bin| bin.current.iter().flatten()).copied().chain(extra).collect();
    Ok(closest_signatures(bins, program::solve(&weights, bins)?))
}

/// Exchanges signatures between bins of one limit, so that each gets the one that keeps most of what it holds.
fn closest_signatures(bins: &[Bin], mut signatures: Vec<Signature>) -> Vec<Signature> {
    let changed: Vec<_> = (0..bins.len()).filter(|&bin| bins[bin].current.as_ref() != Some(&signatures[bin])).collect();
    for (at, &bin) in changed.iter().enumerate() {
        let kept = |&other: &usize| {
            let mut seats = signatures[other].clone();
            bins[bin].current.iter().flatten().filter(|&&weight| take(&mut seats, weight)).sum::<i64>()
        };
        let best = changed[at..].iter().copied().filter(|&other| bins[other].limit == bins[bin].limit).max_by_key(kept);
        signatures.swap(bin, best.unwrap_or(bin));
    }
    signatures
}

fn take(signature: &mut Signature, weight: i64) -> bool {
    signature.iter().position(|&seat| seat == weight).map(|index| signature.remove(index)).is_some()
}

/// The large components in `part`, apart from the two that merge.
fn large_residents(merge: Merge<'_>, part: PartId) -> impl Iterator<Item = PodId> {
    let residents = merge.assignment.residents(part).iter().copied();
    residents.filter(move |&leader| !merge.ends.contains(&leader) && weight(merge, leader) > 0)
}

fn weight(merge: Merge<'_>, leader: PodId) -> i64 {
    merge.components.get(leader).footprint.weight
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_clusters_too_large_for_a_table_are_left_to_the_solver() {
        let bin = |count: usize| Bin { limit: 3000, current: Some(vec![2; count]) };
        let bins = [bin(1500), bin(1498)];
        assert_eq!(split(&bins, Some(4)), Err(Failure::GaveUp));
        assert!(signatures(&bins, Some(4)).is_ok());
    }
}
