//! Why a Service must get no setting: one could change who answers, or its load could not be known.

use super::{
    data_plane::{ISTIO, ZTUNNEL},
    istio::MergedRule,
    wish::Calls,
};
use crate::{
    api::keys,
    cluster::objects::{destination_rule::Policy, service::Service, version::Version},
    format::percent,
};

/// Probes and scrapes come from callers that no source names. More than this share of a Service's traffic is real.
const MOST_UNCOUNTED: f64 = 0.05;
/// In each line of releases, the first whose ztunnel keeps one Service's `publishNotReadyAddresses` from the others.
const KEEPS_UNREADY_APART: [Version; 3] = [Version(1, 28, 8), Version(1, 29, 4), Version(1, 30, 1)];

impl Calls<'_> {
    /// The first reason, as a clause.
    pub fn obstacle(&self) -> Option<String> {
        self.changes_who_answers().or_else(|| self.has_unknown_callers()).or_else(|| self.has_unknown_routing())
    }

    fn changes_who_answers(&self) -> Option<String> {
        let (cluster, service) = (self.cluster, self.service);
        if service.has_affinity {
            return Some("its sessionAffinity pins each client to one replica".to_owned());
        }
        let sidecars = self.callers.values().filter(|pod| *self.planes.of(cluster, pod).plane == ISTIO);
        for rule in
            sidecars.map(|pod| Some(*pod)).chain([None]).filter_map(|pod| MergedRule::find(cluster, service, pod))
        {
            if rule.policies(service, &self.endpoints).iter().any(Policy::hashes) {
                return Some(format!(
                    "the DestinationRule {} has consistentHash, which pins each key to one replica",
                    rule.name()
                ));
            } else if rule.divides(&self.endpoints) {
                return Some(format!(
                    "the DestinationRule {} divides its pods into subsets, whose loads are not known",
                    rule.name()
                ));
            }
        }
        let is_mended = |version: Version| {
            let mut fixes = KEEPS_UNREADY_APART.into_iter();
            fixes.find(|fix| (version.0, version.1) <= (fix.0, fix.1)).is_none_or(|fix| version >= fix)
        };
        let mut planes = self.callers.values().map(|pod| self.planes.of(cluster, pod));
        planes.find(|it| *it.plane == ZTUNNEL && it.version.is_some_and(|version| !is_mended(version)))?;
        let has_preference = |it: &Service| it.uid == service.uid || it.distribution.is_some() || it.istio.is_some();
        let unready = cluster.services.iter().find(|it| it.keeps_terminating && has_preference(it))?;
        Some(format!(
            "this version of ztunnel would then send calls to pods that are not Ready, as {} has publishNotReadyAddresses",
            unready.full_name()
        ))
    }

    fn has_unknown_callers(&self) -> Option<String> {
        let (cluster, service) = (self.cluster, self.service);
        let is_twin =
            |other: &Service| other.headless && self.endpoints.iter().any(|it| other.selector.matches(&it.labels));
        if service.exposed {
            Some("it has callers outside the cluster, which cannot be counted".to_owned())
        } else if let Some(ingress) = self.ingress {
            Some(format!("the {ingress} sends it calls from outside the cluster, which cannot be counted"))
        } else if self.uncounted > MOST_UNCOUNTED {
            Some(format!("{}% of its traffic comes from callers that no source can name", percent(self.uncounted)))
        } else {
            let twin = cluster.services.within(&service.namespace).find(|other| is_twin(other))?;
            Some(format!("clients of the headless Service {} choose among the same pods for themselves", twin.name))
        }
    }

    fn has_unknown_routing(&self) -> Option<String> {
        let (cluster, service) = (self.cluster, self.service);
        let of_namespace = || cluster.namespaces.named(&service.namespace)?.labels.get(keys::ISTIO_WAYPOINT);
        let waypoint = service.waypoint.as_ref().or_else(of_namespace).filter(|name| *name != "none");
        self.callers.iter().find_map(|(caller, pod)| {
            let it = self.planes.of(cluster, pod);
            if it.doubt.is_some() {
                Some(it.summary().message)
            } else if it.plane.balances_for_itself {
                Some(format!("its caller {caller} chooses endpoints for itself, by the rules of {}", it.plane.name))
            } else if let Some(waypoint) = waypoint.filter(|_| [&ISTIO, &ZTUNNEL].contains(&it.plane)) {
                Some(format!("its calls go through the waypoint {waypoint}, whose choice of endpoints is not modelled"))
            } else {
                let (node, label) = (&self.node_with_no_zone().filter(|_| it.plane.reads_hints)?.name, keys::ZONE);
                Some(format!("its endpoint on {node} has no label {label}, which turns its hints for zones off"))
            }
        })
    }
}
