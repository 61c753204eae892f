//! Whether a pod may be moved at all, wherever to. `plan`, `Recommend` and `Migrate` all ask here.

use std::collections::{BTreeSet, HashMap};

use super::{
    hold::{Hold, Reason},
    objects::{controller::Controller, marks::Marks, pod::Pod},
    scope::{self, Scope},
    world::World,
};
use crate::api::{comm_graph::CommGraph, keys, object_ref::ObjectRef, pod_migration::Strategy, safety::SingleReplica};

/// Judges the pods of one graph in one world.
pub struct Judge<'a> {
    world: &'a World,
    graph: &'a CommGraph,
    pub scope: Scope,
    /// Older graphs, which keep the pods that they select.
    seniors: Vec<(&'a str, Scope)>,
    /// Workloads that one of our own moves has unsettled. They are judged as they will be once it is done.
    moving: BTreeSet<&'a ObjectRef>,
    /// How many pods mount each claim.
    mounts: HashMap<(&'a str, &'a str), u32>,
}

/// Whether a pod is of a kind that we may place when it is new, and move once it runs.
pub fn steerable(world: &World, pod: &Pod) -> Result<(), Hold> {
    Reason::Protected.unless_none(protection(world, pod))?;
    Reason::UnsupportedOwner.unless_none(unsupported_owner(world, pod))?;
    let marks = marks(world, pod);
    let opt_out = marks.iter().find_map(|(whose, marks)| Some(format!("{whose} has {}", marks.opt_out.as_ref()?)));
    Reason::OptedOut.unless_none(opt_out)?;
    Reason::CannotJudge.unless_none(pod.needs.unjudgeable.as_ref())?;
    if pod.owner.as_ref().is_some_and(|owner| owner.is("statefulset")) && !is_opted_in(world, pod) {
        return Err(Reason::StatefulSet.because(needs_opt_in("it is a StatefulSet's")));
    }
    for claim in &pod.needs.claims {
        if world.volume_of(&pod.namespace, claim).is_none() {
            return Err(Reason::CannotJudge.because(format!("its claim {claim} is not bound to a known volume")));
        }
    }
    Ok(())
}

/// The price that the pod's owners put on its move; zero if none.
pub fn least_price(world: &World, pod: &Pod) -> f64 {
    marks(world, pod).iter().map(|(_, marks)| marks.move_cost).max().unwrap_or(0) as f64
}

/// Whether the pod is one of the operator's own.
pub fn is_operator(pod: &Pod) -> bool {
    pod.labels.get("app.kubernetes.io/name").is_some_and(|name| name == "commgraph")
}

fn protection(world: &World, pod: &Pod) -> Option<&'static str> {
    if &*pod.namespace == "kube-system" {
        Some("it is in kube-system")
    } else if world.own_namespace.as_deref() == Some(&pod.namespace) || is_operator(pod) {
        Some("it is in the operator's own namespace")
    } else if world.excluded_namespaces.iter().any(|name| **name == *pod.namespace) {
        Some("its namespace is in the chart's webhook.excludedNamespaces")
    } else {
        pod.needs.system_critical.then_some("it is system-critical")
    }
}

fn unsupported_owner(world: &World, pod: &Pod) -> Option<String> {
    let Some(owner) = &pod.owner else {
        return Some("it is a bare pod, which nothing would replace".to_owned());
    };
    let above = world.maker_of(pod).and_then(|maker| maker.owner.as_ref());
    let stranger = match above {
        Some(above) if owner.is("replicaset") && !above.is("deployment") => &above.object,
        _ if owner.is("replicaset") || owner.is("statefulset") || pod.is_released() => return None,
        _ => &owner.object,
    };
    Some(match &*stranger.kind {
        "node" => "it is a static pod".to_owned(),
        kind => format!("it belongs to the {kind} {}, whose pods are never moved", stranger.name),
    })
}

