"""Runs a real Envoy for each pod that has an `envoy` container, with the endpoints that kube-proxy would use."""

import json
import socket
import threading
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from . import envoy, routing, tools
from .cluster import Cluster
from .counts import Counts
from .mirror import Mirror
from .objects import ZONE, Object, app_of, is_ready, name_of
from .sandbox import Process, stop
from .waiting import wait_for


@dataclass
class Sidecar:
    pod: Object
    process: Process
    listening: bool = False

    @property
    def app(self) -> str:
        return app_of(self.pod)

    @property
    def address(self) -> str:
        return self.pod["status"]["podIP"]

    @property
    def node(self) -> str:
        return self.pod["spec"]["nodeName"]


class Mesh:
    """The mesh of the cluster's current namespace. Use it in a `with` block.

    A workload is routed as the Service of the same name says, and evenly if there is none."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self._namespace = cluster.namespace
        self._dir = cluster.sandbox.dir / f"mesh-{self._namespace}"
        self._dir.mkdir(exist_ok=True)
        self._sidecars: dict[str, Sidecar] = {}
        self._serving: list[Sidecar] = []
        self._published: dict[str, Object] = {}
        self._zones: dict[str, str | None] = {}
        self._changed = threading.Event()
        self._closed = False
        self._pods = Mirror(cluster.api, "pods", lambda *_: self._changed.set(), self._namespace)
        self._services = Mirror(cluster.api, "services", lambda *_: self._changed.set(), self._namespace)
        self._thread = threading.Thread(target=self._run, name="mesh", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        self._changed.set()
        self._thread.join()
        self._pods.close()
        self._services.close()
        for sidecar in self._sidecars.values():
            stop(sidecar.process)

    def sidecars(self, app: str = "") -> list[Sidecar]:
        """The sidecars that are in service, of one workload or of all. One whose process is killed is restarted."""
        return [each for each in self._serving if app in ("", each.app)]

    def running(self) -> dict[str, Sidecar]:
        """Every sidecar by its pod's name, those of terminating pods too."""
        return {name_of(each.pod): each for each in list(self._sidecars.values())}

    def is_behind(self, app: str) -> bool:
        """Whether a pod of that workload is Ready while its sidecar is not in service, which no kubelet would allow."""
        ready = {name_of(pod) for pod in self._pods.items() if app_of(pod) == app and is_ready(pod)}
        return not ready <= {name_of(each.pod) for each in self.sidecars(app)}

    def wait_until_ready(self) -> None:
        """Waits until the Ready meshed pods, and no others, are in service, and each sidecar has its endpoints."""

        def converged() -> bool:
            pods = [pod for pod in self.cluster.pods(namespace=self._namespace) if _is_meshed(pod) and is_ready(pod)]
            services, serving = self.cluster.api.items("services", self._namespace), self.sidecars()
            assert {name_of(each.pod) for each in serving} == set(map(name_of, pods))
            for each in serving:
                known = set(envoy.requests_sent(each.address))
                wanted = set(map(name_of, self._endpoints(each.node, pods, services)))
                if known != wanted:
                    # Its file is written again, in case Envoy missed a change while it started.
                    self._published.pop(each.node, None)
                assert known == wanted, f"{name_of(each.pod)} knows {known}, and not {wanted}"
            return True

        wait_for("the sidecars to know each other", converged, timeout=120)

    def counters(self) -> Counts:
        """The sum of the sidecars' own counters. Two readings compare only if no pod came or went in between."""
        sidecars = self.running()
        counts = [
            self.between(caller.node, sidecars[callee].node, requests)
            for caller in self.sidecars()
            for callee, requests in envoy.requests_sent(caller.address).items()
        ]
        return sum(counts, Counts())

    def received(self) -> Counter[str]:
        """The same by the name of the pod that was called."""
        return sum((Counter(envoy.requests_sent(caller.address)) for caller in self.sidecars()), Counter[str]())

    def between(self, node: str, other: str, requests: int = 1) -> Counts:
        return Counts(requests, requests * (node != other), requests * (self._zone(node) != self._zone(other)))

    def _run(self) -> None:
        while not self._closed:
            self._changed.clear()
            self._reconcile()
            starting = any(not each.listening for each in self._sidecars.values())
            self._changed.wait(0.05 if starting else 1)

    def _reconcile(self) -> None:
        pods = {pod["metadata"]["uid"]: pod for pod in self._pods.items() if _is_meshed(pod)}
        gone = [uid for uid, each in self._sidecars.items() if uid not in pods or each.process.poll() is not None]
        stopping = [self._sidecars.pop(uid) for uid in gone]
        for uid, sidecar in self._sidecars.items():
            sidecar.pod = pods[uid]
            sidecar.listening = sidecar.listening or _accepts(sidecar.address, envoy.OUTBOUND_PORT)
        serving = [each for each in self._sidecars.values() if each.listening and is_ready(each.pod)]
        for node in {pod["spec"]["nodeName"] for pod in pods.values()}:
            self._publish(node, self._endpoints(node, [each.pod for each in serving], self._services.items()))
        self._serving = serving
        # The old ones go first, because a new pod may have been given an old one's address.
        for sidecar in stopping:
            stop(sidecar.process)
        for uid in pods.keys() - self._sidecars.keys():
            self._sidecars[uid] = Sidecar(pods[uid], self._spawn(pods[uid]))

    def _endpoints(self, node: str, ready: list[Object], services: list[Object]) -> list[Object]:
        specs = {name_of(service): service["spec"] for service in services}
        by_app = defaultdict(list)
        for pod in ready:
            by_app[app_of(pod)].append(pod)
        return [
            pod
            for app, pods in by_app.items()
            for pod in routing.endpoints_for(node, specs.get(app, {}), pods, self._zone)
        ]

    def _zone(self, node: str) -> str | None:
        if node not in self._zones:
            nodes = self.cluster.api.items("nodes")
            self._zones |= {name_of(each): each["metadata"]["labels"].get(ZONE) for each in nodes}
        return self._zones.get(node)

    def _spawn(self, pod: Object) -> Process:
        config = self._dir / f"{name_of(pod)}.json"
        config.write_text(json.dumps(envoy.bootstrap(pod, self._endpoints_file(pod["spec"]["nodeName"]))))
        return self.cluster.sandbox.spawn(
            f"envoy-{name_of(pod)}", [tools.envoy(), *envoy.FLAGS, "--config-path", config]
        )

    def _publish(self, node: str, pods: list[Object]) -> None:
        endpoints = envoy.endpoints(pods)
        if self._published.get(node) != endpoints:
            # Envoy reloads a file that is moved into place.
            draft = self._dir / "draft.json"
            draft.write_text(json.dumps(endpoints))
            draft.rename(self._endpoints_file(node))
            self._published[node] = endpoints

    def _endpoints_file(self, node: str) -> Path:
        return self._dir / f"{node}.endpoints.json"


def _is_meshed(pod: Object) -> bool:
    containers = pod["spec"]["containers"] + pod["spec"].get("initContainers", [])
    return "podIP" in pod["status"] and any(each["name"] == "envoy" for each in containers)


def _accepts(address: str, port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((address, port)) == 0
