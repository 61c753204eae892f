"""Whatever goes wrong around it, no pod is left gated, nominated or released. The operator is behind a proxy here."""

# ruff: noqa: F811
import contextlib

import pytest

from failures_tools import (  # noqa: F401
    evicts,
    held_for,
    interceptor,
    lifts_gate,
    traffic,
    wait_until_at_rest,
    web_and_db,
    writes,
)
from harness import Operator, condition, deployment, disruption_budget, is_gated, merged, name_of, pod, wait_for
from harness.admission import AFFINITY_ADDED, ANY_UPDATE, GATE_LIFTED, POLICY, never_preempting, refusing
from harness.api_proxy import ApiProxy, Fault

SURGE = {"singleReplica": "Surge", "cooldown": "1h"}
PREFERRED = "preferredDuringSchedulingIgnoredDuringExecution"


@pytest.fixture(scope="module")
def proxy(module_cluster):
    with contextlib.closing(ApiProxy(module_cluster)) as proxy:
        yield proxy


@pytest.fixture(scope="module")
def module_operator(module_cluster, proxy):
    operator = Operator(module_cluster)
    operator.install()
    return operator


@pytest.mark.parametrize("fault", [Fault(expired=True), Fault(silent=True)], ids=["expired", "silent"])
def test_replicas_that_cannot_see_pods_stop_gating_say_so_and_lift_what_they_had_gated(
    cluster, operator, proxy, traffic, fault
):
    traffic(web_and_db(cluster), mode="Steer")
    wait_for("the webhook to gate", lambda: operator.gates("web"))

    with proxy.failing(fault):
        # This stands for a pod that was gated at the last moment.
        cluster.deploy(deployment("late", spec={"schedulingGates": [{"name": "commgraph.dev/steer"}]}), wait=False)
        cluster.scale("web", 3)

        for app in ("late", "web"):
            cluster.wait_for_rollout(app, timeout=45)
        for replica in operator.replicas():
            wait_for("it to be unready", lambda: "the cache of pods is stale" in replica.get("/readyz").data.decode())
            assert (replica.get("/readyz").status, operator.metric("commgraph_cache_stale", replica)) == (503, 1)
        assert not operator.gates("web")
        wait_for("the condition", lambda: condition(cluster.graph(), "Ready")["reason"] == "CacheStale")

    wait_for("the webhook to gate again", lambda: operator.gates("web"))
    wait_for("the condition to clear", lambda: condition(cluster.graph(), "Ready")["status"] == "True")


def test_a_replacement_is_steered_although_the_watch_falls_silent_at_the_eviction(
    cluster, operator, proxy, interceptor, traffic
):
    pairs = web_and_db(cluster)

    with contextlib.ExitStack() as faults:
        evicting = interceptor.once(evicts, lambda: faults.enter_context(proxy.failing(Fault(silent=True))))
        traffic(pairs)
        assert evicting.wait(60)

        [new] = wait_for(
            "a replacement", lambda: operator.evictions() and cluster.placement("web") and cluster.pods("web")
        )

    assert new["metadata"]["annotations"]["commgraph.dev/steered-to"] == new["spec"]["nodeName"] == "node-2"
    wait_for("the move to succeed", lambda: cluster.migrations("Succeeded"))


def test_the_only_replica_is_not_evicted_on_the_word_of_a_slow_api_server(
    cluster, operator, proxy, interceptor, traffic
):
    pairs = web_and_db(cluster)

    with contextlib.ExitStack() as faults:
        retiring = interceptor.once(writes("Retiring"), lambda: faults.enter_context(proxy.failing(Fault(delay=1.1))))
        traffic(pairs, safety=SURGE)
        assert retiring.wait(60)

        wait_for("the move to wait", lambda: "too slow" in cluster.migrations()[0]["status"]["message"])
        assert operator.evictions() == []

    wait_until_at_rest(cluster, "web", ["node-2"])


def test_nothing_is_evicted_while_admission_refuses_us_updates(cluster, operator, traffic):
    pairs = web_and_db(cluster)

    with refusing(cluster, "web", ANY_UPDATE):
        traffic(pairs)
        wait_for("a move to end, or a pod to go", lambda: cluster.migrations("Cancelled") or operator.evictions())

        assert operator.evictions() == []
        status = cluster.migrations("Cancelled")[0]["status"]
        assert status["cause"] == "AdmissionRefused" and POLICY in status["message"]


def test_when_the_affinity_is_refused_the_gate_alone_is_lifted_and_the_move_lands(cluster, operator, traffic):
    pairs = web_and_db(cluster)

    with refusing(cluster, "web", AFFINITY_ADDED):
        traffic(pairs)

        wait_until_at_rest(cluster, "web", ["node-2"])
    assert "affinity" not in cluster.pods("web")[0]["spec"] and cluster.migrations("Succeeded")


def test_when_the_gate_itself_cannot_be_lifted_the_workload_is_gated_no_more(cluster, operator, traffic):
    traffic(web_and_db(cluster), mode="Steer")
    cluster.deploy(deployment("api"), on=["node-3"])
    wait_for("the webhook to gate", lambda: operator.gates("web"))

    with refusing(cluster, "web", GATE_LIFTED):
        cluster.scale("web", 2)
        [stuck] = wait_for("a gated pod", lambda: list(filter(is_gated, cluster.pods("web"))))

        cluster.wait_for_rollout("web", timeout=45)

    assert operator.evictions() == [name_of(stuck)]
    assert (operator.gates("web"), operator.gates("api")) == (False, True)
    [event, *_] = cluster.api.items("events", fields="reason=UpdateRefused,involvedObject.name=web")
    assert POLICY in event["message"]


