//! What every source is given in a round.

use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;

use super::{Access, index::Index, roster::Roster};

pub struct Round<'a> {
    pub index: &'a Index<'a>,
    pub roster: &'a Roster,
    pub access: &'a Access,
    pub interval: Duration,
    pub now: Timestamp,
    pub deadline: Instant,
}
