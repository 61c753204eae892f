//! Notices when someone else keeps removing a setting of ours, as a tool that syncs whole objects from Git does.

use std::{collections::BTreeMap, sync::Arc};

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

use crate::{
    api::routing::RevertedService,
    cluster::{cache::state::ClusterState, objects::service::Service},
};

/// After this many removals within [`PERIOD`], a Service is left alone for as long again.
const MOST_REVERTS: usize = 3;
const PERIOD: SignedDuration = SignedDuration::from_hours(24);
/// The status is what remembers such Services, so its list is longer than the others.
const MAX_REMEMBERED: usize = 1000;

pub const WHY: &str = "someone else has removed its trafficDistribution three times within a day";

/// What this leader has written, by graph, namespace and name.
#[derive(Default)]
pub struct Reverts(BTreeMap<[String; 3], Record>);

#[derive(Default)]
struct Record {
    is_applied: bool,
    removed: Vec<Timestamp>,
}

impl Reverts {
    /// Notes that we have set the field, or are about to give it up.
    pub fn note(&mut self, graph: &str, service: &Service, is_applied: bool) {
        let key = [graph, &service.namespace, &service.name].map(str::to_owned);
        self.0.entry(key).or_default().is_applied = is_applied;
    }

    /// Brings a graph's list of reverted Services up to date, and returns those that are new to it.
    pub fn update(
        &mut self,
        cluster: &ClusterState,
        graph: &str,
        listed: &mut Vec<RevertedService>,
        now: Timestamp,
    ) -> Vec<Arc<Service>> {
        let is_recent = |time: &Timestamp| now.duration_since(*time) < PERIOD;
        listed.retain(|it| is_recent(&it.since.0));
        let mut new = Vec::new();
        self.0.retain(|[owner, namespace, name], record| {
            let Some(service) = cluster.services.get(namespace, name) else { return false };
            if service.managed_by.is_none() && std::mem::take(&mut record.is_applied) && service.distribution.is_none()
            {
                record.removed.push(now);
            }
            record.removed.retain(is_recent);
            let is_due = owner == graph && record.removed.len() >= MOST_REVERTS && listed.len() < MAX_REMEMBERED;
            if is_due && listed.iter().all(|it| it.service != service.full_name()) {
                listed.push(RevertedService { service: service.full_name(), since: Time(now) });
                new.push(service.clone());
            }
            record.is_applied || !record.removed.is_empty()
        });
        new
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::testing::{at, cluster};

    const SERVICE: &str = "service: {apiVersion: v1, kind: Service, spec: {selector: {app: web}}}";

    /// How many Services are listed after each removal, when they come so many hours apart.
    fn listed(patch: &str, is_ours: bool, hours: i64) -> [usize; 4] {
        let (cluster, mut reverts, mut listed) = (cluster(&[SERVICE, patch]), Reverts::default(), Vec::new());
        let service = cluster.services.get("shop", "service").unwrap();
        [0, 1, 2, 30].map(|number| {
            reverts.note("shop", service, number < 3 && !is_ours);
            reverts.update(&cluster, "shop", &mut listed, at("12:00:00") + SignedDuration::from_hours(hours * number));
            listed.len()
        })
    }

    #[test]
    fn the_third_removal_in_a_day_stops_us_for_a_day() {
        assert_eq!(listed("", false, 1), [0, 0, 1, 0]);
        assert_eq!(listed("", false, 13), [0; 4]);
    }

    #[test]
    fn neither_our_own_withdrawal_nor_an_owners_value_is_a_removal() {
        assert_eq!(listed("", true, 1), [0; 4]);
        assert_eq!(listed("service: {spec: {trafficDistribution: PreferClose}}", false, 1), [0; 4]);
    }
}
