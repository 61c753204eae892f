"""routing: Manage, on real Services, with Envoys that follow them."""

import json

import pytest
import yaml

from harness import Load, commgraph, deployment, edge, name_of, service, wait_for
from harness.api import ApiError
from harness.objects import condition
from harness.operator import NAME, NAMESPACE

CHART_VALUES = {"rbac": {"patchServices": True}}
SIDECARS = [{"sidecars": {"mesh": "Envoy"}}]
FLOORS = {"minNodes": 2, "minZones": 2}


def distribution(cluster, name="db"):
    return cluster.api.get("service", name)["spec"].get("trafficDistribution")


def events(cluster, reason):
    found = cluster.api.items("events", fields=f"reason={reason},involvedObject.kind=Service")
    return [event["message"] for event in found]


def deploy(cluster, mesh, load, db=("node-1", "node-2", "node-3"), **spec):
    """web is on one node of each zone, and calls db."""
    cluster.add_nodes(6, zones=3)
    cluster.deploy(deployment("web", meshed=True), on=["node-1", "node-2", "node-3"])
    cluster.deploy(deployment("db", meshed=True), on=db)
    cluster.create(service("db"))
    mesh.wait_until_ready()
    load.start({("web", "db"): 60})
    settings = {"routing": "Manage", "mode": "Steer", "sources": SIDECARS, "safety": FLOORS} | spec
    cluster.create(commgraph(cluster.namespace, **settings))


def wait_until_managed(cluster):
    wait_for("the setting", lambda: distribution(cluster) == "PreferSameNode")


def test_replicas_are_moved_and_then_routed_to_and_a_deleted_graph_gives_the_field_back(cluster, operator, mesh, load):
    deploy(cluster, mesh, load, db=["node-4", "node-5", "node-6"], mode="Recommend", alpha=20, crossZoneCost=10)
    [choice] = wait_for("a choice", lambda: cluster.graph()["status"]["routing"])
    operator.wait_for_rounds(4)
    assert (choice["trafficDistribution"], distribution(cluster)) == ("PreferSameNode", None)
    assert condition(cluster.graph(), "RoutingManaged")["reason"] == "RecommendMode"

    cluster.patch_graph(mode="Migrate")

    wait_for("every call to stay on its node", lambda: cluster.graph()["status"]["localPercent"] == 100)
    assert (distribution(cluster), cluster.placement("web")) == ("PreferSameNode", cluster.placement("db"))
    status = cluster.graph()["status"]
    assert (len(operator.evictions()), status["zoneLocalPercent"], "hottestReplica" in status) == (3, 100, False)
    assert status["costs"]["crossZone"] < status["costs"]["crossZoneNeverMoving"]
    [applied] = events(cluster, "RoutingApplied")
    assert applied.startswith(f"Set PreferSameNode on the Service {cluster.namespace}/db: that keeps")
    assert "To opt out, annotate the Service" in applied
    explained = cluster.run("commgraph", "explain", "service/db", "--window=1s").stdout
    assert f"PreferSameNode, from the CommGraph {cluster.namespace}" in explained

    cluster.api.delete("commgraph", cluster.namespace)

    wait_for("the field to go", lambda: distribution(cluster) is None)
    managers = [entry["manager"] for entry in cluster.api.get("service", "db")["metadata"]["managedFields"]]
    assert not [manager for manager in managers if manager.startswith("commgraph/")]


def test_a_scale_in_withdraws_the_setting_between_rounds(cluster, operator, mesh, load):
    deploy(cluster, mesh, load)
    wait_until_managed(cluster)
    cluster.patch_graph(interval="1h")
    wait_for("the last round", lambda: cluster.graph()["status"]["observedGeneration"] == 2)

    load.stop()
    cluster.scale("web", 1)

    wait_for("the field to go", lambda: distribution(cluster) is None, timeout=20)
    [why] = wait_for("the Event", lambda: events(cluster, "RoutingWithdrawn"))
    assert "would get 3 times its even share, and safety.maxLoad is 2" in why


