//! The checks that follow from what has been read of the cluster. Nothing here calls the API server.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::apimachinery::pkg::version::Info;

use super::Check;
use crate::{
    api::{comm_graph::Topology, keys, kind::Kind, source::SourceStatus},
    cluster::{cache::state::ClusterState, objects::pod::Pod},
    format::count,
    snapshot::Snapshot,
};

/// The oldest minor version of Kubernetes 1 that the chart allows.
const OLDEST: u32 = 32;
/// No gate or nomination of a working operator lasts this long.
const LONGEST_WAIT: SignedDuration = SignedDuration::from_secs(60);

pub fn version(info: &Info) -> Check {
    // Providers add to the number, as in "33+".
    let minor = info.minor.trim_end_matches(|letter: char| !letter.is_ascii_digit()).parse::<u32>();
    let (message, remedy) =
        (format!("Kubernetes is {}", info.git_version), format!("use Kubernetes 1.{OLDEST} or later"));
    match minor {
        Ok(OLDEST..) => Check::passed("version", message),
        Ok(_) => Check::failed("version", message, remedy),
        Err(_) => Check::warning("version", message, remedy),
    }
}

pub fn operator_pods(cluster: &ClusterState) -> impl Iterator<Item = &Arc<Pod>> {
    let is_job = |pod: &Pod| pod.owner.as_ref().is_some_and(|owner| owner.object.kind == Kind::Job);
    cluster.pods.iter().filter(move |pod| pod.installation.is_some() && !pod.terminating && !is_job(pod))
}

pub fn operator(cluster: &ClusterState) -> Check {
    let pods: Vec<_> = operator_pods(cluster).collect();
    let ready = pods.iter().filter(|pod| pod.is_serving()).count();
    let message = format!("{ready} of {} are Ready", count(pods.len(), "replica"));
    let remedy =
        |pod: &Pod| format!("read `kubectl describe pod -n {} {}`, and that pod's log", pod.namespace, pod.name);
    match pods.iter().find(|pod| !pod.is_serving()) {
        None if pods.is_empty() => Check::skipped("operator", "it is not installed"),
        None => Check::passed("operator", message),
        Some(pod) if ready == 0 => Check::failed("operator", message, remedy(pod)),
        Some(pod) => Check::warning("operator", message, remedy(pod)),
    }
}

pub fn stranded_pods(cluster: &ClusterState, now: Timestamp) -> Check {
    let waits = |pod: &Pod| {
        (pod.awaits_steering() || pod.awaits_nominated_node()) && now.duration_since(pod.created) > LONGEST_WAIT
    };
    let is_tended = operator_pods(cluster).any(|pod| pod.is_serving());
    let is_left = |pod: &Pod| pod.is_released() && !pod.terminating && !is_tended;
    let stranded: Vec<_> = cluster.pods.iter().filter(|pod| waits(pod) || is_left(pod)).collect();
    let Some(first) = stranded.first() else {
        return Check::passed("stranded-pods", "no pod has been left gated, nominated or released");
    };
    let message =
        format!("{} left gated, nominated or released, such as {}", count(stranded.len(), "pod"), first.full_name());
    Check::failed("stranded-pods", message, "mend the operator or, if it has been removed, run `commgraph cleanup`")
}

pub fn source(status: &SourceStatus) -> Check {
    let covered = status.coverage_percent.map(|percent| format!("covers {percent}% of the selection"));
    let said = Some(status.message.clone()).filter(|message| !message.is_empty());
    let said = said.or(status.left_out.as_ref().map(|left_out| left_out.message.clone()));
    let message = format!("{}: {}", status.name, said.clone().or(covered).unwrap_or_else(|| "can be read".to_owned()));
    let remedy = "name the source with --mesh or --prometheus, or in spec.sources, and try it with `commgraph edges`";
    match (status.healthy, said) {
        (true, None) => Check::passed("source", message),
        (true, Some(_)) => Check::warning("source", message, remedy),
        (false, _) => Check::failed("source", message, remedy),
    }
}

pub fn zones(cluster: &ClusterState, topology: Topology) -> Check {
    let labels = || cluster.nodes.iter().map(|node| node.labels.get(keys::ZONE).or(node.labels.get(keys::OLD_ZONE)));
    let (zones, unlabelled) =
        (labels().flatten().collect::<BTreeSet<_>>().len(), labels().filter(Option::is_none).count());
    let message = format!(
        "{} in {}, and {unlabelled} in none",
        count(labels().count() - unlabelled, "node"),
        count(zones, "zone")
    );
    let remedy = format!("label every node with {}", keys::ZONE);
    if topology == Topology::Zone && zones < 2 {
        Check::failed("zones", message, remedy + ", or use topology: Node")
    } else if zones > 0 && unlabelled > 0 {
        Check::warning("zones", message, remedy + ", as no pod leaves a zone for a node with none")
    } else {
        Check::passed("zones", message)
    }
}

