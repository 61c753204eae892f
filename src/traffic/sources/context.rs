//! What every source is given in a round.

use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;

use crate::traffic::{
    Access,
    resolve::{pod_history::PodHistory, resolver::Resolver},
};

pub struct ReadContext<'a> {
    pub resolver: &'a Resolver<'a>,
    pub history: &'a PodHistory,
    pub access: &'a Access,
    pub interval: Duration,
    pub now: Timestamp,
    pub deadline: Instant,
}
