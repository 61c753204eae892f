"""A part that moves rely on is dead, or a move goes wrong. Each test ends with its twin: mended, the pod moves."""

# ruff: noqa: F811
import re

import pytest

from failures_tools import (  # noqa: F401
    ALPHA,
    creates_pod,
    evicts,
    held_for,
    interceptor,
    ready_counts,
    releases,
    traffic,
    wait_until_at_rest,
    web_and_db,
)
from harness import name_of, pod, wait_for
from harness.operator import NAME, NAMESPACE
from harness.tools import ROOT

CHART_VALUES = {"operator": {"moveTimeout": "12s"}, "certificates": {"lifetime": "36s"}}
SURGE = {"singleReplica": "Surge"}


def ended(cluster, phase):
    return wait_for(f"a move to end as {phase}", lambda: cluster.migrations(phase))[0]["status"]


def point_webhook_at(cluster, service):
    patch = [{"op": "replace", "path": "/webhooks/0/clientConfig/service/name", "value": service}]
    cluster.api.patch("mutatingwebhookconfiguration", NAME, patch)


def test_with_the_operator_dead_new_pods_start(cluster, operator, traffic):
    traffic(web_and_db(cluster), mode="Steer")
    wait_for("the webhook to gate", lambda: operator.gates("web"))

    operator.hold_down()
    cluster.kubectl("scale", "deployment/web", "--replicas", "3")

    cluster.wait_for_rollout("web")


def test_with_our_webhook_unreachable_nothing_is_evicted(cluster, operator, traffic):
    pairs = web_and_db(cluster)
    point_webhook_at(cluster, "nowhere")
    try:
        traffic(pairs)
        assert ended(cluster, "Cancelled")["cause"] == "WebhookDown"
        assert operator.evictions() == []
    finally:
        point_webhook_at(cluster, NAME)
    wait_until_at_rest(cluster, "web", ["node-2"])


def test_with_the_injector_dead_nothing_is_evicted(cluster, operator, traffic):
    kind = {"apiVersion": "admissionregistration.k8s.io/v1", "metadata": {"name": "injector"}}
    inject = 'Object{spec: Object.spec{containers: [Object.spec.containers{name: "proxy", image: "proxy:1"}]}}'
    policy = {
        "matchConstraints": {
            "resourceRules": [
                {"apiGroups": [""], "apiVersions": ["v1"], "operations": ["CREATE"], "resources": ["pods"]}
            ],
            "namespaceSelector": {"matchLabels": {"inject": "true"}},
        },
        "reinvocationPolicy": "Never",
        "mutations": [{"patchType": "ApplyConfiguration", "applyConfiguration": {"expression": inject}}],
    }
    cluster.create(
        {**kind, "kind": "MutatingAdmissionPolicy", "spec": policy},
        {**kind, "kind": "MutatingAdmissionPolicyBinding", "spec": {"policyName": "injector"}},
    )

    def injecting(on):
        cluster.api.patch("namespace", cluster.namespace, {"metadata": {"labels": {"inject": str(on).lower()}}})
        wait_for(
            "admission", lambda: len(cluster.api.create(pod("probe"), dry_run=True)["spec"]["containers"]) == 1 + on
        )

    injecting(True)
    pairs = web_and_db(cluster)
    injecting(False)
    traffic(pairs)

    status = ended(cluster, "Cancelled")
    assert (status["cause"], "proxy" in status["message"], operator.evictions()) == ("InjectorDown", True, [])
    injecting(True)
    wait_until_at_rest(cluster, "web", ["node-2"])


def test_a_pod_stays_while_admission_would_give_its_replacement_another_limit(cluster, operator, traffic):
    def default_limit(memory):
        limits = {"spec": {"limits": [{"type": "Container", "default": {"memory": memory}}]}}
        cluster.api.patch("limitrange", "defaults", limits)
        expected = {"memory": memory}
        wait_for(
            "admission",
            lambda: (
                cluster.api.create(pod("probe"), dry_run=True)["spec"]["containers"][0]["resources"]["limits"]
                == expected
            ),
        )

    cluster.api.create({"apiVersion": "v1", "kind": "LimitRange", "metadata": {"name": "defaults"}, "spec": {}})
    default_limit("1Gi")
    pairs = web_and_db(cluster)
    default_limit("128Mi")
    traffic(pairs)

    status = ended(cluster, "Cancelled")
    assert (status["cause"], operator.evictions()) == ("ReplacementDiffers", [])
    assert "another memory limit" in status["message"]
    default_limit("1Gi")
    wait_until_at_rest(cluster, "web", ["node-2"])


