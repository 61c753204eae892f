"""The rules on where a pod may go."""

from harness import deployment, edge, merged, service
from harness.objects import ZONE
from rules_scenes import HOST, OPT_OUT, PREFERRED, REQUIRED, claim, disk_is, labelled, requests, rule, term, zoned


@rule("ImageUnavailable")
def image_never_pulled(scene):
    scene.spec(containers=[{"name": "app", "image": f"{scene.name}:1", "imagePullPolicy": "Never"}])
    scene.nodes[scene.b] = {"status": {"images": [{"names": [scene.either("pause:3", f"{scene.name}:1")]}]}}


@rule("NodeUnavailable")
def node_problem(scene):
    problem = {"type": "KernelDeadlock", "status": scene.either("True", "False")}
    scene.nodes[scene.b] = {"status": {"conditions": [{"type": "Ready", "status": "True"}, problem]}}


@rule("Resources")
def cpu(scene):
    scene.bystander("hog", scene.b, cpu=scene.either("3801m", "3800m"))


@rule("Resources")
def memory(scene):
    scene.bystander("hog", scene.b, memory=scene.either("32641Mi", "32640Mi"))


@rule("Resources")
def pod_count(scene):
    scene.nodes[scene.b] = {"status": {"allocatable": {"pods": scene.either("1", "2")}}}


@rule("Resources")
def native_sidecar(scene):
    kind = scene.either({"restartPolicy": "Always"}, {})
    scene.spec(initContainers=[requests("first", cpu="2") | kind, requests("second", cpu="2")])


@rule("Resources")
def extended_resource(scene):
    dongles = {"status": {"allocatable": {"test.dev/dongle": "1"}, "capacity": {"test.dev/dongle": "1"}}}
    scene.nodes = {scene.a: dongles, scene.b: scene.either({}, dongles)}
    scene.spec(containers=[{"name": "app", "image": "app:1", "resources": {"limits": {"test.dev/dongle": "1"}}}])


@rule("Resources")
def terminating_pod(scene):
    scene.bystander("hog", scene.b, cpu="3900m", stop_after="1h", spec={"terminationGracePeriodSeconds": 3600})
    scene.after.append(lambda: scene.api.delete("pod", "hog", scene.name, now=not scene.obstacle))


@rule("Capacity")
def room(scene):
    scene.bystander("other", scene.b)
    scene.graph = {"capacity": scene.either(2, 3)}


@rule("Taint")
def taint(scene):
    scene.nodes[scene.b] = {"spec": {"taints": [{"key": "pool", "effect": "NoSchedule"}]}}
    scene.spec(tolerations=scene.either([], [{"key": "pool", "operator": "Exists"}]))


def closed_by(name, patch):
    @rule("NodeUnavailable", name)
    def _(scene):
        scene.spec(tolerations=[{"operator": "Exists"}])
        scene.nodes[scene.b] = scene.either(patch, {})


closed_by("cordon", {"spec": {"unschedulable": True}})
closed_by("karpenter-removal", {"spec": {"taints": [{"key": "karpenter.sh/disrupted", "effect": "NoSchedule"}]}})
closed_by(
    "autoscaler-removal", {"spec": {"taints": [{"key": "ToBeDeletedByClusterAutoscaler", "effect": "NoSchedule"}]}}
)
closed_by(
    "autoscaler-candidate",
    {"spec": {"taints": [{"key": "DeletionCandidateOfClusterAutoscaler", "effect": "PreferNoSchedule"}]}},
)
closed_by("target-opted-out", {"metadata": {"annotations": OPT_OUT}})


def disks(scene):
    scene.nodes = {scene.a: labelled(disk="ssd"), scene.b: labelled(disk=scene.either("hdd", "ssd"))}


@rule("NodeAffinity")
def node_selector(scene):
    disks(scene)
    scene.spec(nodeSelector={"disk": "ssd"})


@rule("NodeAffinity")
def node_affinity(scene):
    disks(scene)
    scene.spec(affinity={"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": [disk_is("ssd")]}}})


@rule("VolumeTopology")
def volume_topology(scene):
    disks(scene)
    claim(scene, nodeAffinity={"required": {"nodeSelectorTerms": [disk_is("ssd")]}})


@rule("HostPort")
def host_port(scene):
    def listening(port):
        return [{"name": "app", "image": "app:1", "ports": [{"containerPort": 80, "hostPort": port}]}]

    scene.spec(containers=listening(80))
    scene.bystander("other", scene.b, spec={"containers": listening(scene.either(80, 81))})


