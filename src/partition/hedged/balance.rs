//! The account that keeps A_G's guarantee.

/// Hedged may cost this many times what A_G does before it has to follow it.
const FACTOR: f64 = 2.0;

/// How far Hedged's cost is above [`FACTOR`] times A_G's, and whether it is following A_G because of that.
#[derive(Debug, Default)]
pub(super) struct Balance {
    excess: f64,
    following: bool,
}

impl Balance {
    pub fn is_following(&self) -> bool {
        self.following
    }

    /// Enters a round's costs, and says whether this round's plan must be A_G's. `slack` is the price of moving every
    /// pod: what one change of sides can cost, so that changing sides cannot be what runs the excess up.
    ///
    /// A_G's moves are imagined to be made at once, so a round in which Hedged's plan `waits` is not held against it.
    pub fn settle(&mut self, own: f64, ag: f64, slack: f64, waits: bool) -> bool {
        self.excess += (own - FACTOR * ag).min(if waits { 0.0 } else { f64::INFINITY });
        self.following = self.excess > if self.following { 0.0 } else { slack };
        self.following
    }
}
