//! Ways round a wanted move that cannot be made as things stand.

use smallvec::{SmallVec, smallvec};

use super::GroupBuilder;
use crate::partition::{
    model::{NodeId, PodId},
    order::Accept,
};

/// How many siblings, or pods of each other workload, are tried.
const PODS: usize = 16;
/// How many of a Service's callers are tried, heaviest first.
const CALLERS: usize = 4;
/// How many pods of each are tried for a detour, and on how many nodes.
const DETOUR_PODS: usize = 2;
const DETOUR_NODES: usize = 3;
/// How many nodes with room have their load checked.
const NODES: usize = 6;

impl GroupBuilder<'_, '_> {
    /// `pod`, or if it may not go to its target, a sibling that may. The two then exchange their targets.
    pub(super) fn stand_in(&mut self, pod: PodId) -> PodId {
        let target = self.targets[pod.index()];
        let may_go = |pod| {
            self.partition
                .occupancy()
                .check_but_resources(pod, target)
                .and_then(|()| self.partition.check_load(pod, target))
                .is_ok()
        };
        let other = if may_go(pod) {
            None
        } else {
            self.pending_siblings(pod, |other| self.partition.node(other)).find(|&other| may_go(other))
        };
        other.inspect(|other| self.targets.swap(pod.index(), other.index())).unwrap_or(pod)
    }

    /// Gives `pod` the target of a sibling, if it may go there now.
    pub(super) fn retarget(&mut self, pod: PodId) -> bool {
        let is_open = |other: &PodId| {
            !self.partition.occupancy().is_closed(self.target(*other))
                && self.partition.check(pod, self.targets[other.index()]).is_ok()
        };
        let other = self.pending_siblings(pod, |other| self.targets[other.index()]).find(is_open);
        other.inspect(|other| self.targets.swap(pod.index(), other.index())).is_some()
    }

    /// Makes the one move that does most, for its cost, to let `pod` go to its target without overloading a replica.
    ///
    /// That may be a wanted move, or a detour: a caller waits elsewhere while endpoints gather on its node.
    pub(super) fn relieve(&mut self, pod: PodId) -> bool {
        let (problem, workload) = (self.partition.problem, self.partition.workload(pod));
        let (from, to) = (self.partition.node(pod), self.targets[pod.index()]);
        let Some(overload) = self.partition.routes.overload(workload, from, to) else { return false };
        let before = overload.excess;
        let endpoints = &problem.services[overload.service.index()].endpoints;
        let is_in_zone = |node: NodeId| problem.zone_of(node) == problem.zone_of(overload.node);
        let callers =
            self.partition.routes.callers(overload.service).filter(|it| !endpoints.contains(it)).take(CALLERS);
        let mut candidates: Vec<(PodId, NodeId)> = Vec::new();
        for other in callers.chain(endpoints.iter().copied()) {
            let pods = self.by_workload[other.index()]
                .iter()
                .copied()
                .filter(|&it| it != pod && problem.pods[it.index()].serves && self.may_make_way(it));
            let (is_endpoint, mut seen) = (endpoints.contains(&other), SmallVec::new());
            let wanted = pods.clone().filter(|&it| self.is_pending(it)).map(|it| (it, self.targets[it.index()]));
            let helps = |&(it, to): &(PodId, NodeId)| {
                let from = self.partition.node(it);
                (is_in_zone(from) || is_in_zone(to)) && is_first(&mut seen, (from, to))
            };
            candidates.extend(wanted.filter(helps).take(PODS));
            let mut near: Vec<_> = pods.filter(|&it| is_in_zone(self.partition.node(it)) != is_endpoint).collect();
            near.sort_by_key(|&it| (self.partition.node(it) != overload.node, !self.is_pending(it)));
            for it in near.into_iter().take(DETOUR_PODS) {
                let nodes = self.spare_nodes(it, |node| !is_endpoint || is_in_zone(node));
                candidates.extend(nodes.take(DETOUR_NODES).map(|node| (it, node)));
            }
        }
        let mut best: Option<(f64, PodId, NodeId)> = None;
        for (other, node) in candidates {
            let occupancy = self.partition.occupancy();
            if occupancy.check(other, node).is_err() || occupancy.is_closed(problem.part_of(node)) {
                continue;
            }
            let extra_moves = if node == self.targets[other.index()] {
                0.0
            } else if self.is_pending(other) {
                1.0
            } else {
                2.0
            };
            // The dearest questions come last, since most candidates have lost by then.
            let (price, to_beat) =
                ((0.1 + extra_moves) * self.partition.price(other, self.criteria.alpha), best.map_or(0.0, |it| it.0));
            if before / price <= to_beat {
                continue;
            }
            let length = self.partition.trail().len();
            self.partition.apply(other, node);
            let relief = before - self.partition.routes.overload(workload, from, to).map_or(0.0, |it| it.excess);
            self.partition.undo(length);
            if relief > 1e-3 * before && relief / price > to_beat && self.partition.check_load(other, node).is_ok() {
                let merit = relief / (price + (-self.partition.saving(other, node)).max(0.0));
                best = if merit > to_beat { Some((merit, other, node)) } else { best };
            }
        }
        best.inspect(|&(_, other, node)| self.step(other, node)).is_some()
    }

