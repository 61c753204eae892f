"""Writes a large cluster straight to the API server, since its controllers would take half an hour to start it."""

import ipaddress
import random
import time
from concurrent.futures import ThreadPoolExecutor

from harness import Cluster, Object, deployment, istio, merged, name_of, node, service
from harness.placing import pod_of, reference_to, replica_set_of

REPLICAS = 10
WORKLOADS_IN_A_NAMESPACE = 100
LABEL = {"scale": "true"}
"""On each of the namespaces."""


def populate(cluster: Cluster, nodes: int, pods: int) -> list[Object]:
    """Stops the controllers, fills the cluster with running pods, and returns their Deployments."""
    workloads = pods // REPLICAS
    for number in range(0, workloads, WORKLOADS_IN_A_NAMESPACE):
        cluster.add_namespace(_namespace(number), LABEL)
    for component in ("kube-controller-manager", "kube-scheduler", "kwok"):
        cluster.control_plane.stop(component)
    homes = [f"node-{number % nodes}" for number in range(pods)]
    random.Random(1).shuffle(homes)
    made = []
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda number: _add_node(cluster, number), range(nodes)))
        for each in pool.map(lambda number: _add_workload(cluster, number, homes), range(workloads)):
            made.append(each)
            if len(made) % 300 == 0:
                print(f"{time.strftime('%X')}  {len(made) * REPLICAS} of {pods} pods", flush=True)
    return made


def addresses(cluster: Cluster, workload: int) -> list[str]:
    """Those of the pods of the workload with that number."""
    first = ipaddress.ip_address(f"{cluster.sandbox.prefix}.128.1")
    return [str(first + index % 32_000) for index in range(workload * REPLICAS, (workload + 1) * REPLICAS)]


def add_revision(cluster: Cluster, workload: Object) -> Object:
    """Creates the ReplicaSet of a Deployment's next rollout."""
    restarted = merged(workload, {"spec": {"template": {"metadata": {"annotations": {"restarted": "true"}}}}})
    own = {"ownerReferences": [reference_to(workload)], "annotations": {"deployment.kubernetes.io/revision": "2"}}
    return cluster.api.create(merged(replica_set_of(restarted), {"metadata": own}))


def _namespace(workload: int) -> str:
    return f"team-{workload // WORKLOADS_IN_A_NAMESPACE}"


def _add_node(cluster: Cluster, number: int) -> None:
    ready = {"status": {"conditions": [{"type": "Ready", "status": "True"}]}}
    made = cluster.api.create(merged(node(f"node-{number}", zone=f"zone-{number % 3}", cpu="16"), ready))
    cluster.api.patch("node", name_of(made), {"spec": {"taints": None}})


def _add_workload(cluster: Cluster, number: int, homes: list[str]) -> Object:
    api, name, place = cluster.api, f"app-{number}", {"metadata": {"namespace": _namespace(number)}}
    wanted = merged(deployment(name, REPLICAS, labels={"team": _namespace(number), "tier": "web"}), place)
    # Settings and a volume, because the size of the objects is what a client's memory depends on.
    spec = wanted["spec"]["template"]["spec"]
    spec["containers"][0]["env"] = [{"name": f"SETTING_{i}", "value": f"{name}-value-{i}"} for i in range(10)]
    port = {"name": "http-envoy-prom", "containerPort": istio.PORT}
    spec["containers"].append({"name": "istio-proxy", "image": "proxyv2:1", "ports": [port]})
    spec["volumes"] = [{"name": "config", "configMap": {"name": name}}]
    owner = api.create(wanted)
    replica_set = api.create(merged(replica_set_of(wanted), {"metadata": {"ownerReferences": [reference_to(owner)]}}))
    api.create(merged(service(name, clusterIP="None"), place))
    counts = {"observedGeneration": 1} | dict.fromkeys(("replicas", "readyReplicas", "availableReplicas"), REPLICAS)
    for item, status in ((owner, counts | {"updatedReplicas": REPLICAS}), (replica_set, counts)):
        api.patch(item["kind"], name_of(item), {"status": status}, _namespace(number), "status")
    since = owner["metadata"]["creationTimestamp"]
    for index, address in enumerate(addresses(cluster, number), number * REPLICAS):
        running = {
            "phase": "Running",
            "startTime": since,
            "podIP": address,
            "conditions": [{"type": "Ready", "status": "True", "lastTransitionTime": since}],
            "containerStatuses": [
                {"name": each["name"], "image": each["image"], "ready": True, "state": {"running": {}}}
                for each in spec["containers"]
            ],
        }
        api.patch_pod_status(api.create(pod_of(replica_set, homes[index])), running)
    return owner
