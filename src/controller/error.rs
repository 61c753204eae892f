//! Why a reconciler could not finish its work.

use crate::{cluster::api_call::CallError, snapshot::hold::Hold};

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
