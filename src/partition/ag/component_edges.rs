//! The traffic between pairs of components.

use std::hint::black_box;

use crate::partition::model::PodId;

/// Two components, each named by its leader, the lower first.
pub(crate) type Pair = [PodId; 2];

pub(crate) fn pair(a: PodId, b: PodId) -> Pair {
    [a.min(b), a.max(b)]
}

/// The traffic between two components in this phase.
#[derive(Clone, Copy, Debug)]
pub(super) struct ComponentEdge {
    higher: PodId,
    /// How often their merge was due, but something other than size stopped it.
    pub refusals: u32,
    pub weight: f64,
}

/// A sorted list for each lower end. Traffic comes caller by caller, so most reads are near the last one, where a
/// hash table of a large cluster's edges would miss the cache every time.
#[derive(Clone, Debug)]
pub(super) struct ComponentEdges(Vec<Vec<ComponentEdge>>);

impl ComponentEdges {
    pub fn new(pods: usize) -> Self {
        Self(vec![Vec::new(); pods])
    }

    /// Takes over the edges of `old`, where there were none. `leaders` has the successor of each of its ends.
    pub fn inherit(&mut self, old: Self, leaders: &[Option<PodId>]) {
        let mut reversed = Vec::new();
        for (mut list, lower) in old.0.into_iter().zip(leaders) {
            let Some(lower) = *lower else { continue };
            list.retain_mut(|edge| {
                let Some(higher) = leaders[edge.higher.index()] else { return false };
                reversed.extend((higher < lower).then_some((higher, ComponentEdge { higher: lower, ..*edge })));
                edge.higher = higher;
                higher > lower
            });
            self.0[lower.index()] = list;
        }
        reversed.into_iter().for_each(|(lower, edge)| self.0[lower.index()].push(edge));
        self.0.iter_mut().for_each(|list| list.sort_unstable_by_key(|edge| edge.higher));
    }

    pub fn get(&self, ends: Pair) -> Option<&ComponentEdge> {
        self.find(ends).ok().map(|index| &self.0[ends[0].index()][index])
    }

    /// The edge between `ends`. If there was none, it starts at zero and `on_new` is called.
    #[inline]
    pub fn entry(&mut self, ends: Pair, on_new: impl FnOnce()) -> &mut ComponentEdge {
        let found = self.find(ends);
        let list = &mut self.0[ends[0].index()];
        let index = found.unwrap_or_else(|index| {
            on_new();
            list.insert(index, ComponentEdge { higher: ends[1], refusals: 0, weight: 0.0 });
            index
        });
        &mut list[index]
    }

    /// Brings the lists of `pairs` into the cache.
    pub fn fetch(&self, pairs: &[Pair]) {
        let lists = pairs.iter().filter_map(|ends| self.0.get(ends[0].index()));
        black_box(lists.clone().map(Vec::len).sum::<usize>());
        let ends = lists.flat_map(|list| [list.first(), list.last()]).flatten();
        black_box(ends.fold(0, |bits, edge| bits | edge.higher.0));
    }

    pub fn remove(&mut self, ends: Pair) -> Option<ComponentEdge> {
        self.find(ends).ok().map(|index| self.0[ends[0].index()].remove(index))
    }

    /// Removes the edges between `leader` and each of `others`, and returns those that there were, in that order.
    pub fn detach(&mut self, leader: PodId, others: &[PodId]) -> Vec<(PodId, ComponentEdge)> {
        // Its own list goes whole, since taking a hub's edges out one by one would take quadratic time.
        let edge = |&other: &PodId| {
            let edge = if other < leader { self.remove([other, leader]) } else { self.get([leader, other]).copied() };
            Some((other, edge?))
        };
        let edges = others.iter().filter_map(edge).collect();
        self.clear(leader);
        edges
    }

    /// Drops the edges whose lower end is `leader`.
    pub fn clear(&mut self, leader: PodId) {
        self.0[leader.index()].clear();
    }

    /// In the order of their pairs.
    pub fn iter(&self) -> impl Iterator<Item = (Pair, &ComponentEdge)> {
        let lists = self.0.iter().enumerate();
        lists.flat_map(|(lower, list)| list.iter().map(move |edge| ([PodId::at(lower), edge.higher], edge)))
    }

    #[inline]
    fn find(&self, [lower, higher]: Pair) -> Result<usize, usize> {
        self.0[lower.index()].binary_search_by_key(&higher, |edge| edge.higher)
    }
}