def test_a_pod_that_may_not_be_evicted_is_still_steered(cluster, operator, traffic):
    traffic(web_and_db(cluster, annotations={"karpenter.sh/do-not-disrupt": "true"}))
    held_for(cluster, "OptedOut")
    wait_for("the traffic to be learnt", lambda: cluster.graph()["status"]["heaviestEdges"])

    cluster.restart("web")

    wait_until_at_rest(cluster, "web", ["node-2"])
    assert cluster.pods("web")[0]["metadata"]["annotations"]["commgraph.dev/steered-to"] == "node-2"
    assert (cluster.migrations(), operator.evictions()) == ([], [])


def test_with_the_controllers_down_the_last_serving_replica_is_not_evicted(cluster, operator, traffic):
    pairs = web_and_db(cluster, on=["node-1", "node-1"])
    cluster.control_plane.stop("kube-controller-manager")
    try:
        cluster.set_ready(name_of(cluster.pods("web")[0]), False)
        traffic(pairs)

        move = wait_for("the move to be called off", lambda: cluster.migrations("Cancelled"))[0]

        assert (move["status"]["cause"], operator.evictions()) == ("Unsettled", [])
    finally:
        cluster.control_plane.start("kube-controller-manager")


def test_with_the_quota_full_nothing_is_evicted(cluster, operator, traffic):
    pairs = web_and_db(cluster)
    quota = {"apiVersion": "v1", "kind": "ResourceQuota", "metadata": {"name": "pods"}, "spec": {"hard": {"pods": "2"}}}
    cluster.api.create(quota)
    wait_for("the quota to be counted", lambda: cluster.api.get("resourcequota", "pods")["status"]["used"])
    traffic(pairs)

    assert (ended(cluster, "Cancelled")["cause"], operator.evictions()) == ("AdmissionRefused", [])
    cluster.api.delete("resourcequota", "pods")
    wait_until_at_rest(cluster, "web", ["node-2"])


def test_when_the_target_fills_the_pod_runs_elsewhere_and_its_workload_backs_off(
    cluster, operator, interceptor, traffic
):
    pairs = web_and_db(cluster)
    interceptor.once(evicts, lambda: cluster.api.create(pod("hog", cpu="7900m", spec={"nodeName": "node-2"})))
    traffic(pairs, safety={"cooldown": "1h"})

    assert ended(cluster, "Missed")["landedOn"] == cluster.placement("web")[0] != "node-2"
    cluster.api.delete("pod", "hog", now=True)
    assert "missed" in held_for(cluster, "BackOff")["message"]
    assert (len(operator.evictions()), cluster.graph()["status"]["costs"]["migration"]) == (1, ALPHA)
    cluster.patch_graph(safety={"cooldown": "1s"})
    wait_until_at_rest(cluster, "web", ["node-2"])


@pytest.mark.parametrize("gated", [True, False])
def test_a_surge_whose_replacement_goes_astray_evicts_nothing(cluster, operator, interceptor, traffic, gated):
    pairs = web_and_db(cluster)
    old, ready = name_of(cluster.pods("web")[0]), ready_counts(cluster, "web")

    def spoil():
        cluster.api.create(pod("hog", cpu="7900m", spec={"nodeName": "node-2"}))
        if not gated:
            point_webhook_at(cluster, "nowhere")
            wait_for("the webhook to be lost", lambda: not operator.gates("web"), 10)

    interceptor.once(releases, spoil)
    try:
        traffic(pairs, safety={**SURGE, "cooldown": "1h"})
        status = ended(cluster, "RolledBack")
    finally:
        point_webhook_at(cluster, NAME)

    wait_until_at_rest(cluster, "web", ["node-1"])
    assert status["cause"] in ("NotSteered", "ScheduledElsewhere") and status["landedOn"] != "node-2"
    assert ([name_of(each) for each in cluster.pods("web")], min(ready), operator.evictions()) == ([old], 1, [])


