//! Carries plans out: moves become PodMigrations, and those become evictions and steering.
//!
//! ```text
//! proposal -> pacing, admit -> record     the round decides, and writes a PodMigration
//!                                |
//!              executor -> preflight -> evict or surge -> verify
//!                                          |
//!                          webhook gates the new pod -> steering nominates its node and lifts the gate
//! ```
//!
//! A PodMigration's status is written before each step that it describes, so any replica can take a move up.

pub mod admit;
pub mod cleanup;
pub mod context;
mod events;
mod evict;
pub mod executor;
mod gate;
mod janitor;
pub mod pacing;
mod preflight;
pub mod proposal;
mod record;
mod replacement;
pub mod steering;
mod steps;
mod surge;
mod turn;
pub mod webhook;
pub mod windows;
