//! Why a move did not succeed, and why a reconciler could not finish its work.

use std::fmt;

use crate::{
    api::pod_migration::PodMigrationStatus,
    cluster::{
        api_call::CallError,
        hold::{Hold, Reason},
    },
};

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

/// After any of these the object is reconciled again, with back-off.
#[derive(Debug, thiserror::Error)]
pub enum ReconcileError {
    #[error(transparent)]
    Call(#[from] CallError),
    /// A check has failed, or the API server has refused.
    #[error(transparent)]
    Held(#[from] Hold),
    /// A move waits for an obstacle that should pass, which is no fault.
    #[error("waiting, as {0}")]
    Waiting(Hold),
    #[error("the pod was left to the scheduler, as choosing its node {0}")]
    NotSteered(&'static str),
    #[error("the reconciler panicked")]
    Panicked,
}

impl ReconcileError {
    /// Whether it is part of normal work. A conflict means only that the object changed after it was read.
    pub fn is_routine(&self) -> bool {
        matches!(self, Self::Waiting(_)) || matches!(self, Self::Call(error) if error.has_code(409))
    }
}