    /// The nodes of other parts that `pod` may go to now, from one that depends on the pod.
    fn spare_nodes(&self, pod: PodId, is_wanted: impl Fn(NodeId) -> bool) -> impl Iterator<Item = NodeId> {
        let (problem, occupancy) = (self.partition.problem, self.partition.occupancy());
        let nodes = (0..problem.nodes.len()).map(move |step| NodeId::at((pod.index() + step) % problem.nodes.len()));
        let has_room = move |&node: &NodeId| {
            let part = problem.part_of(node);
            part != self.partition.part(pod)
                && occupancy.spare(part) > 0
                && !occupancy.is_closed(part)
                && occupancy.check(pod, node).is_ok()
        };
        // Load is far dearer to check than room, and if it rules out a few nodes it mostly rules out all.
        let nodes = nodes.filter(move |&node| is_wanted(node)).filter(has_room).take(NODES);
        nodes.filter(move |&node| self.partition.check_load(pod, node).is_ok())
    }

    /// Replicas of one shape are interchangeable, so it does not matter which of them ends on which wanted node.
    /// No two of these have the same `node`, and none has that of `pod`.
    fn pending_siblings(&self, pod: PodId, node: impl Fn(PodId) -> NodeId) -> impl Iterator<Item = PodId> {
        let mut seen: SmallVec<[NodeId; 32]> = smallvec![node(pod)];
        let shape = |pod: PodId| self.partition.problem.pods[pod.index()].shape;
        let siblings = self.by_workload[self.partition.workload(pod).index()].iter().copied();
        let crosses = move |&other: &PodId| {
            self.target(other) != self.partition.part(pod) && self.target(pod) != self.partition.part(other)
        };
        siblings
            .filter(move |&other| other != pod && self.is_pending(other) && shape(other) == shape(pod))
            .filter(crosses)
            .filter(move |&other| is_first(&mut seen, node(other)))
            .take(PODS)
    }

    /// Groups that need not gain must each leave fewer pods pending, or two pods could displace each other for ever.
    fn may_make_way(&self, pod: PodId) -> bool {
        (self.criteria.accept == Accept::NetGain || self.is_pending(pod))
            && self.steps.iter().all(|(step, ..)| step.pod != pod)
    }
}

/// Adds `item` to `seen`, and says whether it is new there.
fn is_first<T: PartialEq>(seen: &mut SmallVec<[T; 32]>, item: T) -> bool {
    let is_new = !seen.contains(&item);
    seen.extend(is_new.then_some(item));
    is_new
}
