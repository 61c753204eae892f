//! Tests of the algorithms through their public interface.

mod admit;
mod ag;
mod dry_run;
pub(super) mod fixture;
mod hedged;
mod occupancy;
mod order;
mod planner;
mod properties;
mod routing;
mod steer;
