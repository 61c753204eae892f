"""A cluster whose nodes are guests."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path

import yaml

from .. import tools
from ..base import BaseCluster
from ..control_plane import ControlPlane
from ..objects import is_ready, name_of
from ..sandbox import Process, stop
from ..waiting import wait_for
from . import network, qemu

KUBELET = {
    "apiVersion": "kubelet.config.k8s.io/v1beta1",
    "kind": "KubeletConfiguration",
    "cgroupDriver": "cgroupfs",
    "authentication": {"anonymous": {"enabled": True}, "webhook": {"enabled": False}},
    "authorization": {"mode": "AlwaysAllow"},
    # There is nowhere to pull an image from again.
    "imageGCHighThresholdPercent": 100,
}
KUBE_PROXY = {
    "apiVersion": "kubeproxy.config.k8s.io/v1alpha1",
    "kind": "KubeProxyConfiguration",
    "mode": "nftables",
    "clusterCIDR": network.POD_RANGE,
    "clientConnection": {"kubeconfig": "/mnt/kubeconfig"},
}


class GuestControlPlane(ControlPlane):
    """With no KWOK, and with the controllers of endpoints and of nodes' health as they come."""

    def _all_flags(self) -> dict[str, dict[str, object]]:
        flags = super()._all_flags()
        del flags["kwok"], flags["kube-apiserver"]["endpoint-reconciler-type"]
        for flag in ("controllers", "node-monitor-grace-period", "node-startup-grace-period"):
            del flags["kube-controller-manager"][flag]
        # With no kube-proxy or DNS on this side, the API server calls webhooks and kubelets at their own addresses.
        flags["kube-apiserver"] |= {
            "enable-aggregator-routing": "true",
            "kubelet-preferred-address-types": "InternalIP",
        }
        return flags


class GuestCluster(BaseCluster):
    """Nodes node-1 and on, dealt into three zones. `enter_network_namespace` must have been called.

    Each guest imports `archives` as it boots, and delays what it sends to another node's pods by `delay`."""

    def __init__(self, root_disk: Path, archives: Sequence[Path], binary: Path, guests: int, delay: str) -> None:
        self.nodes = {f"node-{number}": number for number in range(1, guests + 1)}
        self._root_disk, self._archives, self._delay = root_disk, archives, delay
        self._guests: dict[str, Process] = {}
        network.create(guests)
        super().__init__(binary)

    def address_of(self, node: str) -> str:
        return network.address_of(self.nodes[node])

    def power_on(self, *nodes: str) -> None:
        """Boots the guests from a clean disk, and waits until pods can be scheduled on them."""
        for node in nodes:
            variables = {"guests": len(self.nodes), "delay": self._delay}
            command = qemu.command(self._root_disk, self.sandbox.dir / "boot", self.nodes[node], **variables)
            environment = {"PATH": os.environ["PATH"], "TMPDIR": str(self.sandbox.dir)}
            self._guests[node] = self.sandbox.spawn(node, command, environment)

        def schedulable() -> bool:
            for node in nodes:
                if self._guests[node].poll() is not None:
                    raise RuntimeError(f"{node} stopped:\n{self.sandbox.tail(node)}")
            ready = [each for each in self.api.items("nodes") if is_ready(each) and not each["spec"].get("taints")]
            return set(nodes) <= set(map(name_of, ready))

        wait_for(f"{', '.join(nodes)} to be Ready", schedulable, timeout=900)

    def power_off(self, node: str) -> None:
        """Ends the guest with no warning to anything in it."""
        stop(self._guests.pop(node))

    def _start_control_plane(self) -> ControlPlane:
        return GuestControlPlane(self.sandbox, network.HOST, network.SERVICE_RANGE)

    def _start_nodes(self, stack: contextlib.ExitStack) -> None:
        files = {name: tools.tool(name).read_bytes() for name in tools.GUESTS_ONLY}
        files |= {path.name: path.read_bytes() for path in self._archives}
        files |= {
            "kubelet.yaml": yaml.safe_dump(KUBELET).encode(),
            "kube-proxy.yaml": yaml.safe_dump(KUBE_PROXY).encode(),
        }
        files["kubeconfig"] = self.kubectl("config", "view", "--raw", "--flatten").encode()
        qemu.write_boot_disk(self.sandbox.dir / "boot", files)
        self.power_on(*self.nodes)

    def _logs(self) -> dict[str, str]:
        ours = ("--namespace=commgraph-system", "--selector=app.kubernetes.io/name=commgraph", "--ignore-errors")
        operator = self.run("kubectl", "logs", *ours, "--prefix", "--tail=40", check=False).stdout
        return {node: self.sandbox.tail(node, 15) for node in self.nodes} | {"operator": operator}
