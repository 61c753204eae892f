//! Says in words what stops a move.

use super::{
    Snapshot,
    filter::Filter,
    hold::{Hold, Reason},
    room::shortage,
};
use crate::{
    api::safety::Safety,
    cluster::objects::node::{NO_ZONE, Node},
    format::roughly,
    partition::{
        model::{NodeId, PodId, RuleKind},
        plan::Obstacle,
    },
};

pub fn explain(snapshot: &Snapshot, pod: PodId, to: NodeId, obstacle: Obstacle) -> Hold {
    let (candidate, target, spec) = (snapshot.candidate(pod), snapshot.node(to), &snapshot.graph.spec);
    let name = &target.name;
    let outdated = || Reason::Outdated.because(format!("it cannot go to {name}"));
    match obstacle {
        Obstacle::Pinned => candidate.strategy.clone().err().unwrap_or_else(outdated),
        Obstacle::NodeRefused => {
            let from = snapshot.node(snapshot.placement[pod.index()]);
            let filter = Filter::for_move(&snapshot.around, &candidate.pod, &candidate.workload, from);
            filter.check(target, &snapshot.around).err().unwrap_or_else(outdated)
        }
        Obstacle::Resource(at) => shortage(&snapshot.resources[at], name, &spec.safety),
        Obstacle::Rule(kind) => explain_rule(kind, target, &spec.safety),
        Obstacle::Room => {
            let part = &snapshot.problem.parts[snapshot.problem.nodes[to.index()].part.index()];
            if &*part.name == NO_ZONE {
                return Reason::NodeUnavailable.because(format!("{name} has no zone label"));
            }
            let (name, room) = (&part.name, part.room);
            Reason::Capacity
                .because(format!("{name} may hold {room} selected pods; raise capacity or epsilon for more"))
        }
        Obstacle::Load => Reason::MaxLoad.because(format!(
            "moving it to {name} would give a replica over {} times its share of the load (safety.maxLoad)",
            spec.safety.max_load
        )),
        Obstacle::Zones => {
            Reason::CrossZone.because(format!("moving it to {name} would send more traffic between zones"))
        }
        Obstacle::Rollouts => {
            let workload = &snapshot.problem.workloads[snapshot.problem.pods[pod.index()].workload.index()];
            let rollouts = workload.rollout_interval.map(|intervals| roughly(spec.interval.0.mul_f64(intervals)));
            Reason::FrequentRollouts.because(match rollouts {
                Some(interval) => format!(
                    "{} rolls out about every {interval}, which is sooner than the move would pay back",
                    candidate.workload
                ),
                None => {
                    format!("{} gains or loses pods often enough to do this without an eviction", candidate.workload)
                }
            })
        }
    }
}

fn explain_rule(kind: RuleKind, target: &Node, safety: &Safety) -> Hold {
    let (reason, effect) = match kind {
        RuleKind::HostPort => (Reason::HostPort, "need a host port that is taken there".to_owned()),
        RuleKind::PodAffinity => (Reason::PodAffinity, "break a required pod affinity".to_owned()),
        RuleKind::PodAntiAffinity => (Reason::PodAntiAffinity, "break a required pod anti-affinity".to_owned()),
        RuleKind::TopologySpread => (Reason::TopologySpread, "break its topology spread constraint".to_owned()),
        RuleKind::Preference => {
            (Reason::Preference, "go against a preferred pod affinity, anti-affinity or spread".to_owned())
        }
        RuleKind::LocalService => (
            Reason::LocalService,
            "leave a caller of an internalTrafficPolicy: Local Service with no endpoint".to_owned(),
        ),
        RuleKind::ExternalTraffic => {
            (Reason::ExternalTraffic, "crowd the endpoints of an externalTrafficPolicy: Local Service".to_owned())
        }
        RuleKind::ServiceTopology => {
            (Reason::ServiceTopology, "take it from a Service that selects by a topology label".to_owned())
        }
        RuleKind::TopologyHints => {
            (Reason::TopologyHints, "upset the spread on which a Service's topology-mode: Auto depends".to_owned())
        }
        RuleKind::MinNodes => (
            Reason::MinNodes,
            format!("put more than 1/{} of its replicas on one node (safety.minNodes)", safety.min_nodes),
        ),
        RuleKind::MinZones if target.zone().is_none() => {
            (Reason::MinZones, "take it to a node with no zone (safety.minZones)".to_owned())
        }
        RuleKind::MinZones => (
            Reason::MinZones,
            format!("put more than 1/{} of its replicas in one zone (safety.minZones)", safety.min_zones),
        ),
    };
    reason.because(format!("moving it to {} would {effect}", target.name))
}
