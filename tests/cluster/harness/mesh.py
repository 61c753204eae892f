"""Runs a real Envoy for each pod that has an `envoy` container, and tells them all where their peers are."""

import json
import socket
import threading
from dataclasses import dataclass
from typing import Self

from . import envoy, tools
from .cluster import Cluster
from .mirror import Mirror
from .objects import Object, is_ready, name_of
from .sandbox import Process, stop
from .waiting import wait_for


@dataclass
class Sidecar:
    pod: Object
    process: Process
    listening: bool = False

    @property
    def app(self) -> str:
        return self.pod["metadata"]["labels"]["app"]

    @property
    def address(self) -> str:
        return self.pod["status"]["podIP"]

    @property
    def node(self) -> str:
        return self.pod["spec"]["nodeName"]


class Mesh:
    """The mesh of the cluster's current namespace. Use it in a `with` block."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self._namespace = cluster.namespace
        self._dir = cluster.sandbox.dir / f"mesh-{self._namespace}"
        self._dir.mkdir(exist_ok=True)
        self._sidecars: dict[str, Sidecar] = {}
        self._serving: list[Sidecar] = []
        self._changed = threading.Event()
        self._closed = False
        self._publish([])
        self._pods = Mirror(cluster.api, "pods", lambda *_: self._changed.set(), self._namespace)
        self._thread = threading.Thread(target=self._run, name="mesh", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        self._changed.set()
        self._thread.join()
        self._pods.close()
        for sidecar in self._sidecars.values():
            stop(sidecar.process)

    def sidecars(self, app: str = "") -> list[Sidecar]:
        """The sidecars that are in service, of one workload or of all. One whose process is killed is restarted."""
        return [each for each in self._serving if app in ("", each.app)]

    def wait_until_ready(self) -> None:
        """Waits until the Ready meshed pods, and no others, are in service and known to every sidecar."""

        def converged() -> bool:
            pods = [pod for pod in self.cluster.pods(namespace=self._namespace) if _is_meshed(pod) and is_ready(pod)]
            names = set(map(name_of, pods))
            serving = self.sidecars()
            return {name_of(each.pod) for each in serving} == names and all(
                envoy.known_peers(each.address) == names for each in serving
            )

        wait_for("the sidecars to know each other", converged, timeout=120)

    def _run(self) -> None:
        while not self._closed:
            self._changed.clear()
            self._reconcile()
            starting = any(not each.listening for each in self._sidecars.values())
            self._changed.wait(0.05 if starting else 1)

    def _reconcile(self) -> None:
        pods = {pod["metadata"]["uid"]: pod for pod in self._pods.items() if _is_meshed(pod)}
        # The old ones go first, because a new pod may have been given an old one's address.
        for uid, sidecar in list(self._sidecars.items()):
            if uid not in pods or sidecar.process.poll() is not None:
                stop(self._sidecars.pop(uid).process)
        for uid, pod in pods.items():
            if uid not in self._sidecars:
                self._sidecars[uid] = Sidecar(pod, self._spawn(pod))
            sidecar = self._sidecars[uid]
            sidecar.pod = pod
            sidecar.listening = sidecar.listening or _accepts(sidecar.address, envoy.OUTBOUND_PORT)
        serving = [each for each in self._sidecars.values() if each.listening and is_ready(each.pod)]
        if [each.process for each in serving] != [each.process for each in self._serving]:
            self._publish(serving)

    def _spawn(self, pod: Object) -> Process:
        config = self._dir / f"{name_of(pod)}.json"
        config.write_text(json.dumps(envoy.bootstrap(pod, self._dir / "endpoints.json")))
        flags = ["--disable-hot-restart", "--concurrency", "1", "--log-level", "error", "--config-path", str(config)]
        return self.cluster.sandbox.spawn(f"envoy-{name_of(pod)}", [tools.envoy(), *flags])

    def _publish(self, serving: list[Sidecar]) -> None:
        # Envoy reloads a file that is moved into place.
        draft = self._dir / "draft.json"
        draft.write_text(json.dumps(envoy.endpoints([each.pod for each in serving])))
        draft.rename(self._dir / "endpoints.json")
        self._serving = serving


def _is_meshed(pod: Object) -> bool:
    containers = pod["spec"]["containers"] + pod["spec"].get("initContainers", [])
    return "podIP" in pod["status"] and any(each["name"] == "envoy" for each in containers)


def _accepts(address: str, port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((address, port)) == 0
