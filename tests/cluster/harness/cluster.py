"""The test cluster on loopback addresses, whose nodes are played by KWOK."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from . import builders, placing, tools
from .api import ALL, UnknownKind
from .base import BaseCluster
from .control_plane import ControlPlane
from .kubelet import Kubelet
from .mirror import Listener, Mirror
from .objects import Object, is_ready, name_of
from .proxy import ServiceProxy
from .waiting import wait_for

SYSTEM_NODE = "control-plane"
SYSTEM_ROLE = "node-role.kubernetes.io/control-plane"
"""The label and the taint of the one node that is always there. The operator runs on it, out of the tests' way."""

WORKLOADS = ("deployments", "statefulsets", "daemonsets", "jobs", "replicasets")


class Cluster(BaseCluster):
    """Within the sandbox's 127.N.0.0/16, Services are in 127.N.64.0/20."""

    def __init__(self) -> None:
        self._created: list[tuple[str, str, str | None]] = []
        super().__init__(tools.commgraph())

    def create(self, *items: Object) -> list[Object]:
        """Creates objects that `reset` will delete."""
        made = [self.api.create(item) for item in items]
        self._created += [(item["kind"], name_of(item), item["metadata"].get("namespace")) for item in made]
        return made

    def add_nodes(self, nodes: int | Sequence[Object], zones: int = 0, **options: Any) -> list[str]:
        """Adds those nodes, or that many with the options of `node`: node-1 and on, dealt into zone-1 and on."""
        if isinstance(nodes, int):
            first = sum(name_of(each).startswith("node-") for each in self.api.items("nodes"))
            nodes = [
                builders.node(f"node-{i + 1}", **{"zone": f"zone-{i % zones + 1}" if zones else None, **options})
                for i in range(first, first + nodes)
            ]
        names = [name_of(each) for each in self.create(*nodes)]

        def schedulable() -> bool:
            added = [each for each in self.api.items("nodes") if name_of(each) in names]
            taints = {taint["key"] for each in added for taint in each["spec"].get("taints", [])}
            return all(map(is_ready, added)) and "node.kubernetes.io/not-ready" not in taints

        wait_for("the nodes to be ready", schedulable)
        return names

    def deploy(self, workload: Object, on: Sequence[str] | None = None, wait: bool = True) -> None:
        """Creates a Deployment, ReplicaSet or StatefulSet and waits for its pods to be Ready. `on` gives each
        replica's node, whether or not it fits there, and so their number."""
        if on is None:
            self.api.create(workload)
        else:
            placing.place(self.api, workload, on)
        if wait:
            self.wait_for_rollout(name_of(workload), workload["kind"], workload["metadata"].get("namespace"))

    def next_pods(self, app: str, ready_after: str | None) -> None:
        """Sets how long the pods that a workload makes from now on take to turn Ready: "3s", "never", or None for
        as its template says. This needs Kubernetes 1.36."""
        self.kubectl("apply", "--filename", Path(__file__).with_name("next_pods.yaml"))
        switch = {
            "labels": {"test.commgraph.dev/next-pods": "true"},
            "annotations": {f"next.test.commgraph.dev/{app}": ready_after},
        }
        self.api.patch("namespace", self.namespace, {"metadata": switch})
        probe = builders.pod("probe", labels={"app": app})

        def in_force() -> bool:
            metadata = self.api.create(probe, dry_run=True)["metadata"]
            return metadata.get("annotations", {}).get(builders.READY_AFTER) == ready_after

        wait_for("admission to see the switch", in_force)

    def set_ready(self, name: str, ready: bool) -> None:
        """Makes a running pod Ready, or not Ready until further notice."""
        annotations = {builders.READY_AFTER: "0s" if ready else "never"}
        pod = self.api.patch("pod", name, {"metadata": {"annotations": annotations}})
        if not ready:
            self.api.patch_pod_status(pod, {"conditions": [{"type": "Ready", "status": "False"}]})
        wait_for(f"{name}'s readiness to change", lambda: is_ready(self.api.get("pod", name)) == ready)

    def watch(self, kind: str, listener: Listener | None = None, namespace: str | None = None) -> Mirror:
        """Follows the objects of a kind until `reset`, calling `listener(change, object)` for each change."""
        mirror = Mirror(self.api, kind, listener, namespace or self.namespace)
        return self._watches.enter_context(contextlib.closing(mirror))

    def reset(self) -> None:
        """Deletes every CommGraph, the workloads and pods outside the system's namespaces, and all that `create`
        and `add_nodes` made. Namespaces stay, because deleting one takes seconds."""
        with contextlib.suppress(UnknownKind):
            self.api.delete("commgraphs")
        ours = {each.pod["metadata"]["namespace"] for each in self.kubelet.containers()}

        def emptied() -> bool:
            found = [
                (kind, namespace)
                for kind in (*WORKLOADS, "pods")
                for namespace in {each["metadata"]["namespace"] for each in self.api.items(kind, ALL)} - ours
            ]
            for kind, namespace in found:
                self.api.delete(kind, namespace=namespace, now=True)
            return not found

        wait_for("the workloads to go", emptied)
        while self._created:
            self.api.delete(*self._created.pop())
        self._watches.close()

    def _start_control_plane(self) -> ControlPlane:
        return ControlPlane(self.sandbox, self.sandbox.address, f"{self.sandbox.prefix}.64.0/20")

    def _start_nodes(self, stack: contextlib.ExitStack) -> None:
        self.kubelet = stack.enter_context(contextlib.closing(Kubelet(self.sandbox, self.control_plane)))
        stack.enter_context(contextlib.closing(ServiceProxy(self.kubelet)))
        self._watches = stack.enter_context(contextlib.ExitStack())
        taint = {"key": SYSTEM_ROLE, "effect": "NoSchedule"}
        self.api.create(builders.node(SYSTEM_NODE, labels={SYSTEM_ROLE: ""}, taints=[taint]))

    def _logs(self) -> dict[str, str]:
        return {
            f"{each.name}, ended by {each.exit_codes}": "\n".join(each.log().splitlines()[-40:])
            for each in self.kubelet.containers(include_gone=True)[-4:]
        }
