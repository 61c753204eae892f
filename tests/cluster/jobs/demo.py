"""`make demo`: the operator gathers a shop's services, and the sidecars' own counters judge the result."""

import json
import math
import shlex
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass

import yaml

from harness import Cluster, Counts, Load, Mesh, Object, Operator, is_ready, name_of, wait_for

from . import shop
from .narration import is_routed_as_planned, show_nodes, step, watch_moves

ALPHA = 60
SET_BY_OWNERS = ("catalog",)
"""The Services that keep their PreferSameNode. The others are left for routing: Manage to choose."""
SCALED = {"frontend": 9, "catalog": 6, "currency": 5}
"""The sizes to which these scale out."""
ROLLED_OUT = ("cart", "recommendation")
INTERVAL = 2
QUIET_ROUNDS = 3
SAMPLE = 1000
"""The requests in a measurement."""
HORIZON = 12_000
"""The requests within which `tune` is told that a move must repay its price: about a minute's."""
TOLERANCE = 3
"""How many points status may be from the sidecars' count."""
MAX_LOAD = 2
LOAD_NOISE = 0.1
"""How far a load that is counted from one sample may be above the true one."""
LEAST_REQUESTS = 20
"""A Service's loads are counted if its replicas get so many each."""
ROUNDING = 3
"""How many requests a replica's count may be off, because a sample ends in the middle of each caller's round robin."""


@dataclass(frozen=True)
class Measurement:
    counts: Counts
    claimed: float
    """The percentage of requests that cross nodes, by the costs in the CommGraph's status."""
    hottest: float
    """The most that any replica got, as a multiple of its even share."""
    claimed_hottest: float
    rounding: float
    """What ROUNDING comes to in that load."""

    @property
    def counted(self) -> float:
        return 100 * self.counts.cross_node_share


def main() -> None:
    step("Starting etcd, the API server, the controller manager and the scheduler")
    with Cluster() as cluster:
        step(f"Deploying a shop on {shop.NODES} nodes in {shop.ZONES} zones, wherever the scheduler puts it")
        shop.deploy(cluster)
        for name in shop.SERVICES.keys() - SET_BY_OWNERS:
            cluster.api.patch("service", name, {"spec": {"trafficDistribution": None}})
        full = sum(each.replicas * each.cpu for each in shop.SERVICES.values()) / (shop.NODES * shop.NODE_CPU)
        print(f"Its {len(shop.SERVICES)} services have {shop.PODS} pods, each with a real Envoy.")
        print(f"They request {full:.0%} of the nodes' CPU.")
        show_nodes(cluster)
        with Mesh(cluster) as mesh, Load(mesh, shop.FAN_OUT) as load:
            try:
                run(cluster, mesh, load)
            except AssertionError as failure:
                print(cluster.describe(), file=sys.stderr)
                sys.exit(f"The demo failed: {failure}")


def run(cluster: Cluster, mesh: Mesh, load: Load) -> None:
    step("Running helm install")
    operator = Operator(cluster, {"rbac": {"patchServices": True}})
    operator.install()
    print(f"Two replicas are ready, and {operator.leader().name} leads.")

    step("Sending requests, and applying a CommGraph that only recommends")
    mesh.wait_until_ready()
    load.start(shop.RATES, seconds=600)
    apply_graph(cluster)
    began, sent = time.monotonic(), load.counts.requests
    before = measure(cluster, mesh, load)
    rate = (load.counts.requests - sent) / (time.monotonic() - began)

    def rounds() -> float:
        return operator.metric("commgraph_round_duration_seconds_count", graph=shop.NAMESPACE)

    step("Letting it steer, and choose the routing of the other Services")
    cluster.patch_graph(mode="Steer", routing="Manage")
    wait_for("the Services to be set", lambda: cluster.graph()["status"].get("managedServices"))
    churn(cluster, operator)
    steered = measure_at_rest(cluster, mesh, load)
    assert not operator.evictions(), "a pod was evicted under Steer"
    predicted = predict(cluster, rate)

    step(f"Letting it migrate, until there has been no move for {QUIET_ROUNDS} rounds")
    cluster.patch_graph(mode="Migrate")
    watch_moves(cluster, QUIET_ROUNDS, timeout=300, also=lambda: is_routed_as_planned(cluster), clock=rounds)
    for choice in cluster.graph()["status"]["routing"]:
        print(f"  {choice['service']}: {choice['message']}")
    after = measure_at_rest(cluster, mesh, load)
    load.stop()

    step("The result")
    for arguments in (["get", "commgraphs"], ["get", "podmigrations"]):
        print(f"$ kubectl {shlex.join(arguments)}\n{cluster.kubectl(*arguments)}")
    show_nodes(cluster)
    stages = (before, steered, after)
    print(f"\n{'Requests':44}  before   Steer Migrate")
    for title, cells in (
        ("between nodes, by the sidecars", [f"{each.counted:5.1f}%" for each in stages]),
        ("between nodes, by status", [f"{each.claimed:5.1f}%" for each in stages]),
        ("between zones, by the sidecars", [f"{each.counts.cross_zone_share:6.1%}" for each in stages]),
        ("to the hottest replica, over its even share", [f"{each.hottest:6.2f}" for each in stages]),
        ("the same, by status", [f"{each.claimed_hottest:6.2f}" for each in stages]),
    ):
        print(f"{title:44}", *cells, sep="  ")
    print(
        f"{len(operator.evictions())} pods moved, and {load.counts.failed} of {load.counts.requests} requests failed."
    )

    # How much so little churn gains within a node depends on where the scheduler started the pods.
    assert steered.counted < before.counted, "Steer did not cut the requests between nodes"
    zones = steered.counts.cross_zone_share / before.counts.cross_zone_share
    assert zones <= 3 / 4, "Steer did not cut the requests between zones by a quarter"
    miss = min(abs(each / (100 - after.counted) - 1) for each in predicted)
    assert miss <= 0.1, "the moves ended over 10% from what tune expected"
    assert after.counted <= before.counted * 0.3, "requests between nodes did not fall by 70%"
    assert after.hottest <= MAX_LOAD + LOAD_NOISE, "a replica is past safety.maxLoad"
    assert not load.failures, f"requests failed, first {load.failures[0]}"
    for each in stages:
        assert abs(each.claimed - each.counted) <= TOLERANCE, f"status is over {TOLERANCE} points from the sidecars"
        error = abs(each.hottest - each.claimed_hottest) - each.rounding
        assert error <= each.claimed_hottest / 10, "the hottest replica is over a tenth from what status says"
    step(f"Passed: requests between nodes fell by {1 - after.counted / before.counted:.0%}, and none failed")