def test_a_setting_outlasts_a_short_outage_of_the_source_and_comes_back_after_a_long_one(cluster, operator, mesh, load):
    deploy(cluster, mesh, load)
    wait_until_managed(cluster)

    cluster.patch_graph(sources=[{"prometheus": {"url": "http://127.0.0.1:1", "preset": "Istio"}}])
    wait_for("the outage", lambda: condition(cluster.graph(), "TrafficFresh")["status"] == "False")
    operator.wait_for_rounds(3)
    assert distribution(cluster) == "PreferSameNode"

    wait_for("the field to go", lambda: distribution(cluster) is None)
    [why] = wait_for("the Event", lambda: events(cluster, "RoutingWithdrawn"))
    assert why.endswith("its traffic can no longer be read")
    cluster.patch_graph(sources=SIDECARS)

    wait_until_managed(cluster)


def test_a_shift_in_traffic_withdraws_the_setting_in_its_first_round(cluster, operator):
    nodes = cluster.add_nodes(3, zones=3)
    for app, on in (("web", nodes), ("db", nodes), ("batch", nodes[:1])):
        cluster.deploy(deployment(app), on=on)
    cluster.create(service("db"), commgraph(cluster.namespace, routing="Manage", mode="Steer", edges=[]))
    totals = iter(range(1000, 100_000, 1000))

    def feed(batch=0):
        calls = (("web", next(totals)), ("batch", batch))
        cluster.patch_graph(edges=[edge(cluster.namespace, caller, "db", count) for caller, count in calls])
        operator.wait_for_rounds(1)

    wait_for("the setting", lambda: feed() or distribution(cluster) == "PreferSameNode")
    feed(batch=3000)

    wait_for("the field to go", lambda: distribution(cluster) is None, timeout=5)


def test_an_owner_takes_the_field_over_and_keeps_it(cluster, operator, mesh, load):
    deploy(cluster, mesh, load)
    wait_until_managed(cluster)

    cluster.api.patch("service", "db", {"spec": {"trafficDistribution": "PreferSameZone"}})
    operator.wait_for_rounds(5)
    assert "routing" not in cluster.graph()["status"]
    cluster.patch_graph(routing="Keep")
    operator.wait_for_rounds(2)

    assert distribution(cluster) == "PreferSameZone"


def test_status_says_when_callers_do_not_do_as_the_service_asks(cluster, operator, mesh, load):
    cluster.add_nodes(3, zones=3)
    for app in ("web", "db"):
        cluster.deploy(deployment(app, meshed=True), on=["node-1", "node-2", "node-3"])
    # The mesh reads only the Service that is named after the workload, so it ignores this one.
    cluster.create(service("db", trafficDistribution="PreferSameNode") | {"metadata": {"name": "ignored"}})
    mesh.wait_until_ready()
    load.start({("web", "db"): 100})
    cluster.create(commgraph(cluster.namespace, mode="Recommend", interval="2s", sources=SIDECARS))

    [mismatch] = wait_for("a mismatch", lambda: cluster.graph()["status"]["routingMismatches"])

    assert (mismatch["service"], mismatch["measured"]) == (f"{cluster.namespace}/ignored", "Any")
    assert "where its settings would give 100% within a node" in mismatch["message"]


