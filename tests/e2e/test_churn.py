"""Scale-ins, rollouts and a node autoscaler, under the real controllers and scheduler."""

# ruff: noqa: F811
import pytest

from failures_tools import traffic  # noqa: F401
from harness import ApiError, deployment, is_ready, karpenter, merged, name_of, pod, wait_for
from harness.operator import NAME, NAMESPACE

COST = "controller.kubernetes.io/pod-deletion-cost"


def costs(cluster, app):
    return [each["metadata"].get("annotations", {}).get(COST) for each in cluster.pods(app)]


def wait_for_costs(cluster, app):
    wait_for(
        f"each pod of {app} to have a cost of its own",
        lambda: len(set(now := costs(cluster, app)) - {None}) == len(now),
    )


def scale(cluster, app, replicas):
    cluster.scale(app, replicas)
    cluster.wait_for_rollout(app)
    return cluster.placement(app)


def test_a_scale_in_keeps_the_gathered_replicas_and_the_zones(cluster, operator, traffic):
    cluster.add_nodes(6, zones=3)
    cluster.create(pod("db", spec={"nodeName": "node-1"}))
    # Left alone, Kubernetes would first remove a replica from node-1, as they share it.
    cluster.deploy(deployment("web"), on=["node-1", "node-1", "node-4", "node-2", "node-5", "node-3", "node-6"])
    traffic([("web", "pod/db")], mode="Steer", safety=None)
    wait_for_costs(cluster, "web")
    wait_for("the status to count them", lambda: cluster.graph()["status"]["podsWithDeletionCost"] == 7)
    writes = operator.metric("commgraph_deletion_cost_writes_total")
    operator.wait_for_rounds(3)
    assert operator.metric("commgraph_deletion_cost_writes_total") == writes, "an order that stands is not written"

    assert scale(cluster, "web", 6) == ["node-1", "node-1", "node-2", "node-3", "node-5", "node-6"]
    left = scale(cluster, "web", 3)
    assert left[0] == "node-1" and sorted(int(node[-1]) % 3 for node in left) == [0, 1, 2]
    assert scale(cluster, "web", 4).count("node-1") == 2
    wait_for("the status to count the new pod", lambda: cluster.graph()["status"]["steeredPods"] == 1)
    assert operator.evictions() == []


def test_an_owners_costs_are_left_alone_and_ours_go_with_the_mode_and_the_graph(cluster, operator, traffic):
    cluster.add_nodes(3)
    for app, annotations in (("web", None), ("api", None), ("own", {COST: "5"})):
        cluster.deploy(deployment(app, annotations=annotations), on=["node-1", "node-2", "node-3"])
    traffic([("web", "api"), ("api", "own")], mode="Steer")
    for app in ("web", "api"):
        wait_for_costs(cluster, app)
    assert costs(cluster, "own") == ["5"] * 3

    cluster.kubectl("annotate", "--overwrite", "pod", name_of(cluster.pods("api")[0]), f"{COST}=-7")
    wait_for("ours to go from its siblings", lambda: costs(cluster, "api") == ["-7", None, None])
    cluster.patch_graph(mode="Recommend")
    wait_for("ours to go with the mode", lambda: costs(cluster, "web") == [None] * 3)
    cluster.patch_graph(mode="Steer")
    wait_for_costs(cluster, "web")
    cluster.api.delete("commgraph", cluster.namespace)
    wait_for("ours to go with the graph", lambda: costs(cluster, "web") == [None] * 3)
    assert (costs(cluster, "api"), costs(cluster, "own")) == (["-7", None, None], ["5"] * 3)


@pytest.mark.parametrize(
    "change",
    [
        {"metadata": {"annotations": {"other": "value"}}},
        {"metadata": {"labels": {"app": None}}},
        {"metadata": {"ownerReferences": [{"apiVersion": "v1", "kind": "Node", "name": "gone", "uid": "gone"}]}},
        {"spec": {"activeDeadlineSeconds": 1}},
    ],
    ids=["annotation", "label", "owner", "spec"],
)
def test_the_operators_token_changes_nothing_else_on_a_running_pod(cluster, operator, change):
    cluster.add_nodes(1)
    cluster.create(pod("db", spec={"nodeName": "node-1"}))
    own = cluster.api.as_account(NAME, NAMESPACE)

    assert own.patch("pod", "db", {"metadata": {"annotations": {COST: "1"}}}, cluster.namespace)
    with pytest.raises(ApiError, match="may only set a running pod's deletion cost"):
        own.patch("pod", "db", change, cluster.namespace)


