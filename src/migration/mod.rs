//! Carries plans out: moves become PodMigrations, and those become evictions.
//!
//! ```text
//! rate_limits -> start -> record                       a round chooses the moves that may start, and records them
//! step -> reconcile -> preflight -> evict or surge     `step` decides, and `reconcile` calls the API server
//! ```
//!
//! A PodMigration's status is written before each step that it describes, so any replica can take a move up. `gc`
//! removes what moves leave behind. The new pod is placed by [`crate::steering`].

pub mod cause;
mod cooldown;
pub mod evict;
pub mod gc;
mod preflight;
pub mod rate_limits;
pub mod reconcile;
pub mod record;
pub mod rehearsal;
pub mod replacement;
pub mod start;
mod step;
pub mod surge;
