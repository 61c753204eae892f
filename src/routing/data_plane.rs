//! The table of data planes: how each is recognised, and which values of `trafficDistribution` it follows from when.

use serde::Serialize;

use crate::{
    cluster::{
        cache::state::ClusterState,
        objects::{pod::Pod, service, version::Version},
    },
    partition::model::{DataPlane, Locality},
};

const VALUES: [&str; 3] = ["PreferClose", "PreferSameZone", "PreferSameNode"];
/// The first version of Kubernetes that accepts the last two.
const KUBERNETES_SAME_NODE: Version = Version(1, 34, 0);

/// One row of the table.
#[derive(Debug, PartialEq)]
pub struct Plane {
    pub name: &'static str,
    sign: Sign,
    /// The sign of the pods whose image's tag is its version, where they are not those that it is recognised by.
    control_plane: Option<Sign>,
    /// For each of [`VALUES`], the first version that follows it. From the second on, the third means at least the zone.
    since: [Option<Version>; 3],
    /// Whether it takes zones from the hints in EndpointSlices.
    pub reads_hints: bool,
    /// Whether it chooses endpoints by rules of its own, which are not read.
    pub balances_for_itself: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Sign {
    Container(&'static str),
    /// A label's key, and its value unless any will do.
    Label(&'static str, Option<&'static str>),
    /// The name of the pod's controller.
    Owner(&'static str),
}

const fn since(major: u32, minor: u32) -> Option<Version> {
    Some(Version(major, minor, 0))
}

const fn row(name: &'static str, sign: Sign, since: [Option<Version>; 3], reads_hints: bool) -> Plane {
    Plane { name, sign, control_plane: None, since, reads_hints, balances_for_itself: false }
}

const fn client(name: &'static str, sign: Sign) -> Plane {
    Plane { balances_for_itself: true, ..row(name, sign, NEVER, false) }
}

const ALWAYS: Option<Version> = since(0, 0);
const NEVER: [Option<Version>; 3] = [None; 3];
const ISTIOD: Option<Sign> = Some(Sign::Label("app", Some("istiod")));
const AMBIENT: &str = "istio.io/dataplane-mode";

const KUBE_PROXY: Plane =
    row("kube-proxy", Sign::Container("kube-proxy"), [since(1, 31), since(1, 31), since(1, 34)], true);
const DATAPLANE_V2: Plane = row("GKE Dataplane V2", Sign::Owner("anetd"), [ALWAYS; 3], true);
const CILIUM: Plane = row("Cilium", Sign::Container("cilium-agent"), [ALWAYS, since(1, 20), since(1, 20)], true);
const OVN: Plane = row("OVN-Kubernetes", Sign::Container("ovnkube-controller"), NEVER, false);
const ANTREA: Plane = row("Antrea", Sign::Container("antrea-agent"), [since(2, 2), since(2, 2), None], true);
const CALICO: Plane = row("Calico eBPF", Sign::Container("calico-node"), [Some(Version(3, 31, 5)); 3], true);
pub const ISTIO: Plane = Plane {
    control_plane: ISTIOD,
    ..row("Istio", Sign::Container("istio-proxy"), [since(1, 25), since(1, 27), since(1, 27)], false)
};
const LINKERD: Plane = row("Linkerd", Sign::Container("linkerd-proxy"), [ALWAYS, ALWAYS, None], true);
const KUMA: Plane = client("Kuma", Sign::Container("kuma-sidecar"));
const CONSUL: Plane = client("Consul", Sign::Container("consul-dataplane"));
const ENVOY_GATEWAY: Plane = Plane {
    control_plane: Some(Sign::Container("envoy-gateway")),
    balances_for_itself: true,
    ..row(
        "Envoy Gateway",
        Sign::Label("gateway.envoyproxy.io/owning-gateway-name", None),
        [since(1, 4), since(1, 4), None],
        true,
    )
};
const INGRESS_NGINX: Plane = client("ingress-nginx", Sign::Label("app.kubernetes.io/name", Some("ingress-nginx")));
pub const ZTUNNEL: Plane = Plane {
    control_plane: ISTIOD,
    ..row("ztunnel", Sign::Label("app", Some("ztunnel")), [since(1, 23), since(1, 27), since(1, 27)], false)
};

/// Those that take the place of kube-proxy. The first that is found does.
const ON_NODES: [&Plane; 5] = [&DATAPLANE_V2, &CILIUM, &OVN, &ANTREA, &CALICO];
/// Those that choose an endpoint within the caller's own pod.
const IN_PODS: [&Plane; 6] = [&ISTIO, &LINKERD, &KUMA, &CONSUL, &ENVOY_GATEWAY, &INGRESS_NGINX];

impl Sign {
    fn is_on(self, pod: &Pod) -> bool {
        match self {
            Self::Container(name) => pod.containers.iter().any(|container| container.name == name),
            Self::Label(key, value) => pod.labels.get(key).is_some_and(|own| value.is_none_or(|value| own == value)),
            Self::Owner(name) => pod.owner.as_ref().is_some_and(|owner| *owner.object.name == *name),
        }
    }

    /// The oldest version among the pods that have it.
    fn version(self, pods: &[&Pod]) -> Option<Version> {
        let version = |pod: &&Pod| {
            let is_own = |name: &str| if let Self::Container(own) = self { name == own } else { true };
            Version::of_image(&pod.containers.iter().find(|container| is_own(&container.name))?.image)
        };
        pods.iter().filter(|pod| self.is_on(pod)).filter_map(version).min()
    }
}

/// What routes a pod's calls, unless its node does.
fn own_plane(cluster: &ClusterState, pod: &Pod) -> Option<&'static Plane> {
    let mode = pod.labels.get(AMBIENT).or_else(|| cluster.namespaces.named(&pod.namespace)?.labels.get(AMBIENT));
    let is_ambient = mode.is_some_and(|mode| mode == "ambient") && !pod.host_network;
    // ztunnel's own container has the name of a sidecar.
    let sidecar = IN_PODS.into_iter().find(|plane| plane.sign.is_on(pod) && !ZTUNNEL.sign.is_on(pod));
    sidecar.or(is_ambient.then_some(&ZTUNNEL))
}

pub fn data_plane(cluster: &ClusterState, pod: &Pod) -> DataPlane {
    match own_plane(cluster, pod) {
        Some(&ISTIO) => DataPlane::Istio,
        Some(&ZTUNNEL) => DataPlane::Ztunnel,
        Some(&LINKERD) => DataPlane::Linkerd,
        _ => DataPlane::KubeProxy,
    }
}

/// A data plane as the cluster runs it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Installed {
    pub plane: &'static Plane,
    /// One that cannot be read is taken to be the newest.
    pub version: Option<Version>,
    /// Why it follows nothing, whatever its version.
    turned_off: Option<&'static str>,
    /// Why it may not do as the table says.
    pub doubt: Option<&'static str>,
}

/// What `plan` and `check` say of one.
#[derive(Serialize)]
pub struct PlaneSummary {
    pub name: &'static str,
    pub version: Option<String>,
    pub message: String,
}

impl Installed {
    fn new(plane: &'static Plane, version: Option<Version>) -> Self {
        Self { plane, version, turned_off: None, doubt: None }
    }

