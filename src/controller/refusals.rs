//! The workloads whose gates admission would not let us lift. Their new pods are not gated.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use crate::{api::object_ref::ObjectRef, cluster::cache::state::ClusterState};

/// How long a refusal stands. Only another gated pod can show that it has ended, and that pod is delayed if it has not.
const REMEMBERED: Duration = Duration::from_secs(1800);

/// Each replica learns of a refusal by being refused itself.
#[derive(Default)]
pub struct Refusals(Mutex<HashMap<ObjectRef, Refusal>>);

struct Refusal {
    pod_uid: Arc<str>,
    /// The API server's words, which name the webhook or the policy.
    message: String,
    at: Instant,
}

impl Refusals {
    /// Returns whether it is the first refusal of this pod.
    pub fn note(&self, workload: ObjectRef, pod_uid: &Arc<str>, message: &str, now: Instant) -> bool {
        let mut all = self.lock();
        all.retain(|_, refusal| now < refusal.at + REMEMBERED);
        let refusal = Refusal { pod_uid: pod_uid.clone(), message: message.to_owned(), at: now };
        all.insert(workload, refusal).is_none_or(|last| last.pod_uid != *pod_uid)
    }

    /// Forgets each refusal whose pod has got past its gate after all, by whichever replica's hand.
    pub fn withdraw(&self, cluster: &ClusterState) {
        self.lock().retain(|workload, refusal| {
            !cluster.pods.within(&workload.namespace).any(|pod| pod.uid == refusal.pod_uid && !pod.gated)
        });
    }

    /// Why the workload's pods are not gated, as a clause.
    pub fn of(&self, workload: &ObjectRef, now: Instant) -> Option<String> {
        let all = self.lock();
        let refusal = all.get(workload).filter(|refusal| now < refusal.at + REMEMBERED)?;
        Some(format!("the update that lifts the scheduling gate was refused: {}", refusal.message))
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<ObjectRef, Refusal>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{api::kind::Kind, cluster::testing::cluster};

    #[test]
    fn a_refusal_binds_its_own_workload_until_it_expires_or_its_pod_is_let_through() {
        let (refusals, now, pod) = (Refusals::default(), Instant::now(), Arc::from("old"));
        let [web, db] = ["web", "db"].map(|name| ObjectRef::new("shop", Kind::Deployment, name));
        assert_eq!([(); 2].map(|()| refusals.note(web.clone(), &pod, "policy says no", now)), [true, false]);

        assert!(refusals.of(&web, now + REMEMBERED / 2).is_some_and(|why| why.ends_with("policy says no")));
        assert_eq!((refusals.of(&db, now), refusals.of(&web, now + REMEMBERED)), (None, None));
        refusals.withdraw(&cluster(&["old: null"]));
        refusals.withdraw(&cluster(&["old: {spec: {schedulingGates: [{name: commgraph.dev/steer}]}}"]));
        assert!(refusals.of(&web, now).is_some());
        refusals.withdraw(&cluster(&[]));
        assert_eq!(refusals.of(&web, now), None);
    }
}
