//! The problem's Services: which one each workload is called through, and who chooses its setting.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use super::{
    SnapshotInputs,
    nodes::Nodes,
    occupants::{OccupantKind, Occupants},
};
use crate::{
    api::{
        comm_graph::{Routing, Topology},
        object_ref::ObjectRef,
    },
    cluster::{
        label_index::LabelIndex,
        objects::{pod::Pod, service::Service},
        opt_outs::opt_out,
        routing::{Versions, Wish},
        scope::{self, Scope},
    },
    partition::model::{self, Chooser, Locality, ServiceId, WorkloadId},
};

/// What one of the problem's Services stands for.
pub struct RoutedService {
    pub object: Arc<Service>,
    pub wish: Wish,
    /// Why `routing: Manage` would not choose its setting, as a clause.
    pub unmanaged: Option<String>,
    workloads: BTreeSet<ObjectRef>,
}

pub struct Services {
    /// [`ServiceId`] indexes it.
    pub all: Vec<RoutedService>,
    pub versions: Versions,
    of_workload: HashMap<ObjectRef, ServiceId>,
    /// The workloads of which some Service selects only a part, such as the primary.
    divided: BTreeSet<ObjectRef>,
}

impl Services {
    pub fn new(
        inputs: &SnapshotInputs<'_>,
        scope: &Scope,
        occupants: &Occupants,
        index: &LabelIndex<'_>,
        nodes: &Nodes,
    ) -> Self {
        let (cluster, classes) = (&**inputs.cluster, &occupants.classes);
        let versions = Versions::new(cluster, classes.iter().map(|class| &*class.sample));
        let (mut all, mut of_workload) = (Vec::<RoutedService>::new(), HashMap::<ObjectRef, ServiceId>::new());
        let (mut shared, mut divided) = (BTreeSet::new(), BTreeSet::new());
        let mut classes_of = HashMap::<_, Vec<usize>>::new();
        classes.iter().enumerate().for_each(|(at, class)| classes_of.entry(&class.workload).or_default().push(at));
        for service in cluster.services.iter().filter(|service| !service.headless) {
            let mut selected = index.matching(&service.selector);
            selected.retain(|class| *classes[*class].sample.namespace == service.namespace);
            let matters = occupants.of_classes(&selected).any(|occupant| occupant.kind == OccupantKind::InProblem);
            if !matters && !occupants.new_pods.iter().any(|class| selected.contains(class)) {
                continue;
            }
            let wish = Wish::of(cluster, service, &versions, occupants.serving_zones(&selected, nodes));
            let is_ours = |class: &usize| {
                let pod = &classes[*class].sample;
                let owner = scope::owning_graph(cluster, pod).filter(|_| inputs.graph.metadata.name.is_some());
                scope.selects(pod) && owner.is_none_or(|owner| owner.metadata.name == inputs.graph.metadata.name)
            };
            let workloads: BTreeSet<_> = selected.iter().map(|class| classes[*class].workload.clone()).collect();
            let is_divided = |workload: &&ObjectRef| classes_of[workload].iter().any(|class| !selected.contains(class));
            divided.extend(workloads.iter().filter(is_divided).cloned());
            let opted_out = |pod: &Pod| Some(format!("for its pod {}, {}", pod.name, opt_out(cluster, pod)?));
            let unmanaged = unmanaged(inputs, service, &wish, &workloads);
            let unmanaged = unmanaged.or_else(|| occupants.of_classes(&selected).find_map(|it| opted_out(&it.pod)));
            let unmanaged = unmanaged.or_else(|| {
                (!selected.iter().all(is_ours)).then(|| "some of its pods are not this graph's".to_owned())
            });
            let id = ServiceId::at(all.len());
            all.push(RoutedService { object: service.clone(), wish, unmanaged, workloads });
            // Traffic names workloads and not Services, so the one that could overload a replica most stands for all.
            let rank = |id: ServiceId| (all[id.index()].narrowest(), all[id.index()].workloads.len());
            for workload in &all[id.index()].workloads {
                let chosen = of_workload.entry(workload.clone()).or_insert(id);
                shared.extend((*chosen != id).then_some([*chosen, id]).into_iter().flatten());
                *chosen = if rank(id) > rank(*chosen) { id } else { *chosen };
            }
        }
        for id in shared {
            all[id.index()].unmanaged.get_or_insert_with(|| "another Service selects the same pods".to_owned());
        }
        Self { all, versions, of_workload, divided }
    }

