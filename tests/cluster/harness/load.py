"""Plays the applications: sends requests through the callers' sidecars, and counts for itself where they went."""

import dataclasses
import http.client
import math
import threading
import time
from collections import Counter
from collections.abc import Mapping
from typing import Self

from . import envoy
from .counts import Counts
from .mesh import Mesh, Sidecar

Link = tuple[str, str]
"""A caller and a callee, by their `app` labels."""

TICK = 0.1


@dataclasses.dataclass(frozen=True)
class Failure:
    at: float
    """By `time.monotonic`."""
    app: str
    """The end of the link that had no pod to answer."""
    mesh_was_behind: bool


class Load:
    """Use it in a `with` block. A link's requests come from its caller's replicas in turn.

    `fan_out` says how many calls a workload makes to each other one for a request that it answers. Those come from the
    very pod that answered, so a replica that gets more than its share also sends more."""

    def __init__(self, mesh: Mesh, fan_out: Mapping[str, Mapping[str, float]] | None = None) -> None:
        self.counts = Counts()
        """Everything sent so far."""
        self.failures: list[Failure] = []
        self._mesh = mesh
        self._fan_out = fan_out or {}
        self._connections: dict[int, http.client.HTTPConnection] = {}
        self._turns: Counter[Link] = Counter()
        self._answered: Counter[str] = Counter()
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
        """Sends exactly that many requests over each link, at once, and returns the counts of those and of the calls
        that they fan out to."""
        with self._sending:
            sent = sum((self._next(link) for link, count in requests.items() for _ in range(count)), Counts())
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

    def _next(self, link: Link) -> Counts:
        callers = self._mesh.sidecars(link[0])
        if not callers:
            return self._fail(link[0])
        self._turns[link] += 1
        return self._request(callers[self._turns[link] % len(callers)], link[1])

    def _request(self, caller: Sidecar, callee: str) -> Counts:
        connection = self._connection(caller)
        try:
            connection.request("GET", "/", headers={"Host": callee})
            with connection.getresponse() as reply:
                reply.read()
        except (OSError, http.client.HTTPException):
            connection.close()
            return self._fail(caller.app)
        if not (node := reply.getheader(envoy.NODE_HEADER)):
            return self._fail(callee)
        return self._mesh.between(caller.node, node) + self._pass_on(callee, reply.getheader(envoy.POD_HEADER, ""))

    def _pass_on(self, app: str, pod: str) -> Counts:
        if not self._fan_out.get(app):
            return Counts()
        if not (sidecar := self._mesh.running().get(pod)):
            return self._fail(app)
        self._answered[pod] += 1
        n = self._answered[pod]
        calls = {
            callee: math.floor(n * ratio) - math.floor((n - 1) * ratio) for callee, ratio in self._fan_out[app].items()
        }
        return sum((self._request(sidecar, callee) for callee, count in calls.items() for _ in range(count)), Counts())

    def _fail(self, app: str) -> Counts:
        self.failures.append(Failure(time.monotonic(), app, self._mesh.is_behind(app)))
        return Counts(failed=1)

    def _connection(self, caller: Sidecar) -> http.client.HTTPConnection:
        if caller.process.pid not in self._connections:
            for pid in self._connections.keys() - {each.process.pid for each in self._mesh.running().values()}:
                self._connections.pop(pid).close()
            self._connections[caller.process.pid] = http.client.HTTPConnection(caller.address, envoy.OUTBOUND_PORT, 20)
        return self._connections[caller.process.pid]
