"""Starts a workload on chosen nodes with nothing in its template that ties it there.

The pods are made first, already bound, and the workload then adopts them as its own.
"""

import hashlib
import json
from collections.abc import Sequence

from .api import Api
from .objects import Object, merged, name_of
from .waiting import wait_for


def place(api: Api, workload: Object, nodes: Sequence[str]) -> None:
    """Creates a Deployment, ReplicaSet or StatefulSet with one replica on each of `nodes`."""
    namespace = workload["metadata"].get("namespace", api.namespace)
    workload = merged(workload, {"metadata": {"namespace": namespace}, "spec": {"replicas": len(nodes)}})
    {"Deployment": _deployment, "ReplicaSet": _replica_set, "StatefulSet": _stateful_set}[workload["kind"]](
        api, workload, nodes
    )


def replica_set_of(deployment: Object) -> Object:
    """The ReplicaSet that a Deployment will take for its current one."""
    spec = deployment["spec"]
    digest = hashlib.sha256(json.dumps(spec["template"]).encode()).hexdigest()[:10]
    hashed = {"pod-template-hash": digest}
    template = merged(spec["template"], {"metadata": {"labels": hashed}})
    return {
        "apiVersion": "apps/v1",
        "kind": "ReplicaSet",
        "metadata": {
            "name": f"{name_of(deployment)}-{digest}",
            "namespace": deployment["metadata"]["namespace"],
            "labels": template["metadata"]["labels"],
        },
        "spec": {
            "replicas": spec["replicas"],
            "minReadySeconds": spec.get("minReadySeconds", 0),
            "selector": merged(spec["selector"], {"matchLabels": hashed}),
            "template": template,
        },
    }


def pod_of(owner: Object, node: str | None = None) -> Object:
    """A pod from the owner's template, bound to `node` if that is given. An owner that does not exist yet adopts it."""
    metadata = {"generateName": f"{name_of(owner)}-", "namespace": owner["metadata"]["namespace"]}
    if "uid" in owner["metadata"]:
        metadata["ownerReferences"] = [reference_to(owner)]
    own = {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": {"nodeName": node}}
    return merged(owner["spec"]["template"], own)


def reference_to(owner: Object) -> Object:
    identity = {key: owner["metadata"][key] for key in ("name", "uid")}
    return {"apiVersion": owner["apiVersion"], "kind": owner["kind"], "controller": True, **identity}


def _deployment(api: Api, deployment: Object, nodes: Sequence[str]) -> None:
    _replica_set(api, replica_set_of(deployment), nodes)
    api.create(deployment)


def _replica_set(api: Api, replica_set: Object, nodes: Sequence[str]) -> None:
    _start(api, [pod_of(replica_set, node) for node in nodes])
    api.create(replica_set)
    wait_for("the ReplicaSet to adopt its pods", lambda: _status(api, replica_set)["replicas"] == len(nodes))


def _stateful_set(api: Api, members: Object, nodes: Sequence[str]) -> None:
    name, namespace, spec = name_of(members), members["metadata"]["namespace"], members["spec"]
    pods = []
    for ordinal, node in enumerate(nodes):
        pod = merged(pod_of(members, node), {"metadata": {"name": f"{name}-{ordinal}"}})
        claims = [
            {"name": name_of(claim), "persistentVolumeClaim": {"claimName": f"{name_of(claim)}-{name_of(pod)}"}}
            for claim in spec.get("volumeClaimTemplates", [])
        ]
        pods.append(merged(pod, {"spec": {"volumes": pod["spec"].get("volumes", []) + claims}}))
    _start(api, pods)
    # A rolling update would replace the pods for want of a revision label, whose value only the controller knows.
    api.create(merged(members, {"spec": {"updateStrategy": {"type": "OnDelete", "rollingUpdate": None}}}))
    revision = wait_for("the StatefulSet's revision", lambda: _status(api, members)["updateRevision"])
    for pod in pods:
        api.patch("pod", name_of(pod), {"metadata": {"labels": {"controller-revision-hash": revision}}}, namespace)
    wait_for("the StatefulSet to see its pods", lambda: _status(api, members)["updatedReplicas"] == len(nodes))
    strategy = spec.get("updateStrategy", {"type": "RollingUpdate"})
    api.patch("statefulset", name, {"spec": {"updateStrategy": strategy}}, namespace)


def _start(api: Api, pods: list[Object]) -> None:
    """By the time that KWOK has started the pods, the owner's controller has heard of them too."""
    for made in [api.create(pod)["metadata"] for pod in pods]:
        wait_for(f"{made['name']} to start", lambda: api.get("pod", made["name"], made["namespace"])["status"]["podIP"])


def _status(api: Api, item: Object) -> Object:
    return api.get(item["kind"], name_of(item), item["metadata"]["namespace"])["status"]