def churn(cluster: Cluster, operator: Operator) -> None:
    """Does what an autoscaler and a release would."""

    def finish(what: str, apps: Iterable[str]) -> None:
        for app in apps:
            cluster.wait_for_rollout(app)
        operator.wait_for_rounds(1, graph=shop.NAMESPACE)
        local = cluster.graph()["status"]["localPercent"]
        print(f"  After {what} of {', '.join(apps)}, {local}% of requests stay on their node.", flush=True)

    usual = {app: shop.SERVICES[app].replicas for app in SCALED}
    for what, sizes in (("a scale-out", SCALED), ("a scale-in", usual)):
        for app, replicas in sizes.items():
            cluster.scale(app, replicas)
        finish(what, sizes)
    for app in ROLLED_OUT:
        cluster.restart(app)
    finish("a rollout", ROLLED_OUT)
    # A setting that the churn has forced off comes back only after a wait, and until then the cluster is not at rest.
    wait_for("no Service to be backing off", lambda: "After a withdrawal" not in str(cluster.graph()["status"]))
    operator.wait_for_rounds(1, graph=shop.NAMESPACE)


def predict(cluster: Cluster, rate: float) -> list[float]:
    """The percentages of requests that `tune` expects to stay on their node, over HORIZON and over half of it, which is
    the same as twice α. The operator's own look-ahead grows with the traffic that it has seen.

    A busy machine sends fewer requests a second, so the times follow from the `rate`."""
    times = [f"--window={math.ceil(SAMPLE / rate)}s", f"--horizon={math.ceil(HORIZON / rate)}s"]
    command = ["commgraph", "tune", f"--alphas={ALPHA},{2 * ALPHA}", *times, "--output=json"]
    points = json.loads(cluster.run(*command).stdout)["points"]
    for point in reversed(points):
        print(f"tune expects {point['moves']} moves to keep {point['finalLocalPercent']}% of requests on their node.")
    return [point["finalLocalPercent"] for point in points]


def apply_graph(cluster: Cluster) -> None:
    graph = shop.graph(ALPHA, f"{INTERVAL}s", maxConcurrent=4)
    graph["spec"]["mode"] = "Recommend"
    manifest = yaml.safe_dump(graph, sort_keys=False)
    print(manifest + cluster.kubectl("apply", "--filename", "-", stdin=manifest))
    print(
        "Every safety floor has its default. Only the pacing is quicker, so that this ends in about two minutes.\n"
        "The defaults are interval 30s, maxConcurrent 2, maxPerHour 20 and cooldown 30m, and the chart's\n"
        "settleTime of 10s is 1s here."
    )


def measure_at_rest(cluster: Cluster, mesh: Mesh, load: Load) -> Measurement:
    """In Steer mode nothing is evicted, and the routing stays."""
    cluster.patch_graph(mode="Steer")
    wait_for("every pod to be Ready", lambda: list(map(is_ready, cluster.pods())) == [True] * shop.PODS)
    return measure(cluster, mesh, load)


def measure(cluster: Cluster, mesh: Mesh, load: Load) -> Measurement:
    mesh.wait_until_ready()
    # The round that is under way began before the sidecars agreed.
    time.sleep(INTERVAL)
    first, received, sent = mesh.counters(), mesh.received(), load.counts.requests
    start = wait_for("status to give the costs", lambda: cluster.graph()["status"]["costs"])

    def costs() -> Object | None:
        now = cluster.graph()["status"]["costs"]
        return now if min(load.counts.requests - sent, now["traffic"] - start["traffic"]) >= SAMPLE else None

    end = wait_for(f"{SAMPLE} requests", costs)
    counts, received = mesh.counters() - first, mesh.received() - received
    said = cluster.graph()["status"].get("hottestReplica", {"service": "", "load": 1})
    loads = []
    for app in shop.SERVICES:
        each = [received[name_of(pod)] for pod in cluster.pods(app)]
        if (mean := sum(each) / len(each)) >= LEAST_REQUESTS or said["service"] == f"{shop.NAMESPACE}/{app}":
            loads.append((max(each) / mean, ROUNDING / mean))
    hottest, rounding = max(loads)
    claimed = 100 * (end["communication"] - start["communication"]) / (end["traffic"] - start["traffic"])
    return Measurement(counts, claimed, hottest, said["load"], rounding)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