@pytest.mark.parametrize(("surge", "unavailable", "kept"), [(0, 1, 4), ("25%", "25%", 4), (1, 0, 3)])
def test_a_rollout_keeps_its_places_on_full_nodes(cluster, operator, traffic, surge, unavailable, kept):
    """With no pod to spare, the first new pod must go elsewhere."""
    homes = cluster.add_nodes(4, cpu="1")
    cluster.add_nodes(2, cpu="8")
    for number, node in enumerate(homes):
        cluster.create(pod(f"db{number}", spec={"nodeName": node}))
    strategy = {"spec": {"strategy": {"rollingUpdate": {"maxSurge": surge, "maxUnavailable": unavailable}}}}
    cluster.deploy(merged(deployment("web", cpu="600m", ready_after="500ms", stop_after="1s"), strategy), on=homes)
    traffic([("web", f"pod/db{number}") for number in range(4)], mode="Steer")
    wait_for_costs(cluster, "web")

    cluster.restart("web")
    cluster.wait_for_rollout("web")

    assert len(set(cluster.placement("web")) & set(homes)) == kept
    assert operator.evictions() == []


def test_karpenters_replacements_are_steered_and_no_node_is_kept_or_added(cluster, operator, traffic):
    cluster.add_nodes(4, cpu="2", labels=karpenter.NODE_POOL)
    cluster.create(
        pod("db", cpu="700m", annotations={"karpenter.sh/do-not-disrupt": "true"}, spec={"nodeName": "node-1"})
    )
    cluster.deploy(deployment("web", cpu="400m"), on=["node-2", "node-2"])
    cluster.deploy(deployment("batch", cpu="400m"), on=["node-3"] * 3)
    asked = []
    cluster.watch("pods", lambda _, each: asked.append(name_of(each)) if karpenter.asks_for_a_node(each) else None)
    traffic([("web", "pod/db")], mode="Steer", safety={"minNodes": 2})
    wait_for_costs(cluster, "web")

    # The floor sends one new pod away from db. The empty node has most room, and would be the scheduler's choice.
    cluster.restart("web")
    cluster.wait_for_rollout("web")
    assert "node-1" in cluster.placement("web") and "node-4" not in cluster.placement("web")
    cluster.patch_graph(safety={"minNodes": 1})
    while karpenter.consolidate(cluster):
        wait_for("every pod to serve", lambda: list(map(is_ready, cluster.pods())) == [True] * 6)

    assert len(cluster.api.items("nodes", labels="karpenter.sh/nodepool")) == 2
    assert (cluster.placement("web"), asked, operator.evictions()) == (["node-1"] * 2, [], [])


def test_a_workload_whose_move_karpenter_undoes_rests_and_says_so(cluster, operator, traffic):
    cluster.add_nodes(3, cpu="2", labels=karpenter.NODE_POOL)
    stays = {"commgraph.dev/movable": "steer"}
    cluster.deploy(deployment("db", cpu="600m", annotations=stays), on=["node-1"])
    cluster.deploy(deployment("web", cpu="600m"), on=["node-2"])
    cluster.deploy(deployment("batch", cpu="200m"), on=["node-2", "node-3"] * 5)
    traffic([("web", "db")], safety={"cooldown": "15s"})
    wait_for("web to join db", lambda: [each["status"]["phase"] for each in cluster.migrations()] == ["Succeeded"])

    # Each of the other nodes has room for only one of the two.
    assert karpenter.consolidate(cluster) == "node-1"

    def reasons():
        return [each["message"] for each in cluster.graph()["status"]["heldBack"] if each["reason"] == "BackOff"]

    assert "was undone" in wait_for("web to back off", reasons)[0]
    assert len(operator.evictions()) == 1