/// The annotations of the pod and of everything above it.
fn marks<'a>(world: &'a World, pod: &'a Pod) -> Vec<(&'static str, &'a Marks)> {
    // A Deployment copies its annotations to its ReplicaSet and never removes them there, so only its own count.
    let top = world.controller(&world.workload_of(pod)).or_else(|| world.maker_of(pod));
    let workloads = top.map(|controller| ("its workload", &*controller.marks));
    let namespace = world.namespaces.named(&pod.namespace).map(|namespace| ("its namespace", &namespace.marks));
    [("it", &*pod.marks)].into_iter().chain(workloads).chain(namespace).collect()
}

fn is_opted_in(world: &World, pod: &Pod) -> bool {
    marks(world, pod).iter().any(|(_, marks)| marks.opt_in)
}

fn needs_opt_in(why: &str) -> String {
    format!("{why}; annotate its workload with {}: \"true\" to let it move", keys::MOVABLE)
}

impl<'a> Judge<'a> {
    pub fn new(world: &'a World, graph: &'a CommGraph) -> Self {
        let is_senior = |other: &CommGraph| {
            scope::seniority(other) < scope::seniority(graph) && scope::malformed_selector(&other.spec).is_none()
        };
        let seniors = world.graphs.iter().filter(|other| graph.metadata.name.is_some() && is_senior(other));
        let mut mounts = HashMap::new();
        for pod in world.pods.iter().filter(|pod| pod.node.is_some() && !pod.terminating) {
            for claim in &pod.needs.claims {
                *mounts.entry((&*pod.namespace, claim.as_str())).or_default() += 1;
            }
        }
        Self {
            world,
            graph,
            scope: Scope::new(world, &graph.spec),
            seniors: seniors
                .map(|other| (other.metadata.name.as_deref().unwrap_or_default(), Scope::new(world, &other.spec)))
                .collect(),
            moving: world.moves_under_way().map(|migration| &migration.spec.workload).collect(),
            mounts,
        }
    }

    /// How the pod would be moved, or why it stays. Lasting reasons come before passing ones.
    pub fn verdict(&self, pod: &Pod, workload: &ObjectRef) -> Result<Strategy, Hold> {
        self.claim(pod)?;
        steerable(self.world, pod)?;
        self.storage(pod)?;
        let maker = self.maker(pod)?;
        let top = self.world.controller(workload).ok_or_else(|| unseen(workload))?;
        let strategy = self.strategy(pod, top)?;
        if !self.moving.contains(workload) {
            Reason::NotReady.unless_none((!pod.is_serving()).then_some("it is not Ready"))?;
            let unsettled = top.unsettled.as_ref().or(maker.unsettled.as_ref());
            Reason::Unsettled.unless_none(unsettled.map(|why| format!("{workload} {why}")))?;
            self.budgets(pod, strategy)?;
        }
        Ok(strategy)
    }

    fn claim(&self, pod: &Pod) -> Result<(), Hold> {
        if !self.scope.selects(pod) {
            return Err(Reason::NotSelected.because("the CommGraph does not select it"));
        }
        if let Some((name, _)) = self.seniors.iter().find(|(_, scope)| scope.selects(pod)) {
            return Err(Reason::OtherGraph.because(format!("the older CommGraph {name} selects it too")));
        }
        let Some(node) = pod.node.as_ref().and_then(|name| self.world.nodes.named(name)) else { return Ok(()) };
        if !self.scope.selects_node(node) {
            return Err(Reason::NotSelected.because(format!("spec.nodeSelector leaves out its node {}", node.name)));
        }
        Reason::OptedOut
            .unless_none(node.marks.opt_out.as_ref().map(|mark| format!("its node {} has {mark}", node.name)))
    }

    fn storage(&self, pod: &Pod) -> Result<(), Hold> {
        let mut local_data = pod.needs.local_data.clone();
        for name in &pod.needs.claims {
            let Some((claim, volume)) = self.world.volume_of(&pod.namespace, name) else { continue };
            let shared = self.mounts.get(&(&*pod.namespace, name.as_str())).is_some_and(|pods| *pods > 1);
            if shared && !claim.multi_node {
                let why = format!("other pods on its node mount its claim {name}, which only one node can attach");
                return Err(Reason::SharedVolume.because(why));
            }
            // The scheduler refuses the replacement until the old pod has gone, and forgets the nomination meanwhile.
            if claim.single_pod && pod.owner.as_ref().is_some_and(|owner| owner.is("replicaset")) {
                return Err(Reason::SharedVolume.because(format!("its claim {name} is ReadWriteOncePod")));
            }
            if volume.host_path {
                local_data = Some(format!("the hostPath volume behind its claim {name}"));
            }
        }
        let lost = local_data.filter(|_| !is_opted_in(self.world, pod));
        Reason::LocalData.unless_none(lost.map(|volume| needs_opt_in(&format!("it would lose {volume}"))))
    }

