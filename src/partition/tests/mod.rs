//! Tests of the algorithms through their public interface.

mod ag;
mod hedged;
mod layout;
mod plan_once;
mod properties;
mod steer;
mod walk;
pub(super) mod world;
