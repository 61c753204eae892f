//! Says in words what stops a move.

use super::{Snapshot, filter::Filter, shapes::ATTACHED};
use crate::{
    cluster::{
        hold::{Hold, Reason},
        objects::resources::PODS,
    },
    partition::{
        model::{NodeId, PodId, RuleKind},
        plan::Obstacle,
    },
};

impl Snapshot {
    pub fn explain(&self, pod: PodId, to: NodeId, obstacle: Obstacle) -> Hold {
        let (candidate, target, spec) = (self.candidate(pod), self.node(to), &self.graph.spec);
        let name = &target.name;
        let outdated = || Reason::Outdated.because(format!("it cannot go to {name}"));
        match obstacle {
            Obstacle::Pinned => candidate.strategy.clone().err().unwrap_or_else(outdated),
            Obstacle::NodeRefused => {
                let filter =
                    Filter::hard(&self.cluster, &candidate.pod).no_worse_than(self.node(self.placement[pod.index()]));
                filter.check(target, &self.scope).err().unwrap_or_else(outdated)
            }
            Obstacle::Resource(at) => Reason::Resources.because(match self.resources[at].as_str() {
                PODS => format!("{name} runs as many pods as it can"),
                volumes if volumes.starts_with(ATTACHED) => format!("{name} can attach no more {volumes}"),
                resource => format!("{name} has too little {resource} free"),
            }),
            Obstacle::Rule(kind) => self.explain_rule(kind, name),
            Obstacle::Room => {
                let part = &self.problem.parts[self.problem.nodes[to.index()].part.index()];
                let (name, room) = (&part.name, part.room);
                Reason::Capacity
                    .because(format!("{name} may hold {room} selected pods; raise capacity or epsilon for more"))
            }
            Obstacle::Load => Reason::MaxLoad.because(format!(
                "moving it to {name} would give a replica over {} times its share of the load (safety.maxLoad)",
                spec.safety.max_load
            )),
        }
    }

    fn explain_rule(&self, kind: RuleKind, target: &str) -> Hold {
        let safety = &self.graph.spec.safety;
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
            RuleKind::MinNodes => (
                Reason::MinNodes,
                format!("leave its workload on fewer than {} nodes (safety.minNodes)", safety.min_nodes),
            ),
            RuleKind::MinZones => (
                Reason::MinZones,
                format!("leave its workload in fewer than {} zones (safety.minZones)", safety.min_zones),
            ),
        };
        reason.because(format!("moving it to {target} would {effect}"))
    }
}
