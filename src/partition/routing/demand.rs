//! One Service's endpoints and the demand of its callers, summed by node and by zone.

use crate::partition::model::{Locality, NodeId, ZoneId};

/// All of a Service's traffic. Demand is a whole number of such parts, so that taking a move back leaves no residue.
pub(super) const WHOLE: f64 = (1_u64 << 40) as f64;

/// What some pods are to a Service.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Presence {
    pub endpoints: i64,
    /// The demand of callers that follow a setting as far as the node, and of those that stop at the zone.
    pub by_node: i64,
    pub by_zone: i64,
}

impl Presence {
    pub fn plus(self, other: Self, times: i64) -> Self {
        Self {
            endpoints: self.endpoints + times * other.endpoints,
            by_node: self.by_node + times * other.by_node,
            by_zone: self.by_zone + times * other.by_zone,
        }
    }

    fn demand(self) -> f64 {
        (self.by_node + self.by_zone) as f64
    }

    /// What each endpoint gets from the callers that stay on its node.
    fn kept_each(self) -> f64 {
        if self.endpoints > 0 { self.by_node as f64 / self.endpoints as f64 } else { 0.0 }
    }
}

/// A node and its zone.
pub(super) type Place = (NodeId, ZoneId);

#[derive(Clone, Copy, Debug)]
struct ZoneSums {
    id: ZoneId,
    all: Presence,
    /// The `by_node` demand of the nodes that have an endpoint.
    kept: i64,
    /// Each node's endpoints times its demand of either kind.
    node_pairs: i64,
    zone_pairs: i64,
    /// The greatest [`Presence::kept_each`], and a node that has it.
    peak: (f64, NodeId),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Demand {
    /// In order of zone and node, and only those with an endpoint or a caller.
    nodes: Vec<(Place, Presence)>,
    zones: Vec<ZoneSums>,
}

/// A [`Demand`] as it would be once at most two nodes had changed. A search makes millions, so it copies only those.
pub(super) struct View<'d> {
    base: &'d Demand,
    changed: [Option<(Place, Presence)>; 2],
    changed_zones: [Option<ZoneSums>; 2],
    endpoints: f64,
    /// The demand that is dealt among all endpoints whatever the setting, for each of them.
    dealt_each: f64,
}

/// What one setting leads to. Traffic is a share of the Service's, and a load a multiple of the mean.
#[derive(Clone, Copy, Debug)]
pub(super) struct Outcome {
    pub on_node: f64,
    pub in_zone: f64,
    pub hottest: f64,
}

impl ZoneSums {
    fn new((node, id): Place) -> Self {
        Self { id, all: Presence::default(), kept: 0, node_pairs: 0, zone_pairs: 0, peak: (0.0, node) }
    }

    /// Takes in a change to one node. Says whether the peak must be looked for again.
    #[inline(always)]
    fn replace(&mut self, node: NodeId, before: Presence, after: Presence) -> bool {
        for (presence, sign) in [(before, -1), (after, 1)] {
            self.all = self.all.plus(presence, sign);
            self.kept += sign * presence.by_node * presence.endpoints.min(1);
            self.node_pairs += sign * presence.by_node * presence.endpoints;
            self.zone_pairs += sign * presence.by_zone * presence.endpoints;
        }
        let (kept_each, (most, at)) = (after.kept_each(), self.peak);
        self.peak = if kept_each >= most { (kept_each, node) } else { self.peak };
        kept_each < most && at == node
    }
}

/// Of the nodes that have an endpoint, the one with the greatest [`Presence::kept_each`].
fn busiest<'n>(nodes: impl Iterator<Item = &'n (Place, Presence)>) -> Option<&'n (Place, Presence)> {
    let serving = nodes.filter(|(_, presence)| presence.endpoints > 0);
    serving.reduce(|most, it| if it.1.by_node * most.1.endpoints > most.1.by_node * it.1.endpoints { it } else { most })
}

/// The [`ZoneSums::peak`] of `nodes`, which are those in the zone of `place`.
fn peak<'n>(place: Place, nodes: impl Iterator<Item = &'n (Place, Presence)>) -> (f64, NodeId) {
    busiest(nodes).map_or((0.0, place.0), |&((node, _), presence)| (presence.kept_each(), node))
}

