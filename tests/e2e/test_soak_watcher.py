"""The soak's watcher finds each offence. Here the test commits them, under the operator's name."""

from harness import Operator, deployment, name_of, wait_for
from harness.operator import NAMESPACE
from jobs import watcher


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