    pub fn is_at_least(&self, first: Version) -> bool {
        self.version.is_none_or(|version| version >= first)
    }

    /// What it makes of a value of `trafficDistribution`.
    pub fn follows(&self, value: &str) -> Locality {
        let knows =
            |at: usize| self.turned_off.is_none() && self.plane.since[at].is_some_and(|it| self.is_at_least(it));
        match VALUES.iter().position(|known| *known == value) {
            Some(at) if knows(at) => service::locality(value),
            Some(2) if knows(1) => Locality::SameZone,
            _ => Locality::Any,
        }
    }

    /// Whether a setting is known to make a difference.
    pub fn is_usable(&self) -> bool {
        self.doubt.is_none() && self.follows(VALUES[0]) != Locality::Any
    }

    pub fn summary(&self) -> PlaneSummary {
        let (name, version) = (self.plane.name, self.version.map(|version| version.to_string()));
        let followed = VALUES.into_iter().filter(|value| self.follows(value) == service::locality(value));
        let clause = match (self.doubt, self.turned_off, &followed.collect::<Vec<_>>()[..]) {
            (Some(why), ..) => format!("is not known to follow trafficDistribution, as {why}"),
            (_, Some(why), _) => format!("ignores trafficDistribution, as {why}"),
            (.., []) => "ignores trafficDistribution".to_owned(),
            (.., [only]) => format!("follows only {only}"),
            (.., [others @ .., last]) => format!("follows {} and {last}", others.join(", ")),
        };
        let release = version.as_ref().map(|version| format!(" {version}")).unwrap_or_default();
        PlaneSummary { name, version, message: format!("{name}{release} {clause}") }
    }
}

/// The data planes of one cluster.
#[derive(Clone, Debug)]
pub struct Planes {
    /// kube-proxy, or what takes its place.
    pub on_nodes: Installed,
    /// Those that some pod's calls go through instead.
    in_pods: Vec<Installed>,
    /// Whether any node is in a zone.
    pub has_zones: bool,
    /// Whether Kubernetes accepts the values of 1.34, and every plane that knows `PreferClose` knows them too.
    are_new: bool,
}

impl Planes {
    /// `pods` has one of each set of like pods.
    pub fn new(cluster: &ClusterState, pods: &[&Pod]) -> Self {
        let installed = |plane: &'static Plane| {
            // No proxy is newer than its control plane, which may run in another cluster.
            let version = plane.control_plane.and_then(|sign| sign.version(pods));
            Installed::new(plane, version.or_else(|| plane.sign.version(pods)))
        };
        let kubernetes = cluster.nodes.iter().filter_map(|node| node.version).min();
        let runs = |plane: &&Plane| match **plane {
            OVN if cluster.nodes.iter().any(|node| node.has_ovn) => true,
            CALICO => cluster.felix_configurations.iter().any(|bpf| bpf.is_on),
            _ => pods.iter().any(|pod| plane.sign.is_on(pod)),
        };
        let mut on_nodes = ON_NODES.into_iter().find(runs).map_or(Installed::new(&KUBE_PROXY, kubernetes), installed);
        match (on_nodes.plane, cluster.cilium_configs.iter().map(|topology| topology.is_on).min()) {
            (&DATAPLANE_V2, _) => on_nodes.doubt = Some("Google configures it"),
            (&CILIUM, None) => on_nodes.doubt = Some("the ConfigMap cilium-config has not been read"),
            (&CILIUM, Some(false)) => on_nodes.turned_off = Some("loadBalancer.serviceTopology is off"),
            _ => {}
        }
        let mut in_pods: Vec<Installed> = Vec::new();
        for plane in pods.iter().filter_map(|pod| own_plane(cluster, pod)) {
            if in_pods.iter().all(|known| known.plane != plane) {
                in_pods.push(installed(plane));
            }
        }
        let are_new = kubernetes.is_none_or(|version| version >= KUBERNETES_SAME_NODE)
            && in_pods.iter().chain([&on_nodes]).all(|it| it.follows(VALUES[0]) == it.follows(VALUES[1]));
        Self { on_nodes, in_pods, are_new, has_zones: cluster.nodes.iter().any(|node| node.zone().is_some()) }
    }