ENDINGS = {
    "the deadline passes": lambda cluster: None,
    "the graph is deleted": lambda cluster: cluster.api.delete("commgraphs"),
    "the record is deleted": lambda cluster: [cluster.api.delete("podmigrations"), cluster.patch_graph(mode="Steer")],
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_surge_that_does_not_finish_gives_the_old_pod_back(cluster, operator, traffic, ending):
    pairs = web_and_db(cluster)
    old, ready = name_of(cluster.pods("web")[0]), ready_counts(cluster, "web")
    cluster.next_pods("web", "never")
    traffic(pairs, safety={**SURGE, "cooldown": "1h"})
    move = wait_for("the replacement to be awaited", lambda: cluster.migrations("Verifying"))[0]

    ENDINGS[ending](cluster)

    wait_until_at_rest(cluster, "web", ["node-1"])
    assert ([name_of(each) for each in cluster.pods("web")], min(ready), operator.evictions()) == ([old], 1, [])
    assert "finalizers" not in move["metadata"]
    if "deleted" not in ending:
        assert ended(cluster, "RolledBack")["cause"] == "Deadline"


def test_a_rollout_that_overtakes_a_surge_leaves_no_pod_behind_and_a_refusal_is_reported(
    cluster, operator, interceptor, traffic
):
    pairs = web_and_db(cluster, stop_after="2s")
    cluster.api.patch("deployment", "web", {"spec": {"revisionHistoryLimit": 0}})
    old, ready = name_of(cluster.pods("web")[0]), ready_counts(cluster, "web")
    cluster.next_pods("web", "never")
    traffic(pairs, safety={**SURGE, "cooldown": "1h"})
    wait_for("the replacement to be awaited", lambda: cluster.migrations("Verifying"))

    interceptor.rules.append(lambda request: not evicts(request))
    cluster.next_pods("web", "2s")
    cluster.restart("web")

    [event, *_] = wait_for("an Event", lambda: cluster.api.items("events", fields="reason=EvictionRefused"))
    assert old in event["message"] and "denied the request" in event["message"]
    wait_for("the metric", lambda: operator.metric("commgraph_reconcile_errors_total", controller="released-pod"))
    interceptor.rules.clear()
    wait_for("the old pod to go", lambda: old not in map(name_of, cluster.pods("web")))
    wait_until_at_rest(cluster, "web", cluster.placement("web"))
    assert (len(cluster.pods("web")), min(ready)) == (1, 1)


def test_the_documented_command_lifts_our_gate_and_no_other(cluster, operator):
    cluster.add_nodes(1)
    operator.hold_down()
    ours, theirs = {"name": "commgraph.dev/steer"}, {"name": "kueue.x-k8s.io/admission"}
    cluster.create(pod("one", spec={"schedulingGates": [ours]}), pod("two", spec={"schedulingGates": [theirs, ours]}))
    page = (ROOT / "docs/safety.md").read_text()

    cluster.run("sh", "-c", re.search(r"lifts every gate.*?```sh\n(.*?)```", page, re.DOTALL)[1])

    assert [each["spec"].get("schedulingGates") for each in cluster.pods()] == [None, [theirs]]


def test_the_certificate_renews_itself_with_no_gap_in_the_webhook(cluster, operator, traffic):
    traffic(web_and_db(cluster), mode="Steer")
    wait_for("the webhook to gate", lambda: operator.gates("web"))

    def expiries():
        return [operator.metric("commgraph_certificate_expiry_timestamp_seconds", each) for each in operator.replicas()]

    first, gated = max(expiries()), []
    wait_for("both replicas to renew", lambda: gated.append(operator.gates("web")) or min(expiries()) > first)

    assert all(gated) and operator.gates("web")


def test_a_bundle_or_a_secret_that_is_wiped_is_written_again(cluster, operator, traffic):
    traffic(web_and_db(cluster), mode="Steer")
    wipe = [{"op": "remove", "path": "/webhooks/0/clientConfig/caBundle"}]

    cluster.api.patch("mutatingwebhookconfiguration", NAME, wipe)
    cluster.api.patch("secret", f"{NAME}-tls", {"data": None}, namespace=NAMESPACE)

    def is_restored():
        [hook] = cluster.api.get("mutatingwebhookconfiguration", NAME)["webhooks"]
        return hook["clientConfig"]["caBundle"] == cluster.api.get("secret", f"{NAME}-tls", NAMESPACE)["data"]["ca.crt"]

    wait_for("the bundle and the Secret to agree", is_restored)
    wait_for("the webhook to gate", lambda: operator.gates("web"))
    assert not [each.name for each in operator.replicas() if "certificate: a watch failed" in each.log()]
