"""What a cluster goes through after the main job. Each step starts from where the one before it left off."""

import time

from harness import Object, edge, is_gated, name_of, wait_for
from harness.guests import GuestCluster
from harness.objects import is_finished, is_terminating

from .. import shop
from ..narration import show_nodes, step
from ..verdict import Verdict
from . import application, chart, releases
from .application import REPLICAS, START_TIMEOUT
from .client import requesting
from .main_job import ALPHA, INTERVAL, none_failed

SURGED = "currency"
ABRUPT_EVICTIONS = 3


def surge(cluster: GuestCluster, verdict: Verdict) -> None:
    step(f"A surge: {SURGED} is left with one replica, away from its callers")
    with requesting(cluster) as record:
        cluster.patch_graph(mode="Recommend")
        _isolate(cluster, SURGED)
        earlier = set(map(name_of, cluster.migrations()))
        cluster.patch_graph(mode="Migrate", safety={"singleReplica": "Surge"})

        def surged() -> list[Object]:
            moves = [move for move in cluster.migrations() if name_of(move) not in earlier and is_finished(move)]
            # A move that is cancelled has disturbed nothing, and is tried again.
            begun = [move for move in moves if move["status"]["phase"] != "Cancelled"]
            return [move for move in begun if move["spec"]["strategy"] == "Surge"]

        phase = wait_for("a surge to end", surged, START_TIMEOUT)[0]["status"]["phase"]
        cluster.patch_graph(safety={"singleReplica": None})
        _scale(cluster, SURGED, REPLICAS)
        _wait_until_at_rest(cluster)
    verdict.check("The surge", phase, "Succeeded", phase == "Succeeded")
    none_failed(verdict, "in the surge", record)


def drain(cluster: GuestCluster, verdict: Verdict) -> None:
    node = cluster.placement(shop.ENTRY)[0]
    step(f"A drain of {node}")
    with requesting(cluster) as record:
        cluster.kubectl("drain", node, "--timeout=9m")
        application.wait_until_available(cluster)
        cluster.kubectl("uncordon", node)
        _wait_until_at_rest(cluster)
    verdict.none("Restarts of the operator", chart.restarts(cluster))
    none_failed(verdict, "in the drain", record)


def lose_the_leader(cluster: GuestCluster, verdict: Verdict) -> None:
    """Requests to the lost node's pods fail until Kubernetes notices, with or without us, so none are sent."""
    lost = chart.leader(cluster)
    node = lost["spec"]["nodeName"]
    step(f"The loss of {node}, which runs the leader")
    cluster.power_off(node)
    started = time.monotonic()
    wait_for("another leader", lambda: name_of(chart.leader(cluster)) != name_of(lost), timeout=600)
    verdict.note("Seconds until another replica led", f"{time.monotonic() - started:.0f}")
    cluster.patch_graph(mode="Steer")
    generation = cluster.graph()["metadata"]["generation"]
    wait_for("the new leader's round", lambda: cluster.graph()["status"]["observedGeneration"] == generation, 300)

    earlier = set(map(name_of, cluster.pods(SURGED)))
    cluster.scale(SURGED, REPLICAS + 1)
    new = wait_for("a new pod", lambda: set(map(name_of, cluster.pods(SURGED))) - earlier).pop()
    wait_for("it to be free of our gate", lambda: not is_gated(cluster.api.get("pod", new)), timeout=30)
    cluster.scale(SURGED, REPLICAS)

    step(f"helm uninstall, while {node} is still down")
    chart.uninstall(cluster)
    verdict.none("Left by the uninstall with a node down", chart.leftovers(cluster))
    cluster.power_on(node)
    application.wait_until_available(cluster)
    _wait_until_at_rest(cluster)


