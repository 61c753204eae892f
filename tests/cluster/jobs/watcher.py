"""Judges the operator from outside: by watching pods, and by the API server's audit log of its evictions.

Of a PodMigration it trusts only the promise (which pod, to which node), never the reported outcome.
"""

import itertools
import time
from collections import defaultdict
from datetime import datetime

from harness import Cluster, Object, Operator, is_gated, is_ready, name_of
from harness.objects import app_of, is_finished, is_terminating

STUCK_SECONDS = {"gated": 30, "nominated": 30, "unscheduled": 60, "released": 120}


class Watcher:
    """Every workload is expected to keep one Ready pod through each of the operator's evictions."""

    def __init__(self, cluster: Cluster, operator: Operator, safety: Object, opted_out: set[str]) -> None:
        self._operator, self._safety, self._opted_out = operator, safety, opted_out
        self._pods: dict[str, Object] = {}
        """The last that was seen of each pod, deleted ones too."""
        self._ready: defaultdict[str, set[str]] = defaultdict(set)
        self._left_ready: dict[str, int] = {}
        """For each pod, how many of its workload were still Ready when it began to terminate."""
        self._waiting_since: dict[tuple[str, str], float] = {}
        self._waits: list[tuple[str, str, float]] = []
        self._moves: dict[str, Object] = {}
        self._running: dict[str, str] = {}
        self._crowded: list[str] = []
        cluster.watch("pods", self._on_pod)
        cluster.watch("podmigrations", self._on_move)

    def evictions(self) -> list[str]:
        """Those of pods that had a node. One that was stuck behind its gate never ran, so it was not moved."""
        return [pod for pod in self._operator.evictions() if "nodeName" in self._pods[pod]["spec"]]

    def broken_budgets(self) -> list[str]:
        outages = [f"evicting {pod} left no Ready pod" for pod in self.evictions() if not self._left_ready[pod]]
        return outages + self._crowded + self._cut_cooldowns()

    def broken_opt_outs(self) -> list[str]:
        released = [pod for pod, state, _ in self._all_waits() if state == "released"]
        return [pod for pod in self._operator.evictions() + released if self._app(pod) in self._opted_out]

    def stuck_pods(self) -> list[str]:
        waits = self._all_waits()
        return [f"{pod} was {state} for {took:.0f} s" for pod, state, took in waits if took > STUCK_SECONDS[state]]

    def longest(self, state: str) -> float:
        return max((took for _, each, took in self._all_waits() if each == state), default=0)

    def missed(self) -> list[str]:
        """The evictions for which no new pod was bound to the promised node."""
        landed = {
            (pod["metadata"].get("annotations", {}).get("commgraph.dev/migration"), pod["spec"].get("nodeName"))
            for pod in list(self._pods.values())
        }
        kept = {
            move["spec"]["pod"] for move in list(self._moves.values()) if (name_of(move), move["spec"]["to"]) in landed
        }
        return [pod for pod in self.evictions() if pod not in kept]

    def removed_by_moves(self, drained: set[str]) -> set[str]:
        """The pods that the operator evicted, and both pods of each surge that it rolled back, as the ReplicaSet may
        have deleted either. The one that stayed may since have been drained, which is not the move's doing."""
        undone = [move for move in list(self._moves.values()) if move.get("status", {}).get("phase") == "RolledBack"]
        surplus = {pod for move in undone for pod in (move["spec"]["pod"], move["status"].get("replacement"))}
        return set(self.evictions()) | (surplus - drained)

    def _cut_cooldowns(self) -> list[str]:
        moved = set(self.evictions())
        times = {
            record["objectRef"]["name"]: datetime.fromisoformat(record["stageTimestamp"]).timestamp()
            for record in self._operator.eviction_records()
            if record["objectRef"]["name"] in moved
        }
        # The operator's own times are whole seconds.
        least = float(self._safety["cooldown"].removesuffix("s")) - 1
        return [
            f"{later} was evicted {times[later] - times[earlier]:.1f} s after {earlier}"
            for earlier, later in itertools.pairwise(sorted(times, key=lambda pod: (self._app(pod), times[pod])))
            if self._app(earlier) == self._app(later) and times[later] - times[earlier] < least
        ]

    def _all_waits(self) -> list[tuple[str, str, float]]:
        now = time.monotonic()
        return self._waits + [(pod, state, now - since) for (pod, state), since in list(self._waiting_since.items())]

    def _app(self, pod: str) -> str:
        return app_of(self._pods[pod])

    def _on_pod(self, change: str, pod: Object) -> None:
        name, leaving = name_of(pod), change == "DELETED" or is_terminating(pod)
        self._pods[name] = pod
        ready = self._ready[self._app(name)]
        if is_ready(pod) and not leaving:
            ready.add(name)
        else:
            ready.discard(name)
        if leaving:
            self._left_ready.setdefault(name, len(ready))
        states = {
            "gated": is_gated(pod),
            "nominated": "nodeName" not in pod["spec"] and "nominatedNodeName" in pod["status"],
            "unscheduled": "nodeName" not in pod["spec"],
            "released": "generateName" in pod["metadata"] and "pod-template-hash" not in pod["metadata"]["labels"],
        }
        for state, holds in states.items():
            if holds and not leaving:
                self._waiting_since.setdefault((name, state), time.monotonic())
            elif since := self._waiting_since.pop((name, state), None):
                self._waits.append((name, state, time.monotonic() - since))

    def _on_move(self, change: str, move: Object) -> None:
        name, workload = name_of(move), move["spec"]["workload"]
        self._moves[name] = move
        if change == "DELETED" or is_finished(move):
            self._running.pop(name, None)
        elif move.get("status", {}).get("phase", "Pending") != "Pending" and name not in self._running:
            if workload in self._running.values() or len(self._running) >= self._safety["maxConcurrent"]:
                self._crowded.append(f"{name} began beside {', '.join(self._running)}")
            self._running[name] = workload