    /// The Service through which a workload is called.
    pub fn of(&self, workload: &ObjectRef) -> Option<ServiceId> {
        self.of_workload.get(workload).copied()
    }

    /// Whether some caller of a workload prefers the nearest of all its pods.
    pub fn is_local(&self, workload: &ObjectRef) -> bool {
        !self.divided.contains(workload)
            && self.of(workload).is_some_and(|id| self.all[id.index()].narrowest() != Locality::Any)
    }

    /// The Services as the algorithms see them. `ids` gives a workload's identifiers.
    pub fn models<'a>(
        &self,
        inputs: &SnapshotInputs<'_>,
        ids: impl Fn(&ObjectRef) -> &'a [WorkloadId],
    ) -> Vec<model::Service> {
        let manages = inputs.graph.spec.routing == Routing::Manage && !inputs.cluster.installation.keeps_routing;
        let useful = if inputs.graph.spec.topology == Topology::Zone { Locality::SameZone } else { Locality::SameNode };
        let open = self.versions.followed(None).map(|locality| locality.min(useful));
        let model = |RoutedService { object, wish, unmanaged, workloads }: &RoutedService| {
            let name: Arc<str> = object.full_name().into();
            let written = object.distribution.as_deref().filter(|_| object.set_by_owner);
            let (mut setting, mut followed, mut chooser) = match unmanaged {
                _ if wish.origin.is_some() => (Locality::SameNode, wish.localities, Chooser::Owner),
                None if manages => (object.locality(), open, Chooser::Planner),
                _ if object.distribution.is_none() => (Locality::Any, open, Chooser::Nobody),
                _ => (object.locality(), self.versions.followed(written), Chooser::Owner),
            };
            match inputs.call_graph.routing.of(&name) {
                Some(found) if found.is_narrower => {
                    (setting, followed, chooser) = (found.locality, [found.locality; 4], Chooser::Owner);
                }
                Some(found) => followed = followed.map(|locality| locality.min(found.locality)),
                None => {}
            }
            let endpoints = workloads.iter().flat_map(&ids).copied().collect();
            model::Service { name, endpoints, setting, followed, chooser, max_load: None }
        };
        self.all.iter().map(model).collect()
    }
}

impl RoutedService {
    fn narrowest(&self) -> Locality {
        self.wish.localities.into_iter().max().unwrap_or_default()
    }
}

fn unmanaged(
    inputs: &SnapshotInputs<'_>,
    service: &Service,
    wish: &Wish,
    workloads: &BTreeSet<ObjectRef>,
) -> Option<String> {
    let is_other = |graph: &&String| inputs.graph.metadata.name.as_ref().is_some_and(|own| own != *graph);
    let causes = [
        service.set_by_owner.then(|| "its owner has set trafficDistribution".to_owned()),
        wish.origin.as_ref().map(|origin| format!("its routing is set by {origin}")),
        service.opt_out.as_ref().map(|mark| format!("it has {mark}")),
        service.managed_by.as_ref().filter(is_other).map(|graph| format!("the CommGraph {graph} manages it")),
        service.exposed.then(|| "it has callers outside the cluster, which cannot be counted".to_owned()),
        (workloads.iter().any(|workload| &*workload.kind == "statefulset"))
            .then(|| "the members of a StatefulSet may not be interchangeable".to_owned()),
    ];
    causes.into_iter().flatten().next()
}
