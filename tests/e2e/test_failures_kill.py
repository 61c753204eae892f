"""The leader dies at each step of a move, and the API server in the middle of one."""

import pytest

# ruff: noqa: F811
from failures_tools import (  # noqa: F401
    ALPHA,
    creates_pod,
    evicts,
    held_for,
    interceptor,
    lifts_gate,
    ready_counts,
    releases,
    traffic,
    tries_replacement,
    wait_until_at_rest,
    web_and_db,
    writes,
)
from harness import name_of, pod, wait_for
from harness.operator import NAMESPACE

CHART_VALUES = {"operator": {"leaseDuration": "4s"}}

# The request at which the leader is killed. The leader's own is then refused, so it is as if it had never been sent.
STEPS = {
    "1-record": writes("Pending"),
    "2-check": tries_replacement,
    "3-evict": evicts,
    "3-note-the-eviction": writes("Steering"),
    "4-gate": creates_pod,
    "5-steer": lifts_gate,
    "6-verify": writes("Succeeded"),
}
CASES = [("Evict", step) for step in STEPS] + [("Surge", step) for step in [*STEPS, "3-release"]]


def assert_moved_once_and_paid_for(cluster, operator, old):
    wait_until_at_rest(cluster, "web", ["node-2"])
    assert [each["spec"]["pod"] for each in cluster.migrations("Succeeded")] == [old]
    assert operator.evictions() == [old]
    costs = wait_for("the move to be counted", lambda: (now := cluster.graph()["status"]["costs"])["moves"] and now)
    assert (costs["moves"], costs["migration"]) == (1, ALPHA)


@pytest.mark.parametrize(("strategy", "step"), CASES)
def test_the_other_replica_finishes_the_move(cluster, operator, interceptor, traffic, strategy, step):
    pairs = web_and_db(cluster, ready_after="1s")
    old, leader, ready = name_of(cluster.pods("web")[0]), operator.leader(), ready_counts(cluster, "web")
    paid = []
    cluster.watch("commgraphs", lambda _, graph: paid.append(graph.get("status", {}).get("costs", {}).get("total", 0)))

    def kill():
        if step == "3-note-the-eviction":
            # A replacement whose admission the death cuts off gets no gate. That miss has a test of its own.
            wait_for("the replacement", lambda: any(name_of(each) != old for each in cluster.pods("web")), 10)
        leader.kill(hold=True)
        return step == "4-gate"

    killed = interceptor.once(STEPS.get(step, releases), kill)
    traffic(pairs, safety={"singleReplica": strategy, "maxPerHour": 1})

    assert killed.wait(90)
    assert_moved_once_and_paid_for(cluster, operator, old)
    assert operator.leader() is not leader
    assert paid == sorted(paid), "the costs carry on"
    assert strategy == "Evict" or min(ready) == 1


def test_the_hourly_budget_and_the_cooldown_outlive_every_replica(cluster, operator, traffic):
    traffic(web_and_db(cluster), safety={"maxPerHour": 1, "cooldown": "1h"})
    wait_until_at_rest(cluster, "web", ["node-2"])
    operator.hold_down()
    # KWOK ends a deletion by name, so it must have done that before the name is used again.
    cluster.api.delete("pod", "db")
    wait_for("db to go", lambda: cluster.api.find("pod", "db") is None)
    cluster.create(pod("db", spec={"nodeName": "node-3"}))
    operator.resume()

    held_for(cluster, "MaxPerHour")
    cluster.patch_graph(safety={"maxPerHour": 2})
    held_for(cluster, "Cooldown")
    assert len(operator.evictions()) == 1
    cluster.patch_graph(safety={"cooldown": "1s"})
    wait_until_at_rest(cluster, "web", ["node-3"])


def test_a_surge_finishes_after_the_api_server_restarts(cluster, operator, traffic):
    pairs = web_and_db(cluster)
    old, ready = name_of(cluster.pods("web")[0]), ready_counts(cluster, "web")
    cluster.next_pods("web", "never")
    traffic(pairs, safety={"singleReplica": "Surge"})
    move = wait_for("the replacement to be awaited", lambda: cluster.migrations("Verifying"))[0]

    cluster.control_plane.restart()
    cluster.set_ready(move["status"]["replacement"], True)

    assert_moved_once_and_paid_for(cluster, operator, old)
    assert min(ready) == 1


def test_a_replica_that_cannot_read_the_lease_at_its_start_tries_again(cluster, operator):
    operator.hold_down()
    bindings = cluster.api.items("rolebindings", NAMESPACE)
    replica = operator.replicas()[0]
    exits = len(replica.exit_codes)
    for each in bindings:
        cluster.api.patch("rolebinding", name_of(each), {"subjects": []}, NAMESPACE)
    try:
        replica.resume()
        wait_for("the Lease to be refused", lambda: "cannot read the Lease yet" in replica.log())
    finally:
        for each in bindings:
            cluster.api.patch("rolebinding", name_of(each), {"subjects": each["subjects"]}, NAMESPACE)
    operator.resume()
    assert operator.leader() and set(replica.exit_codes[exits:]) <= {-9}