def upgrade(cluster: GuestCluster, verdict: Verdict) -> None:
    last, current = releases.last(), releases.current()
    step(f"Installing release {last.version} afresh, and waiting for it to begin a move")
    cluster.kubectl("delete", "crd", "commgraphs.commgraph.dev", "podmigrations.commgraph.dev")
    with requesting(cluster) as record:
        if set(cluster.placement(SURGED)) <= set(cluster.placement(shop.ENTRY)):
            _isolate(cluster, SURGED)
            _scale(cluster, SURGED, REPLICAS)
        chart.install(cluster, last)
        # Traffic that is given to A_G makes a move certain, and at once.
        graph = shop.graph(ALPHA, f"{INTERVAL}s")
        graph["spec"] |= {"algorithm": "AG", "edges": [edge(shop.NAMESPACE, shop.ENTRY, SURGED, 100 * ALPHA)]}
        cluster.api.create(graph)
        [move, *_] = wait_for("a move to be under way", lambda: cluster.migrations("Verifying"), START_TIMEOUT)
        # Its replacement now takes long to count as available, so the move is sure to outlast the old pods.
        workload = move["spec"]["workload"].rpartition("/")[2]
        cluster.api.patch("deployment", workload, {"spec": {"minReadySeconds": 280}})

        step(f"helm upgrade to {current.version}")
        chart.upgrade(cluster, current)
        handed_over = _phase(cluster, move)
        cluster.api.patch("deployment", workload, {"spec": {"minReadySeconds": 0}})
        _wait_until_at_rest(cluster)
    phases = f"{handed_over}, then {_phase(cluster, move)}"
    verdict.check("The move across the upgrade", phases, "carried on", phases == "Verifying, then Succeeded")

    def counted() -> int:
        return cluster.graph()["status"]["costs"]["moves"]

    made = sum("ordinal" in each["status"] for each in cluster.migrations())
    wait_for("the moves to be counted", lambda: counted() >= made)
    verdict.check("Moves counted across the upgrade", counted(), f"each of the {made} once", counted() == made)
    verdict.none("Restarts after the upgrade", chart.restarts(cluster))
    none_failed(verdict, "in the upgrade", record)


def uninstall(cluster: GuestCluster, verdict: Verdict) -> None:
    step("helm uninstall")
    with requesting(cluster) as record:
        chart.uninstall(cluster)
    verdict.none("Left by the uninstall", chart.leftovers(cluster))
    none_failed(verdict, "in the uninstall", record)


def evict_a_server_that_exits_at_once(cluster: GuestCluster, verdict: Verdict) -> None:
    """Kubernetes loses these requests by itself, so they are shown and not held against the operator."""
    step("With no operator: evicting a frontend that has no preStop sleep and exits at once on SIGTERM")
    application.exit_at_once(cluster, shop.ENTRY)
    _wait_until_at_rest(cluster)
    with requesting(cluster) as record:
        for _ in range(ABRUPT_EVICTIONS):
            wait_for(
                "the budget", lambda: cluster.api.get("poddisruptionbudget", shop.ENTRY)["status"]["disruptionsAllowed"]
            )
            victim = name_of(cluster.pods(shop.ENTRY)[0])
            cluster.api.evict(victim)
            wait_for(f"{victim} to go", lambda: not cluster.api.find("pod", victim), START_TIMEOUT)
            application.wait_until_available(cluster)
    print(*(f"  {failure}" for failure in record.failures), sep="\n")
    verdict.note(
        f"Failed pages in {ABRUPT_EVICTIONS} evictions with no preStop", f"{len(record.failures)} of {record.requests}"
    )


def _isolate(cluster: GuestCluster, app: str) -> None:
    """Leaves one replica, on a node that has no frontend."""
    frontends = set(cluster.placement(shop.ENTRY))
    if set(cluster.placement(app)) <= frontends:
        cluster.kubectl("cordon", *frontends)
        _scale(cluster, app, REPLICAS + 1)
        cluster.kubectl("uncordon", *frontends)
    kept = next(pod for pod in cluster.pods(app) if pod["spec"]["nodeName"] not in frontends)
    cluster.kubectl("annotate", "pod", name_of(kept), "controller.kubernetes.io/pod-deletion-cost=1", "--overwrite")
    _scale(cluster, app, 1)


def _scale(cluster: GuestCluster, app: str, replicas: int) -> None:
    cluster.scale(app, replicas)
    cluster.wait_for_rollout(app, timeout=START_TIMEOUT)


def _phase(cluster: GuestCluster, move: Object) -> str:
    return cluster.api.get("podmigration", name_of(move))["status"]["phase"]


def _wait_until_at_rest(cluster: GuestCluster) -> None:
    def at_rest() -> bool:
        application.wait_until_available(cluster)
        return not any(map(is_terminating, cluster.api.items("pods"))) and all(map(is_finished, cluster.migrations()))

    wait_for("the pods and the moves to come to rest", at_rest, START_TIMEOUT)
    show_nodes(cluster)