    /// The controller that makes the replacement, if what it would make can be steered.
    fn maker(&self, pod: &Pod) -> Result<&'a Controller, Hold> {
        let maker = match (self.world.maker_of(pod), &pod.owner) {
            (Some(maker), _) => maker,
            (None, Some(owner)) if !pod.is_released() => return Err(unseen(&owner.object)),
            (None, _) => return Err(Reason::MoveUnderWay.because("it is released from its ReplicaSet for a surge")),
        };
        let Some(template) = &maker.template else {
            return Err(Reason::Unsettled.because("its ReplicaSet is being scaled to zero"));
        };
        Reason::NodeAffinity
            .unless_none(template.node.as_ref().map(|node| format!("its template names the node {node}")))?;
        Reason::CannotJudge.unless_none(template.needs.unjudgeable.as_ref())?;
        Reason::OptedOut.unless_none(template.marks.opt_out.as_ref().map(|mark| format!("its template has {mark}")))?;
        Ok(maker)
    }

    fn strategy(&self, pod: &Pod, top: &Controller) -> Result<Strategy, Hold> {
        match self.graph.spec.safety.single_replica {
            _ if top.replicas > 1 => Ok(Strategy::Evict),
            SingleReplica::Evict => Ok(Strategy::Evict),
            SingleReplica::Skip => Err(Reason::SingleReplica
                .because("it is the only replica; set safety.singleReplica to Surge to move it with no gap")),
            SingleReplica::Surge => match self.bar_to_surge(pod, top) {
                None => Ok(Strategy::Surge),
                Some(why) => Err(Reason::CannotSurge.because(format!("it is the only replica, and {why}"))),
            },
        }
    }

    fn bar_to_surge(&self, pod: &Pod, top: &Controller) -> Option<String> {
        let exclusive = |name: &&String| self.world.claims.get(&pod.namespace, name).is_some_and(|c| !c.multi_node);
        let on_hash =
            self.world.services.within(&pod.namespace).find(|service| {
                service.selector.mentions(keys::TEMPLATE_HASH) && service.selector.matches(&pod.labels)
            });
        if let Some(why) = top.no_surge {
            Some(why.to_owned())
        } else if top.template.is_some() || !pod.labels.contains_key(keys::TEMPLATE_HASH) {
            Some("only a Deployment's pod can be released for a surge".to_owned())
        } else if let Some(claim) = pod.needs.claims.iter().find(exclusive) {
            Some(format!("two nodes cannot mount its claim {claim} at once"))
        } else {
            on_hash.map(|service| format!("the Service {} would lose it on release from its ReplicaSet", service.name))
        }
    }

    fn budgets(&self, pod: &Pod, strategy: Strategy) -> Result<(), Hold> {
        let mut budgets =
            self.world.budgets.within(&pod.namespace).filter(|budget| budget.selector.matches(&pod.labels));
        let why = match (budgets.next(), budgets.next()) {
            (None, _) => None,
            (Some(one), Some(other)) => Some(format!(
                "the PodDisruptionBudgets {} and {} both select it, so Kubernetes refuses to evict it",
                one.name, other.name
            )),
            (Some(budget), None) => {
                let allowed = if strategy == Strategy::Surge { budget.allows_surge } else { budget.allows_eviction };
                (!allowed).then(|| format!("the PodDisruptionBudget {} allows no disruption", budget.name))
            }
        };
        Reason::DisruptionBudget.unless_none(why)
    }
}

fn unseen(owner: &ObjectRef) -> Hold {
    Reason::UnsupportedOwner.because(format!("its owner {owner} was not found"))
}
