"""What every test cluster offers, whether KWOK or guests play its nodes."""

import abc
import contextlib
import json
import os
import subprocess
from pathlib import Path
from typing import Any, Self

import yaml

from . import tools
from .api import ALL, ApiError, UnknownKind
from .control_plane import ControlPlane
from .objects import Object, is_ready, is_terminating, name_of
from .sandbox import Sandbox
from .waiting import wait_for


class BaseCluster(abc.ABC):
    """Use it in a `with` block. `api` is an administrator's client, whose default namespace is `namespace`."""

    def __init__(self, binary: Path) -> None:
        tools.build_all()
        with contextlib.ExitStack() as stack:
            self.sandbox = stack.enter_context(contextlib.closing(Sandbox()))
            self.control_plane = self._start_control_plane()
            self.api = self.control_plane.client()
            self.env = self._environment(binary)
            self._start_nodes(stack)
            self._wait_for_account("default")
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def namespace(self) -> str:
        return self.api.namespace

    def add_namespace(self, name: str, labels: dict[str, str] | None = None, use: bool = False) -> str:
        """Creates a namespace that is ready for pods. `use` makes it the default, for kubectl too."""
        self.api.create({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name, "labels": labels or {}}})
        self._wait_for_account(name)
        if use:
            self.api.namespace = name
            self.control_plane.write_kubeconfig(Path(self.env["KUBECONFIG"]), self.control_plane.token, name)
        return name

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

    def scale(self, name: str, replicas: int) -> None:
        self.api.patch("deployment", name, {"spec": {"replicas": replicas}})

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

    def run(self, *command: str | Path, stdin: str = "", check: bool = True) -> subprocess.CompletedProcess[str]:
        """Runs a program with this cluster's KUBECONFIG, and kubectl, helm and commgraph on its PATH."""
        done = self.sandbox.run(command, self.env, stdin, cwd=tools.ROOT)
        assert not (check and done.returncode), f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}"
        return done

    def kubectl(self, *args: str | Path, stdin: str = "") -> str:
        return self.run("kubectl", *args, stdin=stdin).stdout

    def helm(self, *args: str | Path, stdin: str = "") -> str:
        return self.run("helm", *args, stdin=stdin).stdout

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
        return "\n".join(f"--- {title}\n{text}" for title, text in (sections | self._logs()).items())

    @abc.abstractmethod
    def _start_control_plane(self) -> ControlPlane: ...

    @abc.abstractmethod
    def _start_nodes(self, stack: contextlib.ExitStack) -> None: ...

    @abc.abstractmethod
    def _logs(self) -> dict[str, str]:
        """The ends of the logs that `describe` shows, by title."""

    def _wait_for_account(self, namespace: str) -> None:
        wait_for("the default ServiceAccount", lambda: self.api.find("serviceaccount", "default", namespace))

    def _environment(self, binary: Path) -> dict[str, str]:
        folder = self.sandbox.dir / "bin"
        folder.mkdir()
        for name in ("kubectl", "helm"):
            (folder / name).symlink_to(tools.tool(name))
        for name in ("commgraph", "kubectl-commgraph"):
            (folder / name).symlink_to(binary)
        kubeconfig = self.sandbox.dir / "user.kubeconfig"
        self.control_plane.write_kubeconfig(kubeconfig, self.control_plane.token)
        return {"KUBECONFIG": str(kubeconfig), "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
