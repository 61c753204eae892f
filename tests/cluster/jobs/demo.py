"""`make demo`: the operator gathers a shop's services, and the sidecars' own counters judge the result."""

import shlex
import sys
import time
from dataclasses import dataclass

import yaml

from harness import Cluster, Counts, Load, Mesh, Operator, is_ready, wait_for

from . import shop
from .narration import show_nodes, step, watch_moves

ALPHA = 100
INTERVAL = 2
QUIET_SECONDS = 3 * INTERVAL
SAMPLE = 1000
"""The requests in a measurement."""
TOLERANCE = 3
"""How many points status may be from the sidecars' count."""


@dataclass(frozen=True)
class Measurement:
    counts: Counts
    claimed: float
    """The percentage of requests that cross nodes, by the CommGraph's status."""

    @property
    def counted(self) -> float:
        return 100 * self.counts.cross_node_share


def main() -> None:
    step("Starting etcd, the API server, the controller manager and the scheduler")
    with Cluster() as cluster:
        step(f"Deploying a shop on {shop.NODES} nodes in {shop.ZONES} zones, wherever the scheduler puts it")
        shop.deploy(cluster)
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
    operator = Operator(cluster)
    operator.install()
    print(f"Two replicas are ready, and {operator.leader().name} leads.")

    step("Sending requests, and applying a CommGraph that only recommends")
    mesh.wait_until_ready()
    load.start(shop.RATES, seconds=600)
    apply_graph(cluster)
    before = measure(cluster, mesh, load)

    step(f"Letting it migrate, until there has been no move for {QUIET_SECONDS} s")
    cluster.patch_graph(mode="Migrate")
    watch_moves(cluster, QUIET_SECONDS, timeout=300)
    cluster.patch_graph(mode="Recommend")
    wait_for("every pod to be Ready", lambda: list(map(is_ready, cluster.pods())) == [True] * shop.PODS)
    after = measure(cluster, mesh, load)
    load.stop()

    step("The result")
    for arguments in (["get", "commgraphs"], ["get", "podmigrations"]):
        print(f"$ kubectl {shlex.join(arguments)}\n{cluster.kubectl(*arguments)}")
    show_nodes(cluster)
    print(f"\n{'Requests':44}  before   after")
    print(f"{'between nodes, by the sidecars':44}  {before.counted:5.1f}%  {after.counted:5.1f}%")
    print(f"{'between nodes, by status':44}  {before.claimed:5.1f}%  {after.claimed:5.1f}%")
    shares = (f"{each.counts.cross_zone_share:6.1%}" for each in (before, after))
    print(f"{'between zones, by the sidecars':44}", *shares, sep="  ")
    print(
        f"{len(operator.evictions())} pods moved, and {load.counts.failed} of {load.counts.requests} requests failed."
    )

    assert after.counted <= before.counted * 2 / 3, "requests between nodes did not fall by a third"
    assert not load.failures, f"requests failed, first {load.failures[0]}"
    for each in (before, after):
        assert abs(each.claimed - each.counted) <= TOLERANCE, f"status is over {TOLERANCE} points from the sidecars"
    step(f"Passed: requests between nodes fell by {1 - after.counted / before.counted:.0%}, and none failed")


def apply_graph(cluster: Cluster) -> None:
    graph = shop.graph(ALPHA, f"{INTERVAL}s", maxConcurrent=4)
    graph["spec"]["mode"] = "Recommend"
    manifest = yaml.safe_dump(graph, sort_keys=False)
    print(manifest + cluster.kubectl("apply", "--filename", "-", stdin=manifest))
    print(
        "Every safety floor has its default. Only the pacing is quicker, so that this ends in about a minute.\n"
        "The defaults are interval 30s, maxConcurrent 2, maxPerHour 20 and cooldown 30m, and the chart's\n"
        "settleTime of 10s is 1s here."
    )


def measure(cluster: Cluster, mesh: Mesh, load: Load) -> Measurement:
    mesh.wait_until_ready()
    first, sent = mesh.counters(), load.counts.requests
    time.sleep(INTERVAL)
    wait_for(f"{SAMPLE} requests", lambda: load.counts.requests >= sent + SAMPLE)
    counts = mesh.counters() - first
    local = wait_for("status to give the local share", lambda: cluster.graph()["status"]["localPercent"])
    return Measurement(counts, 100 - local)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