    pub fn all(&self) -> impl Iterator<Item = &Installed> {
        [&self.on_nodes].into_iter().chain(&self.in_pods)
    }

    /// What routes a pod's calls.
    pub fn of(&self, cluster: &ClusterState, pod: &Pod) -> Installed {
        let own = own_plane(cluster, pod);
        self.in_pods.iter().find(|it| Some(it.plane) == own).copied().unwrap_or(self.on_nodes)
    }

    /// The `trafficDistribution` that asks for a setting.
    pub fn value(&self, setting: Locality) -> Option<&'static str> {
        match setting {
            Locality::Any => None,
            Locality::SameZone => Some(VALUES[usize::from(self.are_new)]),
            Locality::SameNode => Some(VALUES[2]),
        }
    }

    /// The narrowest value that may be set.
    pub fn narrowest_value(&self) -> &'static str {
        VALUES[if self.are_new { 2 } else { 0 }]
    }

    /// What a setting depends on for callers with these data planes, as a clause.
    pub fn requirements(&self, setting: Locality, callers: &[Installed]) -> String {
        let at = VALUES.iter().position(|value| Some(*value) == self.value(setting)).unwrap_or(0);
        let first = |it: &Installed| {
            let version = it.plane.since[at].filter(|version| Some(*version) != ALWAYS && *it.plane != KUBE_PROXY)?;
            Some(format!(" and {} {version}", it.plane.name))
        };
        let others: String = self.all().filter(|it| callers.contains(it)).filter_map(first).collect();
        format!("this needs Kubernetes {}{others}", if at == 0 { Version(1, 31, 0) } else { KUBERNETES_SAME_NODE })
    }
}
