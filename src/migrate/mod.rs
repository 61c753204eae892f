//! Carries plans out: moves become PodMigrations, and those become evictions and steering.
//!
//! ```text
//! proposal, rate_limits -> start -> record      a round chooses the moves that may start, and writes their PodMigrations
//!                                 |
//!          step -> reconcile -> preflight -> evict or surge      `step` decides, and `reconcile` calls the API server
//!                                                 |
//!              webhook gates the new pod -> targets -> steering -> gate      its node is nominated, and its gate lifted
//! ```
//!
//! A PodMigration's status is written before each step that it describes, so any replica can take a move up. `gc`
//! removes what moves leave behind, and `cleanup` does that for an uninstall. `sweep`, `refusals` and `nomination` see to
//! it that no pod is left waiting when steering cannot do its work.

pub mod cause;
pub mod cleanup;
pub mod context;
mod cooldown;
mod events;
mod evict;
mod gate;
pub mod gc;
pub mod nomination;
mod preflight;
pub mod proposal;
pub mod rate_limits;
pub mod reconcile;
mod record;
mod refusals;
pub mod rehearsal;
mod replacement;
mod rollouts;
pub mod routing;
pub mod start;
pub mod steering;
mod step;
mod surge;
pub mod sweep;
mod targets;
pub mod webhook;