def test_on_a_chain_that_passes_load_on_the_hottest_replica_gets_what_status_says(cluster, operator, mesh):
    chain = {"web": (1, 2), "api": (1, 3), "cart": (1, 4), "db": (1, 2, 3)}
    callees = list(chain)[1:]
    cluster.add_nodes(4)
    for app, nodes in chain.items():
        cluster.deploy(deployment(app, meshed=True), on=[f"node-{number}" for number in nodes])
    cluster.create(*(service(app, trafficDistribution="PreferSameNode") for app in callees))
    cluster.create(commgraph(cluster.namespace, routing="Manage", mode="Steer", sources=SIDECARS))

    def hottest_by_count_and_by_status(app):
        mesh.wait_until_ready()
        wait_for(f"status to name {app}", lambda: cluster.graph()["status"]["hottestReplica"]["service"].endswith(app))
        said, before = cluster.graph()["status"]["hottestReplica"], mesh.received()
        wait_for("200 requests to each", lambda: (mesh.received() - before).total() >= 600)
        received = mesh.received() - before
        counts = [{name_of(pod): received[name_of(pod)] for pod in cluster.pods(callee)} for callee in callees]
        loads = {pod: count * len(each) / sum(each.values()) for each in counts for pod, count in each.items()}
        pod = max(loads, key=loads.get)
        print(f"The hottest replica of {app} got {loads[pod]:.2f} times its share, and status says {said['load']}")
        assert said["pod"] == f"{cluster.namespace}/{pod}"
        assert loads[pod] == pytest.approx(said["load"], rel=0.1)

    with Load(mesh, {"api": {"cart": 1}, "cart": {"db": 1}}) as load:
        mesh.wait_until_ready()
        load.start({("web", "api"): 100})
        # The pods on node-1 get 3/4, 7/8 and 11/12 of the calls. If each replica sent equally, the last would be 2/3.
        hottest_by_count_and_by_status("db")

        for app in callees:
            cluster.api.patch("service", app, {"spec": {"trafficDistribution": None}})

        wait_for("two settings", lambda: sum(distribution(cluster, app) is not None for app in callees) == 2)
        unset = next(app for app in callees if distribution(cluster, app) is None)
        hottest_by_count_and_by_status({"api": "db", "cart": "db", "db": "cart"}[unset])
        assert "overloadedReplicas" not in cluster.graph()["status"]


def test_a_destination_rule_is_read_from_a_cluster_that_serves_the_kind(cluster, operator):
    nodes = cluster.add_nodes(3, zones=3)
    proxy = {"name": "istio-proxy", "image": "proxyv2:1.27.0"}
    for app in ("web", "db"):
        workload = deployment(app)
        workload["spec"]["template"]["spec"]["containers"].append(proxy)
        cluster.deploy(workload, on=nodes)
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    definition = {
        "group": "networking.istio.io",
        "scope": "Namespaced",
        "names": {"kind": "DestinationRule", "plural": "destinationrules"},
        "versions": [{"name": "v1beta1", "served": True, "storage": True, "schema": schema}],
    }
    metadata = {"name": "destinationrules.networking.istio.io"}
    crd = {"apiVersion": "apiextensions.k8s.io/v1", "kind": "CustomResourceDefinition", "metadata": metadata}
    edges = [edge(cluster.namespace, "web", "db", 900)]
    cluster.create(service("db"), crd | {"spec": definition})
    cluster.create(commgraph(cluster.namespace, mode="Recommend", edges=edges))
    cluster.kubectl("wait", "--for=condition=Established", f"crd/{metadata['name']}")
    rule = "{apiVersion: networking.istio.io/v1beta1, kind: DestinationRule, metadata: {name: db}, spec: %s}"
    policy = "{host: db, trafficPolicy: {outlierDetection: {interval: 10s}}}"
    assert cluster.run("commgraph", "plan").stdout.count("33.3% of 900 requests stay") == 1

    cluster.kubectl("apply", "--filename=-", stdin=rule % policy)

    assert "100% of 900 requests stay" in cluster.run("commgraph", "plan").stdout


@pytest.mark.parametrize(
    "patch",
    [
        {"spec": {"selector": {"app": "other"}}},
        {"spec": {"publishNotReadyAddresses": True}},
        {"spec": {"selector": None}},
        {"metadata": {"labels": {"team": "other"}}},
        {"metadata": {"annotations": {"service.kubernetes.io/topology-mode": "Auto"}}},
    ],
)
def test_the_operators_token_changes_only_that_field(cluster, operator, patch):
    cluster.create(service("db"))
    api = cluster.api.as_account(NAME, NAMESPACE)
    api.patch("service", "db", {"spec": {"trafficDistribution": "PreferClose"}}, namespace=cluster.namespace)

    with pytest.raises(ApiError, match="may change only a Service's spec.trafficDistribution"):
        api.patch("service", "db", patch, namespace=cluster.namespace)


