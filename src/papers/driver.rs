//! Puts the papers' algorithms behind [`Algorithm`], which is asked once a round.
//!
//! A round has been served before an algorithm hears of it, so of all the moves that its requests cause only the net
//! ones are made.

use super::Online;
use super::instance::{Refusal, ends};
use crate::partition::Algorithm;
use crate::partition::model::{NodeId, PodId, Round};
use crate::partition::plan::{Forecast, Group, Move, Plan, Purpose};

/// An online algorithm, told of each round's requests in order.
pub struct Driver {
    paper: Box<dyn Online>,
    refusal: Option<Refusal>,
}

/// An offline algorithm's answer: the placement after each round, for as many rounds as it moves anything.
#[derive(Debug)]
pub struct OfflinePlacements(std::vec::IntoIter<Vec<NodeId>>);

impl Driver {
    /// Drives `paper`, which has seen no request.
    pub fn new(paper: impl Online + 'static) -> Self {
        Self { paper: Box::new(paper), refusal: None }
    }

    /// Fails if the algorithm gave up part of the way, after which it moved nothing.
    pub fn finish(self) -> Result<(), Refusal> {
        self.refusal.map_or(Ok(()), Err)
    }
}

impl Algorithm for Driver {
    fn round(&mut self, round: Round<'_>) -> Plan {
        if self.refusal.is_none() {
            let mut requests = round.traffic.iter().filter_map(|link| Some((ends(link)?, link.count as u64)));
            self.refusal = requests.try_for_each(|([a, b], count)| self.paper.request(a, b, count)).err();
        }
        Plan { progress: self.paper.take_progress(), ..plan(round, self.paper.placement()) }
    }

    fn forecast(&self) -> Forecast {
        Forecast::default()
    }
}

impl OfflinePlacements {
    /// Takes the placements in order of time.
    pub fn new(placements: Vec<Vec<NodeId>>) -> Self {
        Self(placements.into_iter())
    }
}

impl Algorithm for OfflinePlacements {
    fn round(&mut self, round: Round<'_>) -> Plan {
        self.0.next().map_or_else(Plan::default, |wanted| plan(round, &wanted))
    }

    fn forecast(&self) -> Forecast {
        Forecast::default()
    }
}

/// One group, since the papers keep capacity only once all of a step's moves are made.
fn plan(round: Round<'_>, wanted: &[NodeId]) -> Plan {
    if round.placement == wanted {
        return Plan::default();
    }
    let mut causes = vec![(0.0, Purpose::MakesRoom); wanted.len()];
    for link in round.traffic.iter().filter(|link| link.from != link.to) {
        for (pod, partner) in [(link.from.index(), link.to), (link.to.index(), link.from)] {
            if wanted[pod] == wanted[partner.index()] && link.count > causes[pod].0 {
                causes[pod] = (link.count, Purpose::Joins { partner });
            }
        }
    }
    let step = |pod| Move { pod: PodId::at(pod), from: round.placement[pod], to: wanted[pod], purpose: causes[pod].1 };
    let moves = (0..wanted.len()).map(step).filter(|step| step.from != step.to).collect();
    Plan { groups: vec![Group { moves, ..Group::default() }], ..Plan::default() }
}