@rule("PodAffinity")
def pod_affinity(scene):
    scene.spec(affinity={"podAffinity": {REQUIRED: [term("cache")]}})
    scene.bystander("cache", scene.either(scene.a, scene.b))


@rule("PodAffinity")
def affinity_of_another(scene):
    scene.bystander(
        "fan", scene.either(scene.a, scene.b), spec={"affinity": {"podAffinity": {REQUIRED: [term("web")]}}}
    )


@rule("PodAntiAffinity")
def anti_affinity(scene):
    scene.spec(affinity={"podAntiAffinity": {REQUIRED: [term(scene.either("db", "nobody"))]}})


@rule("PodAntiAffinity")
def anti_affinity_of_another(scene):
    shuns = {"podAntiAffinity": {REQUIRED: [term(scene.either("web", "nobody"))]}}
    scene.bystander("hermit", scene.b, spec={"affinity": shuns})


def spread(scene, when, skew):
    constraint = {"maxSkew": skew, "whenUnsatisfiable": when, **term("web", ZONE)}
    scene.spec(topologySpreadConstraints=[constraint], nodeSelector={"scene": scene.name})
    scene.nodes = {scene.a: zoned("one"), scene.b: zoned("two")}
    scene.on = [scene.a, scene.b]


@rule("TopologySpread")
def hard_spread(scene):
    spread(scene, "DoNotSchedule", scene.either(1, 2))


@rule("Preference")
def soft_spread(scene):
    spread(scene, "ScheduleAnyway", 1)
    scene.nodes[scene.b] = zoned(scene.either("two", "one"))


@rule("Preference")
def preferred_node(scene):
    disks(scene)
    scene.spec(affinity={"nodeAffinity": {PREFERRED: [{"weight": 1, "preference": disk_is("ssd")}]}})


@rule("Preference")
def prefer_no_schedule(scene):
    scene.nodes[scene.either(scene.b, scene.a)] = {"spec": {"taints": [{"key": "spot", "effect": "PreferNoSchedule"}]}}


@rule("Preference")
def preferred_anti_affinity(scene):
    shunned = [{"weight": 1, "podAffinityTerm": term(scene.either("db", "nobody"))}]
    scene.spec(affinity={"podAntiAffinity": {PREFERRED: shunned}})


@rule("Preference")
def preferred_affinity(scene):
    scene.spec(affinity={"podAffinity": {PREFERRED: [{"weight": 1, "podAffinityTerm": term("cache")}]}})
    scene.bystander("cache", scene.either(scene.a, scene.b))


@rule("LocalService")
def caller_of_local_service(scene):
    scene.before.append(service("agent", internalTrafficPolicy="Local"))
    for number, on in enumerate(scene.either([scene.a], [scene.a, scene.b])):
        scene.bystander(f"agent-{number}", on, labels={"app": "agent"})
    scene.graph = {"edges": [edge(scene.name, "web", "pod/db", 10**6), edge(scene.name, "web", "pod/agent-0", 1)]}


@rule("LocalService")
def endpoint_of_local_service(scene):
    scene.before.append(service("web", internalTrafficPolicy=scene.either("Local", "Cluster")))
    scene.bystander("caller", scene.a)
    scene.graph = {"edges": [edge(scene.name, "web", "pod/db", 10**6), edge(scene.name, "pod/caller", "web", 1)]}


@rule("MinNodes")
def min_nodes(scene):
    scene.on = [scene.a, scene.b]
    scene.graph = {"safety": {"minNodes": scene.either(2, 1)}}


@rule("MinZones")
def min_zones(scene):
    scene.nodes = {scene.a: zoned("one"), scene.b: zoned("two")}
    scene.on = [scene.a, scene.b]
    scene.graph = {"safety": {"minZones": scene.either(2, 1)}}


@rule("MaxLoad")
def max_load(scene):
    """On b, web would send all its calls to the one replica of three that is there."""
    scene.nodes[scene.c] = {}
    pinned = scene.within(merged(deployment("api"), {"metadata": {"annotations": OPT_OUT}}))
    scene.before.append(service("api", trafficDistribution="PreferSameNode"))
    scene.after.append(lambda: scene.cluster.deploy(pinned, on=[scene.b, scene.c, scene.c]))
    scene.spec(
        affinity={
            "nodeAffinity": {
                REQUIRED: {
                    "nodeSelectorTerms": [
                        {"matchExpressions": [{"key": HOST, "operator": "NotIn", "values": [scene.c]}]}
                    ]
                }
            }
        }
    )
    edges = [edge(scene.name, "web", "pod/db", 10**6), edge(scene.name, "web", "api", 10)]
    scene.graph = {"edges": edges, "safety": {"maxLoad": scene.either(2, 3)}}