pub fn data_plane(snapshot: &Snapshot) -> Check {
    let routing = snapshot.routing();
    let (planes, selected) = (routing.planes(), snapshot.candidates.iter().filter(|candidate| candidate.selected));
    let message = planes.all().map(|plane| plane.summary().message).collect::<Vec<_>>().join("; ");
    match selected.map(|candidate| planes.of(&snapshot.cluster, &candidate.pod)).find(|plane| !plane.is_usable()) {
        None => Check::passed("data-plane", message),
        Some(it) => {
            let remedy = format!("upgrade or configure {}, or expect a saving from placement alone", it.plane.name);
            Check::warning("data-plane", message, remedy)
        }
    }
}

pub fn movable_pods(snapshot: &Snapshot) -> Check {
    let selected = || snapshot.candidates.iter().filter(|candidate| candidate.selected);
    let mut held = BTreeMap::new();
    selected().filter_map(|it| it.strategy.as_ref().err()).for_each(|hold| *held.entry(hold.reason).or_insert(0) += 1);
    let mut held: Vec<_> = held.into_iter().collect();
    held.sort_by_key(|(_, pods)| Reverse(*pods));
    let movable = selected().filter(|candidate| candidate.strategy.is_ok()).count();
    let reasons: String = held.iter().map(|(reason, pods)| format!(", {pods} held for {reason}")).collect();
    let message = format!("{movable} of {} could move{reasons}", count(selected().count(), "selected pod"));
    match held.first() {
        _ if movable > 0 => Check::passed("movable-pods", message),
        Some((reason, _)) => Check::warning(
            "movable-pods",
            message,
            reason.remedy().unwrap_or("ask `commgraph explain` about one of them"),
        ),
        None => Check::warning("movable-pods", message, "choose a namespace with -n, or all with -A"),
    }
}

#[cfg(test)]
mod tests {
    use super::{super::Outcome::*, *};
    use crate::{
        analysis::Analysis,
        cluster::testing::{RELEASED, at, cluster},
    };

    #[test]
    fn a_version_is_read_as_providers_write_it() {
        for (minor, expected) in [("32", Passed), ("33+", Passed), ("31+", Failed), ("9", Failed), ("", Warning)] {
            assert_eq!(version(&Info { minor: minor.to_owned(), ..Info::default() }).result, expected, "{minor}");
        }
    }

    #[test]
    fn zones_are_needed_only_by_their_own_topology() {
        let zoned = |node: &str, zone: &str| format!("{node}: {{metadata: {{labels: {{{}: {zone}}}}}}}", keys::ZONE);
        let [a, b, c] = [zoned("a", "east"), zoned("b", "west"), zoned("c", "west")];
        for (patches, topology, expected) in [
            (&[][..], Topology::Node, Passed),
            (&[], Topology::Zone, Failed),
            (&[&*b, &c], Topology::Zone, Failed),
            (&[&a, &b], Topology::Node, Warning),
            (&[&a, &b, &c], Topology::Zone, Passed),
        ] {
            assert_eq!(zones(&cluster(patches), topology).result, expected, "{patches:?} {topology:?}");
        }
    }

    #[test]
    fn a_data_plane_that_ignores_settings_is_a_warning() {
        let ovn = "a: {metadata: {annotations: {k8s.ovn.org/node-subnets: '{}'}}}";
        for (patches, result, message) in [
            (&[][..], Passed, "kube-proxy follows PreferClose, PreferSameZone and PreferSameNode"),
            (&[ovn], Warning, "OVN-Kubernetes ignores trafficDistribution"),
        ] {
            let cluster = cluster(patches);
            let analysis = Analysis::new(&cluster, cluster.graphs.named("shop").unwrap(), &Default::default(), None);
            let check = data_plane(&analysis.snapshot);
            assert_eq!((check.result, &*check.message), (result, message));
        }
    }

    #[test]
    fn a_pod_is_stranded_if_its_gate_is_old_or_no_operator_tends_its_surge() {
        let gated = "new: {spec: {schedulingGates: [{name: commgraph.dev/steer}]}, status: null}";
        let operator = "operator: {metadata: {labels: {app.kubernetes.io/name: commgraph}}}";
        for (patches, time, expected) in [
            (&[gated][..], "12:00:05", Passed),
            (&[gated, operator], "12:05:00", Failed),
            (&[RELEASED, operator], "12:05:00", Passed),
            (&[RELEASED], "12:05:00", Failed),
        ] {
            assert_eq!(stranded_pods(&cluster(patches), at(time)).result, expected, "{patches:?}");
        }
    }
}
