//! Why a move did not succeed.

use std::fmt;

use crate::{api::pod_migration::PodMigrationStatus, snapshot::hold::Reason};

/// The values of a PodMigration's `status.cause`. The names are part of the interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The pod could not be moved after all. The reason's own name is the cause.
    Held(Reason),
    /// The operator did not write this PodMigration. It counts towards no budget or back-off.
    NotPlanned,
    NotSteered,
    ScheduledElsewhere,
    Deadline,
    ReplacementLost,
    CalledOff,
    Uninstalled,
}

impl Cause {
    pub fn ended(self, status: &PodMigrationStatus) -> bool {
        status.cause.as_ref().is_some_and(|cause| *cause == self.to_string())
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Held(reason) => reason.fmt(f),
            _ => write!(f, "{self:?}"),
        }
    }
}
