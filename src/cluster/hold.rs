//! Why a pod stays where it is: one word to count by, and a sentence to read.

use std::fmt;

use serde::Serialize;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Hold {
    pub reason: Reason,
    /// A clause about the pod, with no capital or full stop.
    pub message: String,
}

/// The names are part of the interface: they appear in status, in metrics and in `plan`'s output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub enum Reason {
    // The pod may not move.
    Protected,
    UnsupportedOwner,
    OptedOut,
    StatefulSet,
    LocalData,
    CannotJudge,
    SharedVolume,
    NotSelected,
    OtherGraph,
    NotReady,
    Unsettled,
    SingleReplica,
    CannotSurge,
    DisruptionBudget,
    TrafficUnknown,
    // It may not go where it would best be.
    NodeUnavailable,
    Taint,
    NodeAffinity,
    VolumeTopology,
    Resources,
    HostPort,
    PodAffinity,
    PodAntiAffinity,
    TopologySpread,
    Preference,
    LocalService,
    MinNodes,
    MinZones,
    MaxLoad,
    Capacity,
    // It may not move yet.
    MoveUnderWay,
    Cooldown,
    BackOff,
    MaxConcurrent,
    MaxPerHour,
    OutsideWindow,
    // A check just before the eviction failed.
    Outdated,
    WebhookDown,
    InjectorDown,
    AdmissionRefused,
}

impl Reason {
    pub fn because(self, message: impl Into<String>) -> Hold {
        Hold { reason: self, message: message.into() }
    }

    /// Fails with this reason and message if `applies`.
    pub fn fail_if(self, applies: bool, message: impl Into<String>) -> Result<(), Hold> {
        self.fail_if_some(applies.then_some(message))
    }

    /// Fails with this reason if there is a message.
    pub fn fail_if_some(self, message: Option<impl Into<String>>) -> Result<(), Hold> {
        message.map_or(Ok(()), |message| Err(self.because(message)))
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}
