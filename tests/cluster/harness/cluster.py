"""The test cluster, as tests use it."""

import contextlib
import json
import os
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import yaml

from . import builders, placing, tools
from .api import ALL, ApiError, UnknownKind
from .control_plane import ControlPlane
from .kubelet import Kubelet
from .mirror import Listener, Mirror
from .objects import Object, is_ready, is_terminating, name_of
from .proxy import ServiceProxy
from .sandbox import Sandbox
from .waiting import wait_for

SYSTEM_NODE = "control-plane"
SYSTEM_ROLE = "node-role.kubernetes.io/control-plane"
"""The label and the taint of the one node that is always there. The operator runs on it, out of the tests' way."""

WORKLOADS = ("deployments", "statefulsets", "daemonsets", "jobs", "replicasets")


class Cluster:
    """Use it in a `with` block. `api` is an administrator's client, whose default namespace is `namespace`."""

    def __init__(self) -> None:
        tools.build_all()
        with contextlib.ExitStack() as stack:
            self.sandbox = stack.enter_context(contextlib.closing(Sandbox()))
            self.control_plane = ControlPlane(self.sandbox)
            self.api = self.control_plane.client()
            self.kubelet = stack.enter_context(contextlib.closing(Kubelet(self.sandbox, self.control_plane)))
            stack.enter_context(contextlib.closing(ServiceProxy(self.kubelet)))
            self.env = self._environment()
            self._created: list[tuple[str, str, str | None]] = []
            self._watches = stack.enter_context(contextlib.ExitStack())
            for policy in yaml.safe_load_all(Path(__file__).with_name("next_pods.yaml").read_text()):
                self.api.create(policy)
            taint = {"key": SYSTEM_ROLE, "effect": "NoSchedule"}
            self.api.create(builders.node(SYSTEM_NODE, labels={SYSTEM_ROLE: ""}, taints=[taint]))
            self._wait_for_account("default")
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def namespace(self) -> str:
        return self.api.namespace

    def create(self, *items: Object) -> list[Object]:
        """Creates objects that `reset` will delete."""
        made = [self.api.create(item) for item in items]
        self._created += [(item["kind"], name_of(item), item["metadata"].get("namespace")) for item in made]
        return made

    def add_namespace(self, name: str, labels: dict[str, str] | None = None, use: bool = False) -> str:
        """Creates a namespace that is ready for pods. `use` makes it the default, for kubectl too."""
        self.api.create({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name, "labels": labels or {}}})
        self._wait_for_account(name)
        if use:
            self.api.namespace = name
            self.control_plane.write_kubeconfig(Path(self.env["KUBECONFIG"]), self.control_plane.token, name)
        return name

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

    def wait_for_rollout(
        self, name: str, kind: str = "deployment", namespace: str | None = None, timeout: float = 120
    ) -> None:
        def complete() -> bool:
            item = self.api.get(kind, name, namespace)
            status, wanted = item["status"], item["spec"]["replicas"]
            counts = ["replicas", "availableReplicas"] + ["updatedReplicas"] * (item["kind"] != "ReplicaSet")
            current = status["observedGeneration"] == item["metadata"]["generation"]
            return current and all(status.get(count, 0) == wanted for count in counts)

        wait_for(f"{kind} {name} to roll out", complete, timeout)

    def restart(self, name: str, kind: str = "deployment") -> None:
        """Starts a rollout."""
        annotations = {"test.commgraph.dev/restart": os.urandom(4).hex()}
        self.api.patch(kind, name, {"spec": {"template": {"metadata": {"annotations": annotations}}}})

    def pods(self, app: str = "", namespace: str | None = None) -> list[Object]:
        """The pods of one workload, or of the namespace, less those that are terminating."""
        return [pod for pod in self.api.items("pods", namespace, app and f"app={app}") if not is_terminating(pod)]

    def placement(self, app: str, namespace: str | None = None) -> list[str]:
        """The node of each of a workload's Ready pods, sorted."""
        return sorted(pod["spec"]["nodeName"] for pod in self.pods(app, namespace) if is_ready(pod))

    def graph(self, name: str | None = None) -> Object:
        """A CommGraph: by default the one named after the namespace."""
        return self.api.get("commgraph", name or self.namespace)

    def patch_graph(self, name: str | None = None, **spec: Any) -> None:
        self.api.patch("commgraph", name or self.namespace, {"spec": spec})

    def migrations(self, phase: str = "", namespace: str | None = None) -> list[Object]:
        """The namespace's PodMigrations, or those in one phase, oldest first to the second."""
        found = self.api.items("podmigrations", namespace, fields=phase and f"status.phase={phase}")
        return sorted(found, key=lambda each: each["metadata"]["creationTimestamp"])

    def next_pods(self, app: str, ready_after: str | None) -> None:
        """Sets how long the pods that a workload makes from now on take to turn Ready: "3s", "never", or None for
        as its template says."""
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

    def run(self, *command: str | Path, stdin: str = "", check: bool = True) -> subprocess.CompletedProcess[str]:
        """Runs a program with this cluster's KUBECONFIG, and kubectl, helm and commgraph on its PATH."""
        done = self.sandbox.run(command, self.env, stdin, cwd=tools.ROOT)
        assert not (check and done.returncode), f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}"
        return done

    def kubectl(self, *args: str | Path, stdin: str = "") -> str:
        return self.run("kubectl", *args, stdin=stdin).stdout

    def helm(self, *args: str | Path, stdin: str = "") -> str:
        return self.run("helm", *args, stdin=stdin).stdout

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

    def describe(self) -> str:
        """The state that explains most failures."""
        sections = {"pods": self.run("kubectl", "get", "pods", "-A", "-o", "wide", check=False).stdout[:8000]}
        with contextlib.suppress(UnknownKind, ApiError):
            for graph in self.api.items("commgraphs"):
                sections[f"commgraph {name_of(graph)}"] = yaml.safe_dump(graph.get("status"), width=200)
            moves = [
                [each["spec"][key] for key in ("pod", "from", "to")] + [each.get("status")]
                for each in self.migrations()
            ]
            sections["podmigrations"] = "\n".join(map(json.dumps, moves[-20:]))
        warnings = self.api.items("events", ALL, fields="type=Warning")[-10:]
        sections["warnings"] = "\n".join(f"{each['involvedObject']['name']}: {each['message']}" for each in warnings)
        for container in self.kubelet.containers(include_gone=True)[-4:]:
            sections[f"{container.name}, ended by {container.exit_codes}"] = "\n".join(
                container.log().splitlines()[-40:]
            )
        return "\n".join(f"--- {title}\n{text}" for title, text in sections.items())

    def _wait_for_account(self, namespace: str) -> None:
        wait_for("the default ServiceAccount", lambda: self.api.find("serviceaccount", "default", namespace))

    def _environment(self) -> dict[str, str]:
        folder = self.sandbox.dir / "bin"
        folder.mkdir()
        for name in ("kubectl", "helm"):
            (folder / name).symlink_to(tools.tool(name))
        for name in ("commgraph", "kubectl-commgraph"):
            (folder / name).symlink_to(self.kubelet.binary)
        kubeconfig = self.sandbox.dir / "user.kubeconfig"
        self.control_plane.write_kubeconfig(kubeconfig, self.control_plane.token)
        return {"KUBECONFIG": str(kubeconfig), "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