def test_a_nomination_that_the_scheduler_cannot_honour_is_cleared(cluster, operator, interceptor, traffic):
    pairs = web_and_db(cluster, spec=never_preempting(cluster))

    def fill_every_node():
        for number in (1, 2, 3):
            cluster.api.create(pod(f"hog-{number}", cpu="7950m", spec={"nodeName": f"node-{number}"}))

    filled = interceptor.once(lifts_gate, fill_every_node)
    traffic(pairs)
    assert filled.wait(60)

    wait_for("the scheduler", lambda: condition(cluster.pods("web")[0], "PodScheduled")["reason"] == "Unschedulable")
    assert cluster.pods("web")[0]["status"]["nominatedNodeName"] == "node-2"
    wait_for("the nomination to go", lambda: "nominatedNodeName" not in cluster.pods("web")[0]["status"], 30)


def test_siblings_under_a_hard_spread_are_never_nominated_for_one_node_together(cluster, operator, traffic):
    nodes = cluster.add_nodes(4, zones=2)[:2]
    for number, node in enumerate(nodes):
        cluster.create(pod(f"db-{number}", spec={"nodeName": node}))
    spread = {"topologyKey": "topology.kubernetes.io/zone", "maxSkew": 1, "whenUnsatisfiable": "DoNotSchedule"}
    spread |= {"labelSelector": {"matchLabels": {"app": "web"}}, "nodeTaintsPolicy": "Honor"}
    cluster.deploy(deployment("web", spec={**never_preempting(cluster), "topologySpreadConstraints": [spread]}), nodes)
    traffic([("web", "pod/db-0"), ("web", "pod/db-1")], mode="Steer", algorithm="AG")
    operator.wait_for_rounds(3)

    # With the scheduler away, all the new pods wait together, as they do when it is busy.
    cluster.control_plane.stop("kube-scheduler")
    try:
        cluster.scale("web", 6)
        wait_for("four more pods", lambda: [is_gated(each) for each in cluster.pods("web")] == [False] * 6)
        waiting = [each for each in cluster.pods("web") if "nodeName" not in each["spec"]]
    finally:
        cluster.control_plane.start("kube-scheduler")

    cluster.wait_for_rollout("web", timeout=30)
    nominated = [each["status"]["nominatedNodeName"] for each in waiting if "nominatedNodeName" in each["status"]]
    assert sorted(nominated) == nodes, cluster.placement("web")
    steered = [each["metadata"]["annotations"]["commgraph.dev/steered-to"] for each in waiting]
    assert sorted(steered) == sorted(nodes * 2)


def test_a_workload_that_is_scaled_to_zero_in_mid_surge_leaves_no_pod_behind_its_budget(cluster, operator, traffic):
    pairs = web_and_db(cluster)
    cluster.create(disruption_budget("web", minAvailable=1))
    cluster.next_pods("web", "never")
    traffic(pairs, safety=SURGE)
    wait_for("the replacement to be awaited", lambda: cluster.migrations("Verifying"))

    cluster.scale("web", 0)

    wait_for("every pod to go", lambda: not cluster.pods("web"), 30)


def test_a_workload_that_an_autoscaler_could_scale_is_not_surged(cluster, operator, traffic):
    pairs = web_and_db(cluster)
    spec = {"scaleTargetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": "web"}, "maxReplicas": 3}
    kind = {"apiVersion": "autoscaling/v2", "kind": "HorizontalPodAutoscaler"}
    cluster.create({**kind, "metadata": {"name": "scaler"}, "spec": spec})
    traffic(pairs, safety=SURGE)

    wait_for("a decision", lambda: cluster.migrations() or "CannotSurge" in str(cluster.graph()["status"]))

    assert cluster.migrations() == []
    assert "HorizontalPodAutoscaler scaler" in held_for(cluster, "CannotSurge")["message"]
    cluster.api.patch("horizontalpodautoscaler", "scaler", {"spec": {"maxReplicas": 1}})
    wait_until_at_rest(cluster, "web", ["node-2"])


def test_our_preference_never_outranks_one_of_the_owners(cluster, operator, traffic):
    web_and_db(cluster)
    linux = {"matchExpressions": [{"key": "kubernetes.io/os", "operator": "In", "values": ["linux"]}]}
    weights = {"light": 1, "heavy": 50}
    for app, weight in weights.items():
        affinity = {"affinity": {"nodeAffinity": {PREFERRED: [{"weight": weight, "preference": linux}]}}}
        cluster.deploy(merged(deployment(app), {"spec": {"template": {"spec": affinity}}}), on=["node-1"])
    traffic([(app, "pod/db") for app in weights])

    for app, expected in [("light", [1]), ("heavy", [50, 1])]:
        wait_until_at_rest(cluster, app, ["node-2"])
        terms = cluster.pods(app)[0]["spec"]["affinity"]["nodeAffinity"][PREFERRED]
        assert [term["weight"] for term in terms] == expected
