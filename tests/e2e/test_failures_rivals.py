"""Moves that compete for room or budget, and moves that the operator did not plan."""

# ruff: noqa: F811
import pytest

from failures_tools import held_for, ready_counts, traffic, wait_until_at_rest, web_and_db  # noqa: F401
from harness import ApiError, commgraph, condition, deployment, disruption_budget, name_of, pod, wait_for
from harness.objects import is_finished


def most_at_once(cluster):
    """A list that gets the number of moves that have begun and not ended, at every change from now on."""
    phases, counts = {}, []

    def note(_, move):
        phases[name_of(move)] = move.get("status", {}).get("phase", "Pending") != "Pending" and not is_finished(move)
        counts.append(sum(phases.values()))

    cluster.watch("podmigrations", note)
    return counts


def test_replicas_move_one_at_a_time_and_each_only_when_the_last_is_serving(cluster, operator, traffic):
    pairs = web_and_db(cluster, on=["node-1", "node-1", "node-3"], ready_after="1s")
    ready, at_once = ready_counts(cluster, "web"), most_at_once(cluster)
    traffic(pairs)

    wait_until_at_rest(cluster, "web", ["node-2"] * 3)
    assert (min(ready), max(at_once), len(operator.evictions())) == (2, 1, 3)


def test_as_many_moves_run_at_once_as_max_concurrent_allows(cluster, operator, traffic):
    web_and_db(cluster, ready_after="3s")
    for app in ("api", "cache"):
        cluster.deploy(deployment(app, ready_after="3s"), on=["node-3"])
    at_once = most_at_once(cluster)
    traffic([(app, "pod/db") for app in ("web", "api", "cache")], safety={"maxConcurrent": 2})

    for app in ("web", "api", "cache"):
        wait_until_at_rest(cluster, app, ["node-2"])
    assert max(at_once) == 2


def test_a_pod_that_its_budget_blocks_is_reported_and_holds_up_no_other(cluster, operator, traffic):
    web_and_db(cluster)
    cluster.deploy(deployment("api"), on=["node-3"])
    cluster.create(disruption_budget("web", minAvailable=1))
    traffic([("web", "pod/db"), ("web", "pod/db"), ("api", "pod/db")], safety={"maxConcurrent": 1})

    wait_until_at_rest(cluster, "api", ["node-2"])
    assert held_for(cluster, "DisruptionBudget")["example"].startswith(f"{cluster.namespace}/web-")
    assert [each["spec"]["workload"].split("/")[2] for each in cluster.migrations()] == ["api"]


def test_two_pods_on_full_nodes_swap_only_by_way_of_free_room(cluster, operator, traffic):
    cluster.add_nodes(2, cpu="2")
    for app, partner, own, other in [("web", "db", "node-1", "node-2"), ("api", "queue", "node-2", "node-1")]:
        cluster.create(pod(partner, cpu="1", spec={"nodeName": other}))
        cluster.deploy(deployment(app, cpu="1", stop_after="3s"), on=[own])
    traffic([("web", "pod/db"), ("api", "pod/queue")])
    held_for(cluster, "Resources")
    assert cluster.migrations() == []

    cluster.add_nodes(1, cpu="1")

    wait_until_at_rest(cluster, "web", ["node-2"])
    wait_until_at_rest(cluster, "api", ["node-1"])
    assert [each["status"]["phase"] for each in cluster.migrations()] == ["Succeeded"] * 3


def test_two_swaps_through_one_spare_place_land_every_pod(cluster, operator, traffic):
    cluster.add_nodes(2, cpu="3")
    cluster.add_nodes(1, cpu="1")
    for app, partner, own, other in [("web", "db", "node-1", "node-2"), ("api", "queue", "node-2", "node-1")]:
        cluster.create(pod(partner, cpu="1", spec={"nodeName": other}))
        cluster.deploy(deployment(app, cpu="1"), on=[own, own])
    traffic([("web", "pod/db"), ("api", "pod/queue")])

    wait_until_at_rest(cluster, "web", ["node-2"] * 2)
    wait_until_at_rest(cluster, "api", ["node-1"] * 2)
    assert {each["status"]["phase"] for each in cluster.migrations()} == {"Succeeded"}