def test_without_the_right_status_says_so_and_an_uninstall_gives_everything_back(cluster, operator, mesh, load):
    operator.upgrade({"rbac": {"patchServices": False}})
    deploy(cluster, mesh, load)
    wait_for("the condition", lambda: condition(cluster.graph(), "RoutingManaged")["reason"] == "NotPermitted")
    [advice] = wait_for("advice", lambda: cluster.graph()["status"]["advice"])
    wait_for("Ready to say so", lambda: condition(cluster.graph(), "Ready")["reason"] == "NotPermitted")
    assert (advice["trafficDistribution"], distribution(cluster)) == ("PreferSameNode", None)

    operator.upgrade(CHART_VALUES)
    wait_until_managed(cluster)
    wait_for("routing alone to count as a saving", lambda: cluster.graph()["status"]["costs"]["netSaving"] > 100)
    operator.uninstall()

    assert [name_of(each) for each in cluster.api.items("services") if "trafficDistribution" in each["spec"]] == []
    stopped = [(each["type"], each["status"], each["reason"]) for each in cluster.graph()["status"]["conditions"]]
    assert stopped == [("Ready", "False", "OperatorStopped")]
    operator.install()
    wait_for("the graph to be Ready again", lambda: condition(cluster.graph(), "Ready")["status"] == "True")


def test_patches_apply_with_kustomize_and_planning_again_shows_their_figure(cluster, tmp_path):
    cluster.add_nodes(6, zones=3)
    base = [deployment("web", 3), deployment("db", 3, pre_stop=False), service("db")]
    cluster.deploy(base[0], on=["node-1", "node-2", "node-3"])
    cluster.deploy(base[1], on=["node-4", "node-5", "node-6"])
    cluster.create(base[2])
    graph = commgraph(cluster.namespace, topology="Zone", edges=[edge(cluster.namespace, "web", "db", 9000)])
    (tmp_path / "graph.json").write_text(json.dumps(graph))

    def plan(*flags):
        (tmp_path / "cluster.json").write_text(cluster.kubectl("get", "nodes,pods,deploy,rs,svc", "-o", "json"))
        files = ["-f", tmp_path / "cluster.json", "-f", tmp_path / "graph.json"]
        return json.loads(cluster.run("commgraph", "plan", *files, *flags, "-o", "json").stdout)

    before = plan("--patches", tmp_path / "zones")
    (tmp_path / "base.yaml").write_text(yaml.safe_dump_all(base))
    overlay = {"namespace": cluster.namespace, "resources": ["base.yaml"], "components": ["zones"]}
    (tmp_path / "kustomization.yaml").write_text(yaml.safe_dump(overlay))
    cluster.kubectl("apply", "--filename", "-", stdin=cluster.kubectl("kustomize", tmp_path))
    for name in ("web", "db"):
        cluster.wait_for_rollout(name)
    after = plan("--patches", tmp_path / "again")

    assert (before["localPercent"], before["patches"]["localPercent"], after["localPercent"]) == (33.3, 100, 100)
    assert [[cause["reason"] for cause in each["causes"]] for each in (before, after)] == [["NoDrain"], []]
    assert (distribution(cluster), after["patches"]["file"]) == ("PreferSameZone", None)
    # With one zone full, the scheduler would crowd the others if nothing bound it.
    for node in ("node-3", "node-6"):
        cluster.api.patch("node", node, {"status": {"allocatable": {"pods": "0"}}}, None, "status")
    cluster.kubectl("scale", "deployment/web", "--replicas=6")
    refusals = "reason=FailedScheduling"
    wait_for("the spread to bind", lambda: "topology spread" in str(cluster.api.items("events", fields=refusals)))
