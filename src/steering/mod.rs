//! Directs new pods to the nodes where they are wanted.
//!
//! `webhook` gates a new pod, `targets` chooses its node, and `reconcile` nominates that node and lifts the gate by the
//! writes in `gate`. `sweep` and `nomination` see to it that no pod is left waiting when steering cannot do its work.

pub mod gate;
pub mod nomination;
pub mod reconcile;
mod rollouts;
pub mod sweep;
mod targets;
pub mod webhook;