def test_two_graphs_never_take_the_same_free_room(cluster, operator, traffic):
    cluster.add_nodes(3, cpu="2")
    cluster.create(pod("db", cpu="1", spec={"nodeName": "node-2"}))
    graphs = {app: f"{cluster.namespace}-{app}" for app in ("web", "api")}
    for app, on in [("web", "node-1"), ("api", "node-3")]:
        cluster.deploy(deployment(app, cpu="1", ready_after="2s"), on=[on])
        traffic([(app, "pod/db")], graphs[app], mode="Recommend", podSelector={"matchLabels": {"app": app}})
    wait_for("both to want the room", lambda: all(cluster.graph(name)["status"]["plan"] for name in graphs.values()))

    for name in graphs.values():
        cluster.patch_graph(name, mode="Migrate")

    winner = wait_for("one to move", lambda: cluster.migrations("Succeeded"))[0]["spec"]["graph"]
    held_for(cluster, "Resources", next(name for name in graphs.values() if name != winner))
    assert (len(cluster.migrations()), len(operator.evictions())) == (1, 1)


def test_whoever_can_write_a_podmigration_moves_nothing(cluster, operator):
    web_and_db(cluster)
    graph, victim = cluster.create(commgraph(cluster.namespace))[0], cluster.pods("web")[0]
    cluster.kubectl("create", "serviceaccount", "tenant")
    cluster.kubectl("create", "role", "moves", "--verb", "*", "--resource", "podmigrations")
    cluster.kubectl(
        "create", "rolebinding", "moves", "--role", "moves", "--serviceaccount", f"{cluster.namespace}:tenant"
    )
    tenant = cluster.api.as_account("tenant")
    spec = {"graph": name_of(graph), "workload": f"{cluster.namespace}/deployment/web", "price": 1e9}
    forged = {
        "apiVersion": "commgraph.dev/v1alpha1",
        "kind": "PodMigration",
        "metadata": {"name": "forged", "labels": {"commgraph.dev/graph-uid": graph["metadata"]["uid"]}},
        "spec": spec | {"pod": name_of(victim), "podUid": victim["metadata"]["uid"], "from": "node-1", "to": "node-2"},
        "status": {"phase": "Pending"},
    }
    wait_for(
        "the role to be in force",
        lambda: (
            cluster.run(
                "kubectl",
                "auth",
                "can-i",
                "create",
                "podmigrations",
                "--as",
                f"system:serviceaccount:{cluster.namespace}:tenant",
                check=False,
            ).returncode
            == 0
        ),
    )

    tenant.create(forged)

    assert wait_for("it to be cancelled", lambda: cluster.migrations("Cancelled"))[0]["status"]["cause"] == "NotPlanned"
    with pytest.raises(ApiError, match="403"):
        tenant.patch("podmigration", "forged", {"status": {"phase": "Pending"}}, subresource="status")
    operator.wait_for_rounds(2)
    assert operator.evictions() == [] and "decisions" not in cluster.graph()["status"]


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"safety": {"windows": [{"schedule": "0 25 * * *", "duration": "1h"}]}}, "spec.safety.windows[0].schedule"),
        ({"podSelector": {"matchExpressions": [{"key": "app", "operator": "Is"}]}}, "spec.podSelector"),
    ],
)
def test_a_fault_that_the_schema_cannot_see_stalls_the_graph_until_it_is_mended(
    cluster, operator, traffic, spec, words
):
    traffic(web_and_db(cluster), **spec)

    stalled = wait_for("the graph to stall", lambda: condition(cluster.graph(), "Stalled"))
    assert words in stalled["message"] and cluster.migrations() == []
    cluster.patch_graph(podSelector=None, safety={"windows": None})
    wait_until_at_rest(cluster, "web", ["node-2"])
    assert not condition(cluster.graph(), "Stalled")
