"""The soak's watcher finds each offence. Here the test commits them, under the operator's name."""

import time

from harness import Operator, deployment, name_of, wait_for
from harness.load import Failure
from harness.operator import NAMESPACE
from jobs import watcher
from jobs.failures import SLACK, Availability, Cause


def test_the_watcher_catches_an_outage_a_broken_opt_out_a_miss_and_a_stuck_pod(cluster, monkeypatch):
    monkeypatch.setitem(watcher.STUCK_SECONDS, "gated", 1)
    cluster.kubectl("apply", "--server-side", "--filename", "crds")
    wait_for("the CRDs", lambda: cluster.api.path("podmigrations"))
    cluster.add_namespace(NAMESPACE)
    cluster.kubectl("create", "rolebinding", "edit", "--clusterrole=edit", f"--serviceaccount={NAMESPACE}:default")
    offender = cluster.api.as_account("default", NAMESPACE)
    cluster.add_nodes(2)
    cluster.deploy(deployment("single"))
    cluster.deploy(deployment("pinned", 3))
    [single], [pinned, also_pinned, _] = (map(name_of, cluster.pods(app)) for app in ("single", "pinned"))
    judge = watcher.Watcher(cluster, Operator(cluster), {"maxConcurrent": 1, "cooldown": "600s"}, {"pinned"})
    assert judge.broken_budgets() == judge.broken_opt_outs() == judge.missed() == judge.stuck_pods() == []

    for pod in (single, pinned, also_pinned):
        offender.evict(pod)
    cluster.deploy(deployment("gated", spec={"schedulingGates": [{"name": "commgraph.dev/steer"}]}), wait=False)

    assert "gated" in wait_for("a stuck pod", judge.stuck_pods)[0]
    outage, haste = judge.broken_budgets()
    assert outage == f"evicting {single} left no Ready pod"
    assert haste.startswith(f"{also_pinned} was evicted")
    assert judge.broken_opt_outs() == [pinned, also_pinned]
    assert judge.missed() == [single, pinned, also_pinned]


def test_a_failed_request_is_blamed_on_whoever_removed_the_pods_that_were_missing(cluster):
    cluster.add_nodes(1)
    cluster.deploy(deployment("web", 2))
    availability = Availability(cluster)
    first, second = map(name_of, cluster.pods("web"))

    def fail():
        time.sleep(2 * SLACK)
        return Failure(time.monotonic(), "web", mesh_was_behind=False)

    while_whole = fail()
    time.sleep(2 * SLACK)
    cluster.next_pods("web", ready_after="never")
    cluster.api.evict(first)
    cluster.api.evict(second)
    in_the_outage = fail()
    for pod in wait_for("two new pods", lambda: cluster.pods("web")[1:] and cluster.pods("web")):
        cluster.set_ready(name_of(pod), True)
    afterwards = fail()

    assert availability.cause(in_the_outage, moved={first}, drained={second}) == Cause.MOVE
    assert availability.cause(in_the_outage, moved=(), drained={second}) == Cause.DRAIN
    assert availability.cause(in_the_outage, moved=(), drained=()) == Cause.ROLLOUT
    for failure in (while_whole, afterwards):
        assert availability.cause(failure, moved={first}, drained={second}) == Cause.HARNESS
