"""What the chart renders, and whom its roles allow what. No operator runs here."""

import contextlib
import json
import tomllib

import pytest
import yaml

from harness import ApiError, pod, wait_for
from harness.operator import NAME, NAMESPACE
from harness.tools import CHART, ROOT

DIGEST = "sha256:" + "0" * 64
EVERY_OPTION = {
    "image": {"repository": "registry.example/commgraph", "digest": DIGEST},
    "imagePullSecrets": [{"name": "registry"}],
    "priorityClassName": "system-cluster-critical",
    "tolerations": [{"operator": "Exists"}],
    "nodeSelector": {"pool": "system"},
    "affinity": {"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [{"topologyKey": "rack"}]}},
    "topologySpreadConstraints": [{"topologyKey": "rack", "maxSkew": 1, "whenUnsatisfiable": "DoNotSchedule"}],
    "commonLabels": {"team": "platform"},
    "podLabels": {"tier": "system"},
    "podAnnotations": {"linkerd.io/inject": "enabled"},
    "extraEnv": [{"name": "NO_COLOR", "value": "1"}],
    "serviceAccount": {"annotations": {"owner": "platform"}},
    "webhook": {"port": 9443, "excludedNamespaces": ["istio-system"]},
    "networkPolicy": {"enabled": True, "metricsFrom": [{"namespaceSelector": {}}]},
    "metrics": {
        name: {"enabled": True, "labels": {"release": "prometheus"}}
        for name in ("serviceMonitor", "prometheusRule", "dashboard")
    },
    "certificates": {"certManager": {"enabled": True}},
}


@pytest.fixture(scope="module")
def render(module_cluster):
    module_cluster.add_namespace(NAMESPACE, {"pod-security.kubernetes.io/enforce": "restricted"})

    def render(values, *flags):
        arguments = ("--namespace", NAMESPACE, "--values", "-", *flags)
        return module_cluster.helm("template", NAME, CHART, *arguments, stdin=json.dumps(values))

    return render


@pytest.fixture(scope="module")
def roles(module_cluster, render):
    shown = [f"--show-only=templates/{name}.yaml" for name in ("crds", "rbac", "user-roles", "dry-run-policy")]
    module_cluster.kubectl("apply", "--server-side", "--filename", "-", stdin=render({}, *shown))


def objects(text, *kinds):
    return [item for item in yaml.safe_load_all(text) if item and (not kinds or item["kind"] in kinds)]


def allowed(cluster, user, verb, resource, namespace="default"):
    """`resource` is group/plural or group/plural/subresource."""
    attributes = dict(zip(("group", "resource", "subresource"), resource.split("/"), strict=False))
    spec = {"user": user, "resourceAttributes": {"verb": verb, "namespace": namespace, **attributes}}
    review = {"apiVersion": "authorization.k8s.io/v1", "kind": "SubjectAccessReview", "metadata": {}, "spec": spec}
    return cluster.api.create(review)["status"]["allowed"]


def admitted(cluster, item):
    with contextlib.suppress(ApiError):
        return cluster.api.create(item, dry_run=True)


def test_rendering_twice_gives_the_same_text(render):
    assert render(EVERY_OPTION) == render(EVERY_OPTION)
    assert render({}) == render({})


def test_the_chart_has_the_crates_version():
    chart = yaml.safe_load((CHART / "Chart.yaml").read_text())

    assert (
        chart["version"]
        == chart["appVersion"]
        == tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]["version"]
    )


@pytest.mark.parametrize(
    "values", [{"replicaCount": 3}, {"log": {"format": "xml"}}, {"operator": {"settleTime": 10}}], ids=str
)
def test_a_mistyped_value_is_refused(render, values):
    with pytest.raises(AssertionError, match="don't meet the specifications of the schema"):
        render(values)


def test_with_every_option_set_the_api_server_accepts_all_that_it_knows(cluster, render):
    rendered = objects(render(EVERY_OPTION))
    foreign = [item for item in rendered if item["apiVersion"] in ("cert-manager.io/v1", "monitoring.coreos.com/v1")]

    for item in rendered:
        if item not in foreign and item["kind"] != "CustomResourceDefinition":
            cluster.kubectl("apply", "--server-side", "--dry-run=server", "--filename", "-", stdin=json.dumps(item))

    assert {item["kind"] for item in foreign} == {"Certificate", "Issuer", "PrometheusRule", "ServiceMonitor"}
    assert all(item["metadata"]["labels"]["team"] == "platform" for item in rendered)


def test_the_scheduling_values_reach_the_cleanup_job_too(render):
    workloads = objects(render(EVERY_OPTION), "Deployment", "Job")

    assert len(workloads) == 2
    for workload in workloads:
        spec = workload["spec"]["template"]["spec"]
        assert spec["containers"][0]["image"] == f"registry.example/commgraph@{DIGEST}"
        for key in ("imagePullSecrets", "priorityClassName", "tolerations", "nodeSelector", "affinity"):
            assert spec[key] == EVERY_OPTION[key]