impl Demand {
    /// As it would be if `pod` left `from` and came to `to`.
    #[inline(always)]
    pub fn view(&self, pod: Presence, from: Option<Place>, to: Option<Place>) -> View<'_> {
        let mut view = self.unsummed();
        view.shift(pod, from, to);
        view
    }

    /// A view that is of use once [`View::shift`] has been called. Inner loops do that, since returning one copies it.
    #[inline(always)]
    pub fn unsummed(&self) -> View<'_> {
        View { base: self, changed: [None; 2], changed_zones: [None; 2], endpoints: 0.0, dealt_each: 0.0 }
    }

    #[inline(always)]
    pub fn present(&self) -> View<'_> {
        self.view(Presence::default(), None, None)
    }

    /// Makes the change that [`Demand::view`] only shows.
    pub fn shift(&mut self, pod: Presence, from: Option<Place>, to: Option<Place>) {
        for (place, times) in [(from, -1), (to, 1)] {
            let Some(place) = place else { continue };
            let (found, id) = (self.find(place), place.1);
            let before = found.map_or_else(|_| Presence::default(), |index| self.nodes[index].1);
            let after = before.plus(pod, times);
            match found {
                Ok(index) if after == Presence::default() => drop(self.nodes.remove(index)),
                Ok(index) => self.nodes[index].1 = after,
                Err(index) => self.nodes.insert(index, (place, after)),
            }
            let index = self.zones.iter().position(|zone| zone.id == id).unwrap_or_else(|| {
                self.zones.push(ZoneSums::new(place));
                self.zones.len() - 1
            });
            if self.zones[index].replace(place.0, before, after) {
                self.zones[index].peak = peak(place, self.in_zone(id).iter());
            }
        }
    }

    #[inline(always)]
    pub fn at(&self, place: Place) -> Presence {
        self.find(place).map_or_else(|_| Presence::default(), |index| self.nodes[index].1)
    }

    #[inline(always)]
    fn find(&self, place: Place) -> Result<usize, usize> {
        let key = |(node, zone): Place| u64::from(zone.0) << 32 | u64::from(node.0);
        self.nodes.binary_search_by_key(&key(place), |&(place, _)| key(place))
    }

    fn in_zone(&self, id: ZoneId) -> &[(Place, Presence)] {
        let nodes = &self.nodes[self.nodes.partition_point(|((_, zone), _)| *zone < id)..];
        &nodes[..nodes.partition_point(|((_, zone), _)| *zone == id)]
    }
}

