"""Plays kube-proxy for the pods that really run, so that the API server reaches the webhook at its Service."""

import contextlib
import random
import select
import socket
import threading

from .kubelet import Kubelet, port_number
from .mirror import Mirror
from .objects import Object, selects

OUR_SERVICES = {"app.kubernetes.io/name": "commgraph"}


class ServiceProxy:
    """Like kube-proxy, it picks a Ready pod for each new connection and leaves open connections alone."""

    def __init__(self, kubelet: Kubelet) -> None:
        self._kubelet = kubelet
        self._listeners: dict[str, list[socket.socket]] = {}
        self._services = Mirror(kubelet.api, "services", self._on_service)

    def close(self) -> None:
        for uid in list(self._listeners):
            self._stop_listening(uid)
        self._services.close()

    def _on_service(self, change: str, service: Object) -> None:
        uid = service["metadata"]["uid"]
        self._stop_listening(uid)
        if change == "DELETED" or not selects(OUR_SERVICES, service):
            return
        for port in service["spec"]["ports"]:
            listener = socket.create_server((service["spec"]["clusterIP"], port["port"]))
            self._listeners.setdefault(uid, []).append(listener)
            threading.Thread(target=self._accept, args=(listener, service, port["targetPort"]), daemon=True).start()

    def _stop_listening(self, uid: str) -> None:
        for listener in self._listeners.pop(uid, []):
            # Closing alone would not wake the thread that is blocked in accept.
            listener.shutdown(socket.SHUT_RDWR)
            listener.close()

    def _accept(self, listener: socket.socket, service: Object, target: int | str) -> None:
        with contextlib.suppress(OSError):
            while True:
                client, _ = listener.accept()
                threading.Thread(target=self._forward, args=(client, service, target), daemon=True).start()

    def _forward(self, client: socket.socket, service: Object, target: int | str) -> None:
        endpoints = [
            (each.address, port_number(each.pod, target))
            for each in self._kubelet.containers()
            if each.ready
            and each.pod["metadata"]["namespace"] == service["metadata"]["namespace"]
            and selects(service["spec"]["selector"], each.pod)
        ]
        with client, contextlib.suppress(OSError):
            if endpoints:
                with socket.create_connection(random.choice(endpoints)) as server:
                    _splice(client, server)


def _splice(one: socket.socket, other: socket.socket) -> None:
    peers = {one: other, other: one}
    for each in peers:
        each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    while True:
        for source in select.select(list(peers), [], [])[0]:
            data = source.recv(65536)
            if not data:
                return
            peers[source].sendall(data)