def test_by_default_both_pods_outrank_ordinary_ones_and_preempt_none(cluster, render):
    cluster.create(*objects(render({}), "PriorityClass"))

    for workload in objects(render({}), "Deployment", "Job"):
        probe = pod("probe", spec={"priorityClassName": workload["spec"]["template"]["spec"]["priorityClassName"]})
        spec = wait_for("admission to see the class", lambda: admitted(cluster, probe))["spec"]
        assert (spec["priority"], spec["preemptionPolicy"]) == (1_000_000_000, "Never")
    assert not objects(render(EVERY_OPTION), "PriorityClass")


def test_both_pods_meet_the_restricted_profile(cluster, render):
    def admit(values):
        for workload in objects(render(values), "Deployment", "Job"):
            spec = workload["spec"]["template"]["spec"] | {"serviceAccountName": "default", "priorityClassName": ""}
            yield cluster.api.create(
                pod("probe") | {"metadata": {"name": "probe", "namespace": NAMESPACE}, "spec": spec}, dry_run=True
            )

    assert len(list(admit({}))) == 2
    with pytest.raises(ApiError, match="violates PodSecurity"):
        list(admit({"securityContext": {"allowPrivilegeEscalation": True}}))


def test_no_pod_pins_a_user_which_openshift_would_refuse(render):
    assert not any(field in render({}) for field in ("runAsUser", "runAsGroup", "fsGroup"))


def test_the_webhooks_port_passes_gkes_firewall_and_must_be_changed_on_the_hosts_network(cluster, render):
    def ports(spec):
        return [port["containerPort"] for port in spec["template"]["spec"]["containers"][0]["ports"]]

    assert ports(objects(render({}), "Deployment")[0]["spec"]) == [10250, 8080]
    with pytest.raises(AssertionError, match="10250 is the kubelet's"):
        render({"hostNetwork": True})
    [on_host] = objects(
        render({"hostNetwork": True, "webhook": {"port": 10261}, "metrics": {"port": 10262}}), "Deployment"
    )

    spec = cluster.api.create(on_host, dry_run=True)["spec"]

    assert (ports(spec), spec["strategy"]["rollingUpdate"]["maxSurge"]) == ([10261, 10262], 0)
    assert (spec["template"]["spec"]["hostNetwork"], spec["template"]["spec"]["dnsPolicy"]) == (
        True,
        "ClusterFirstWithHostNet",
    )


def test_the_operator_may_evict_but_not_delete_pods_or_edit_what_users_wrote(cluster, roles):
    user = f"system:serviceaccount:{NAMESPACE}:{NAME}"
    wait_for("its role", lambda: allowed(cluster, user, "create", "/pods/eviction"))

    for verb, resource in [
        ("delete", "/pods"),
        ("create", "/pods/binding"),
        ("create", "/pods/exec"),
        ("get", "/secrets"),
        ("list", "/configmaps"),
        ("patch", "/nodes"),
        ("patch", "apps/deployments"),
        ("patch", "commgraph.dev/commgraphs"),
    ]:
        assert not allowed(cluster, user, verb, resource), f"{verb} {resource}"


def test_the_operators_token_creates_pods_only_as_a_dry_run(cluster, roles):
    operator = cluster.api.as_account(NAME, NAMESPACE)

    def refusal():
        try:
            operator.create(pod("real"))
        except ApiError as error:
            return error.message
        cluster.api.delete("pod", "real", now=True)

    assert "only as a dry run" in wait_for("the policy to be in force", refusal)
    assert operator.create(pod("rehearsal"), dry_run=True)["metadata"]["uid"]
    assert cluster.api.create(pod("by-a-user"))["metadata"]["uid"]


def test_viewers_read_admins_write_graphs_and_nobody_writes_moves(cluster, roles):
    for role in ("view", "edit", "admin"):
        cluster.kubectl("create", "clusterrolebinding", f"test-{role}", "--clusterrole", role, "--user", role)

    wait_for("admin's rights", lambda: allowed(cluster, "admin", "create", "commgraph.dev/commgraphs"))
    for role in ("view", "edit", "admin"):
        wait_for(f"{role} to read", lambda: allowed(cluster, role, "list", "commgraph.dev/podmigrations"))
        assert allowed(cluster, role, "patch", "commgraph.dev/commgraphs") == (role == "admin")
        assert not allowed(cluster, role, "create", "commgraph.dev/podmigrations")
        assert not allowed(cluster, role, "patch", "commgraph.dev/podmigrations/status")
        assert not allowed(cluster, role, "patch", "commgraph.dev/commgraphs/status")
