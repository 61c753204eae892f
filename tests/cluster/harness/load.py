"""Plays the applications: sends requests through the callers' sidecars, and counts for itself where they went."""

import dataclasses
import http.client
import threading
import time
from collections import Counter
from collections.abc import Mapping
from typing import Self

from . import envoy
from .mesh import Mesh, Sidecar
from .objects import ZONE, name_of

Link = tuple[str, str]
"""A caller and a callee, by their `app` labels."""

TICK = 0.1


@dataclasses.dataclass(frozen=True)
class Counts:
    """Subtract an earlier reading from a later one for the requests in between."""

    requests: int = 0
    """Those that were answered."""
    cross_node: int = 0
    cross_zone: int = 0
    failed: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))

    def __sub__(self, other: "Counts") -> "Counts":
        return self + Counts(*(-count for count in vars(other).values()))

    @property
    def cross_node_share(self) -> float:
        return self.cross_node / self.requests

    @property
    def cross_zone_share(self) -> float:
        return self.cross_zone / self.requests


class Load:
    """Use it in a `with` block. A link's requests come from its caller's replicas in turn."""

    def __init__(self, mesh: Mesh) -> None:
        self.counts = Counts()
        """Everything sent so far."""
        self._mesh = mesh
        self._connections: dict[int, http.client.HTTPConnection] = {}
        self._turns: Counter[Link] = Counter()
        self._zones: dict[str, str | None] = {}
        self._sending = threading.Lock()
        self._stopped = threading.Event()
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        for connection in self._connections.values():
            connection.close()

    def send(self, requests: Mapping[Link, int]) -> Counts:
        """Sends exactly that many requests over each link, at once, and returns the counts of those alone."""
        with self._sending:
            sent = sum((self._request(link) for link, count in requests.items() for _ in range(count)), Counts())
            self.counts += sent
        return sent

    def start(self, rates: Mapping[Link, float], seconds: float = 600) -> None:
        """Sends that many requests a second in the background, in place of any earlier rates, for `seconds` at most."""
        self.stop()
        self._stopped.clear()
        self._thread = threading.Thread(target=self._run, args=(dict(rates), seconds), name="load", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        if self._thread:
            self._thread.join()

    def _run(self, rates: dict[Link, float], seconds: float) -> None:
        last = time.monotonic()
        deadline = last + seconds
        owed = dict.fromkeys(rates, 0.0)
        while not self._stopped.wait(TICK) and (now := time.monotonic()) < deadline:
            # A machine that falls behind sends less, in the same proportions, and not a burst later.
            elapsed, last = min(now - last, 5 * TICK), now
            owed = {link: owed[link] % 1 + rate * elapsed for link, rate in rates.items()}
            self.send({link: int(count) for link, count in owed.items()})

    def _request(self, link: Link) -> Counts:
        callers = self._mesh.sidecars(link[0])
        if not callers:
            return Counts(failed=1)
        self._turns[link] += 1
        caller = callers[self._turns[link] % len(callers)]
        connection = self._connection(caller)
        try:
            connection.request("GET", "/", headers={"Host": link[1]})
            with connection.getresponse() as reply:
                reply.read()
        except (OSError, http.client.HTTPException):
            connection.close()
            return Counts(failed=1)
        if not (node := reply.getheader(envoy.NODE_HEADER)):
            return Counts(failed=1)
        return Counts(1, int(node != caller.node), int(self._zone(node) != self._zone(caller.node)))

    def _connection(self, caller: Sidecar) -> http.client.HTTPConnection:
        if caller.process.pid not in self._connections:
            for pid in self._connections.keys() - {each.process.pid for each in self._mesh.sidecars()}:
                self._connections.pop(pid).close()
            self._connections[caller.process.pid] = http.client.HTTPConnection(caller.address, envoy.OUTBOUND_PORT, 20)
        return self._connections[caller.process.pid]

    def _zone(self, node: str) -> str | None:
        if node not in self._zones:
            nodes = self._mesh.cluster.api.items("nodes")
            self._zones = {name_of(each): each["metadata"]["labels"].get(ZONE) for each in nodes}
        return self._zones[node]
