//! The operator's own algorithms, and never moving: those that take any scenario.

use std::fmt;

use crate::partition::Algorithm;
use crate::partition::ag::Ag;
use crate::partition::hedged::Hedged;
use crate::partition::model::Round;
use crate::partition::plan::{Forecast, Plan};

/// The algorithms that can be replayed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contender {
    /// A planner with a learnt look-ahead, which falls back to A_G
    Hedged,
    /// Rajaraman and Wasim's A_G
    Ag,
    /// Leave every pod where it starts
    Never,
}

impl Contender {
    /// An instance that has seen no traffic.
    pub fn start(self) -> Box<dyn Algorithm> {
        match self {
            Self::Hedged => Box::new(Hedged::default()),
            Self::Ag => Box::new(Ag::default()),
            Self::Never => Box::new(Never),
        }
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Hedged => "hedged",
            Self::Ag => "ag",
            Self::Never => "never",
        })
    }
}

struct Never;

impl Algorithm for Never {
    fn round(&mut self, _: Round<'_>) -> Plan {
        Plan::default()
    }

    fn forecast(&self) -> Forecast {
        Forecast::default()
    }
}
