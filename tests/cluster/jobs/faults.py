"""The soak's faults that could strand a pod. They come one after another, beside its other disturbances.

Those that need a workload make one of their own, which carries no requests.
"""

import itertools
import random
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Self

from harness import Cluster, deployment, disruption_budget, edge, is_gated, pod
from harness.admission import GATE_LIFTED, never_preempting, refusing
from harness.api_proxy import ApiProxy, Fault

PAUSE = 10
RELEASED = "commgraph.dev/released"


class Faults:
    """Runs them in turn for as long as its `with` block lasts."""

    def __init__(self, cluster: Cluster, proxy: ApiProxy, dice: random.Random) -> None:
        self.done: Counter[str] = Counter()
        self._cluster, self._proxy, self._dice = cluster, proxy, dice
        self._stop, self._thread = Event(), ThreadPoolExecutor(1)
        self._names = (f"faulty{number}" for number in itertools.count())

    def __enter__(self) -> Self:
        self._running = self._thread.submit(self._run)
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._running.result()
        self._thread.shutdown()

    def _run(self) -> None:
        faults: list[Callable[[], None]] = [
            self.expired_watches,
            self.throttlings,
            self.refused_updates,
            self.slowdowns,
            self.silent_watches,
            self.unhonoured_nominations,
            self.surges_scaled_to_zero,
        ]
        for fault in itertools.cycle(self._dice.sample(faults, len(faults))):
            if self._stop.wait(PAUSE):
                return
            print(f"{time.strftime('%X')}  {fault.__name__}", flush=True)
            fault()
            self.done[fault.__name__] += 1

    def expired_watches(self) -> None:
        self._roll_out_under(Fault(expired=True), 35)

    def silent_watches(self) -> None:
        self._roll_out_under(Fault(silent=True), 35)

    def throttlings(self) -> None:
        self._roll_out_under(Fault(throttled=0.5), 15)

    def slowdowns(self) -> None:
        self._roll_out_under(Fault(delay=2), 15)

    def refused_updates(self) -> None:
        app = next(self._names)
        self._cluster.deploy(deployment(app))
        with refusing(self._cluster, app, GATE_LIFTED):
            self._cluster.scale(app, 2)
            self._until(lambda: len(self._cluster.placement(app)) == 2)
        self._cluster.api.delete("deployment", app)

    def unhonoured_nominations(self) -> None:
        """A pod that fits nowhere, and never preempts, has the nomination that steering would have left on it."""
        api, app = self._cluster.api, next(self._names)
        api.create(pod(app, cpu="100", spec=never_preempting(self._cluster, app)))
        path, nomination = api.path("pod", app, subresource="status"), {"status": {"nominatedNodeName": "node-1"}}
        api.request(
            "PATCH", path, nomination, {"Content-Type": "application/merge-patch+json"}, fieldManager="commgraph"
        )
        self._until(lambda: "nominatedNodeName" not in api.get("pod", app)["status"])
        api.delete("pod", app, now=True)

    def surges_scaled_to_zero(self) -> None:
        """The workload has a budget, and traffic in spec.edges. It is scaled to zero once its pod is released."""
        cluster, app = self._cluster, next(self._names)
        cluster.deploy(deployment(app, ready_after="5s"), on=["node-1"])
        cluster.create(disruption_budget(app, minAvailable=1))
        cluster.create(pod(f"{app}-db", spec={"nodeName": "node-2"}))
        totals = itertools.count(1000, 1000)

        def is_released() -> bool:
            cluster.patch_graph(edges=[edge(cluster.namespace, app, f"pod/{app}-db", next(totals))])
            return any(RELEASED in each["metadata"]["labels"] for each in cluster.pods(app))

        self._until(is_released, 20)
        self._cluster.scale(app, 0)
        cluster.patch_graph(edges=None)
        cluster.api.delete("pod", f"{app}-db", now=True)

    def _roll_out_under(self, fault: Fault, seconds: float) -> None:
        app = next(self._names)
        with self._proxy.failing(fault):
            self._cluster.deploy(deployment(app, 3), wait=False)
            time.sleep(seconds)
        self._until(lambda: not any(map(is_gated, self._cluster.pods(app))))
        self._cluster.api.delete("deployment", app)

    def _until(self, check: Callable[[], object], seconds: float = 40) -> None:
        """Running out of time is no error here: it is for the watcher to judge the wait."""
        deadline = time.monotonic() + seconds
        while not check() and time.monotonic() < deadline:
            time.sleep(0.5)
