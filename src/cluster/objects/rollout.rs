//! What we keep of an Argo Rollout, which owns ReplicaSets as a Deployment does.

use kube::core::ObjectMeta;
use serde::Deserialize;
use serde_json::Value;

use super::{
    Served, Trim,
    controller::{ReplicaCounts, WorkloadController},
    interner::Interner,
    resource,
};
use crate::api::quantity::QuantityError;

#[derive(Clone, Debug, Deserialize)]
pub struct Rollout {
    metadata: ObjectMeta,
    #[serde(default)]
    spec: Value,
    #[serde(default)]
    status: Value,
}

resource!(Rollout, "argoproj.io", "v1alpha1", "rollouts", NamespaceResourceScope);

impl Rollout {
    /// Why its newest revision is not simply the one that serves.
    fn unpromoted(&self) -> Option<String> {
        let status = &self.status;
        let pauses = status["pauseConditions"].as_array().is_some_and(|conditions| !conditions.is_empty());
        if status["abort"] == true {
            Some("has been aborted".to_owned())
        } else if self.spec["paused"] == true || pauses || status["phase"] == "Paused" {
            Some("is paused".to_owned())
        } else if status["phase"] != "Healthy" {
            Some(format!("is {}, not Healthy", status["phase"].as_str().unwrap_or("of unknown phase")))
        } else {
            (status["stableRS"] != status["currentPodHash"]).then(|| "is not fully promoted".to_owned())
        }
    }
}

impl Trim for Rollout {
    type Trimmed = WorkloadController;

    const SERVED: Served = Served::Optionally;

    fn trim(self, interner: &mut Interner) -> Result<Option<WorkloadController>, QuantityError> {
        let count = |value: &Value| value.as_i64().and_then(|count| i32::try_from(count).ok());
        // Argo writes the generation as a string.
        let observed = &self.status["observedGeneration"];
        let counts = ReplicaCounts {
            observed_generation: observed.as_i64().or_else(|| observed.as_str()?.parse().ok()),
            existing: count(&self.status["replicas"]).unwrap_or(0),
            updated: count(&self.status["updatedReplicas"]),
            available: count(&self.status["availableReplicas"]),
        };
        let mut controller = WorkloadController::new(&self.metadata, count(&self.spec["replicas"]), &counts, interner);
        controller.unsettled = self.unpromoted().or(controller.unsettled);
        controller.no_surge = Some("an Argo Rollout's pod cannot be released for a surge");
        Ok(Some(controller))
    }
}
