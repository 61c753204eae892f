"""`make demo`: the operator gathers a shop's services, and the load generator judges the result."""

import shlex
import sys
import time

import yaml

from harness import Cluster, Counts, Load, Mesh, Operator, commgraph, is_ready, name_of, wait_for
from harness.objects import is_finished, is_true

from . import shop

ALPHA = 100
SAFETY = {"singleReplica": "Surge", "maxConcurrent": 4, "maxPerHour": 1000, "cooldown": "1s"}
QUIET_SECONDS = 1.5 * ALPHA / min(shop.RATES.values())
"""Long enough for the lightest link to carry α, and so to cause a move if it still crossed nodes."""

STARTED = time.monotonic()


def main() -> None:
    step("Starting etcd, the API server, the controller manager and the scheduler")
    with Cluster() as cluster:
        step(f"Deploying a shop of {len(shop.SERVICES)} services on {shop.NODES} nodes, each pod with a real Envoy")
        print("They talk in groups that each fit a node, so that A_G can settle:")
        print(*(f"  {', '.join(group)}" for group in shop.GROUPS), sep="\n")
        shop.deploy(cluster)
        with Mesh(cluster) as mesh, Load(mesh) as load:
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

    step("Sending requests through the sidecars")
    mesh.wait_until_ready()
    load.start(shop.RATES, seconds=300)
    wait_for("500 requests", lambda: load.counts.requests >= 500)
    before = load.counts
    show_nodes(cluster)

    step("Applying a CommGraph")
    apply_graph(cluster)

    step(f"Watching the moves, until there has been none for {QUIET_SECONDS:.0f} s")
    after = watch_moves(cluster, load)
    load.stop()

    step("The result")
    for arguments in (["get", "commgraphs"], ["get", "podmigrations"], ["get", "pods"]):
        print(f"$ kubectl {shlex.join(arguments)}\n{cluster.kubectl(*arguments)}")
    show_nodes(cluster)
    print("\nRequests that crossed nodes, as the load generator counted them:")
    for label, counts in (("before", before), ("after", after)):
        print(f"  {label:6} {counts.cross_node_share:6.1%}  ({counts.cross_node} of {counts.requests})")
    print(f"Requests that failed, from start to end: {load.counts.failed} of {load.counts.requests}")

    pods = cluster.pods()
    assert len(pods) == len(shop.SERVICES) and all(map(is_ready, pods)), "not every service has one Ready pod"
    assert after.cross_node_share <= before.cross_node_share / 2, "the share that crosses nodes did not halve"
    step("Passed: that share at least halved, the moves stopped, and every pod is Ready")


def apply_graph(cluster: Cluster) -> None:
    graph = commgraph(shop.NAMESPACE, algorithm="AG", alpha=ALPHA, capacity=4, interval="2s", safety=None)
    graph["spec"] |= {"sources": [{"sidecars": {"mesh": "Envoy"}}], "safety": SAFETY}
    manifest = yaml.safe_dump(graph, sort_keys=False)
    print(manifest + cluster.kubectl("apply", "--filename", "-", stdin=manifest))
    print(
        "To finish in a minute, this relaxes the defaults: singleReplica Skip, maxConcurrent 2, maxPerHour 20,\n"
        "cooldown 30m and interval 30s; and in the chart, a settleTime of 10s is 1s."
    )


def watch_moves(cluster: Cluster, load: Load) -> Counts:
    """Prints each move as it ends, and returns the counts of the quiet time that follows the last."""
    shown: set[str] = set()
    quiet_since, counts_then = time.monotonic(), load.counts

    def stopped() -> bool:
        nonlocal quiet_since, counts_then
        moves = cluster.migrations()
        for move in filter(is_finished, moves):
            if name_of(move) not in shown:
                shown.add(name_of(move))
                spec = move["spec"]
                print(f"  {spec['workload']:26} {spec['from']} -> {spec['to']}  {move['status']['phase']}", flush=True)
        if not (moves and all(map(is_finished, moves)) and is_true(cluster.graph(), "Settled")):
            quiet_since, counts_then = time.monotonic(), load.counts
        return time.monotonic() - quiet_since > QUIET_SECONDS

    wait_for("the moves to start and then stop", stopped, timeout=150)
    return load.counts - counts_then


def show_nodes(cluster: Cluster) -> None:
    apps: dict[str, list[str]] = {}
    for pod in cluster.pods():
        apps.setdefault(pod["spec"].get("nodeName", "pending"), []).append(pod["metadata"]["labels"]["app"])
    for node, names in sorted(apps.items()):
        print(f"  {node}: {', '.join(sorted(names, key=shop.SERVICES.index))}")


def step(text: str) -> None:
    line = f"[{time.monotonic() - STARTED:3.0f} s] {text}"
    print(f"\n\033[1m{line}\033[0m" if sys.stdout.isatty() else f"\n{line}", flush=True)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