impl View<'_> {
    #[inline(always)]
    pub fn shift(&mut self, pod: Presence, from: Option<Place>, to: Option<Place>) {
        // The two lookups overlap if neither waits for the other's change.
        let [left, joined] = [from, to].map(|place| place.map(|place| (place, self.base.at(place))));
        if let Some((place, before)) = left {
            self.change(0, place, before, before.plus(pod, -1));
        }
        if let Some((place, before)) = joined {
            self.change(1, place, before, before.plus(pod, 1));
        }
        let mut all = Presence::default();
        self.for_each_served_zone(|zone| all = all.plus(zone.all, 1));
        self.endpoints = all.endpoints.max(1) as f64;
        self.dealt_each = (WHOLE - all.demand()) / self.endpoints;
    }

    pub fn outcome(&self, setting: Locality) -> Outcome {
        let (mut on_node, mut in_zone, mut most) = (0.0, 0.0, 0.0_f64);
        self.for_each_served_zone(|zone| {
            let (endpoints, pairs) = (zone.all.endpoints as f64, (zone.node_pairs + zone.zone_pairs) as f64);
            let (node, chosen, peak) = match setting {
                Locality::Any => (pairs / self.endpoints, endpoints / self.endpoints, 0.0),
                Locality::SameZone => (pairs / endpoints, 1.0, 0.0),
                Locality::SameNode => (zone.kept as f64 + zone.zone_pairs as f64 / endpoints, 1.0, zone.peak.0),
            };
            (on_node, in_zone) = (on_node + node, in_zone + chosen * zone.all.demand());
            most = most.max(self.load_in(zone, peak, setting));
        });
        Outcome { on_node: on_node / WHOLE, in_zone: in_zone / WHOLE, hottest: most }
    }

    /// By how much the endpoints' loads are over `limit`, in all.
    pub fn excess(&self, setting: Locality, limit: f64) -> f64 {
        let (mut excess, scale) = (0.0, if setting == Locality::SameNode { self.endpoints / WHOLE } else { 0.0 });
        self.for_each_hot_zone(setting, limit, |zone| {
            let spare = limit - self.load_in(zone, 0.0, setting);
            let over = |&(_, it): &(Place, Presence)| {
                ((it.by_node * it.endpoints.min(1)) as f64 * scale - it.endpoints as f64 * spare).max(0.0)
            };
            excess += self.unchanged_in(zone.id).chain(self.changed_in(zone.id)).map(over).sum::<f64>();
        });
        excess
    }

    /// Calls `visit` with the nodes whose endpoints are over `limit`, and their load. Of a zone's nodes that have not
    /// changed it takes only the hottest, since all their loads change alike.
    pub fn for_each_overloaded(&self, setting: Locality, limit: f64, mut visit: impl FnMut(Place, f64)) {
        self.for_each_hot_zone(setting, limit, |zone| {
            for &(place, presence) in self.changed_in(zone.id).chain(busiest(self.unchanged_in(zone.id))) {
                let load = self.load_in(zone, presence.kept_each(), setting);
                if presence.endpoints > 0 && load > limit {
                    visit(place, load);
                }
            }
        });
    }

    /// The load on an endpoint at `place`, where there is one.
    pub fn load(&self, place: Place, presence: Presence, setting: Locality) -> f64 {
        self.zone(place.1).map_or(0.0, |zone| self.load_in(zone, presence.kept_each(), setting))
    }

    pub fn endpoints(&self) -> f64 {
        self.endpoints
    }

    fn load_in(&self, zone: &ZoneSums, kept_each: f64, setting: Locality) -> f64 {
        let near = match setting {
            Locality::Any => return 1.0,
            Locality::SameZone => zone.all.demand() / zone.all.endpoints as f64,
            Locality::SameNode => kept_each + (zone.all.demand() - zone.kept as f64) / zone.all.endpoints as f64,
        };
        (near + self.dealt_each) * self.endpoints / WHOLE
    }

    fn unchanged_in(&self, zone: ZoneId) -> impl Iterator<Item = &(Place, Presence)> {
        let [first, second] = self.changed.map(|it| it.map(|((node, _), _)| node));
        self.base.in_zone(zone).iter().filter(move |((node, _), _)| Some(*node) != first && Some(*node) != second)
    }

    fn changed_in(&self, id: ZoneId) -> impl Iterator<Item = &(Place, Presence)> {
        self.changed.iter().flatten().filter(move |((_, zone), _)| *zone == id)
    }

    fn for_each_hot_zone(&self, setting: Locality, limit: f64, mut visit: impl FnMut(&ZoneSums)) {
        self.for_each_served_zone(|zone| {
            if self.load_in(zone, zone.peak.0, setting) > limit {
                visit(zone);
            }
        });
    }

    #[inline(always)]
    fn zone(&self, id: ZoneId) -> Option<&ZoneSums> {
        match &self.changed_zones {
            [Some(zone), _] | [_, Some(zone)] if zone.id == id => Some(zone),
            _ => self.base.zones.iter().find(|zone| zone.id == id),
        }
    }

    #[inline(always)]
    fn for_each_served_zone(&self, mut visit: impl FnMut(&ZoneSums)) {
        let [first, second] = &self.changed_zones;
        let [one, other] = [first, second].map(|zone| zone.as_ref().map(|zone| zone.id));
        for zone in &self.base.zones {
            if zone.all.endpoints > 0 && Some(zone.id) != one && Some(zone.id) != other {
                visit(zone);
            }
        }
        for zone in [first, second] {
            zone.as_ref().filter(|zone| zone.all.endpoints > 0).into_iter().for_each(&mut visit);
        }
    }

    /// Makes the first change, or the second.
    #[inline(always)]
    fn change(&mut self, which: usize, place: Place, before: Presence, after: Presence) {
        self.changed[which] = Some((place, after));
        let mut zone = self.zone(place.1).copied().unwrap_or_else(|| ZoneSums::new(place));
        if zone.replace(place.0, before, after) {
            zone.peak = peak(place, self.unchanged_in(place.1).chain(self.changed_in(place.1)));
        }
        let is_same = self.changed_zones[0].as_ref().is_some_and(|first| first.id == zone.id);
        self.changed_zones[if is_same { 0 } else { which }] = Some(zone);
    }
}
