"""The operator on each kind of source, in health and in trouble."""

import contextlib
import json
import socket

import pytest
import urllib3

from backfilled import TICKS, Backfilled
from harness import ApiError, commgraph, condition, deployment, edge, envoy, merged, name_of, wait_for
from harness.builders import ENVOY_ADMIN_PORT
from harness.objects import is_true
from harness.operator import NAMESPACE
from harness.prometheus import Prometheus
from stand_ins import Gateway, Server, Sidecars

SECRET = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "store", "namespace": NAMESPACE}}
OPTED_IN = {"metadata": {"labels": {"commgraph.dev/credentials": "true"}}}


@pytest.fixture
def sidecars(cluster):
    with contextlib.closing(Sidecars(cluster)) as sidecars:
        yield sidecars


@pytest.fixture
def prometheus(cluster, mesh):
    """Scrapes the real Envoys of web and db, which are on different nodes."""
    cluster.add_nodes(2)
    cluster.deploy(deployment("web", meshed=True), on=["node-1"])
    cluster.deploy(deployment("db", meshed=True), on=["node-2"])
    mesh.wait_until_ready()
    targets = [
        {
            "targets": [f"{each.address}:{ENVOY_ADMIN_PORT}"],
            "labels": {"namespace": cluster.namespace, "pod": name_of(each.pod)},
        }
        for each in mesh.sidecars()
    ]
    job = {"metrics_path": "/stats/prometheus", "params": {"filter": ["endpoint"]}, "static_configs": targets}
    with Prometheus(cluster.sandbox, {"scrape_configs": [{"job_name": "envoy", **job}]}) as prometheus:
        # What a counter holds at its first sample is in no rate.
        wait_for("a first scrape of both", lambda: prometheus.query("up") == [1, 1])
        yield prometheus


def with_proxy(app, proxy, native=False):
    workload = deployment(app)
    spec = workload["spec"]["template"]["spec"]
    container = {"name": proxy, "image": "proxy:1"}
    if native:
        spec["initContainers"] = [container | {"restartPolicy": "Always"}]
    else:
        spec["containers"].append(container)
    return workload


def traffic(cluster):
    return cluster.graph()["status"]["costs"]["traffic"]


def wait_for_stale(cluster, cause):
    def is_named():
        fresh = condition(cluster.graph(), "TrafficFresh")
        assert fresh["status"] == "False" and cause in fresh["message"], fresh
        return True

    wait_for(f"the condition to say {cause!r}", is_named)


def wait_for_the_pair_to_meet(cluster):
    wait_for("a move", lambda: cluster.migrations("Succeeded"))
    assert cluster.placement("web") == cluster.placement("db")


@pytest.mark.parametrize(("proxy", "native"), [("istio-proxy", False), ("linkerd-proxy", True)])
def test_a_mesh_is_found_by_itself_counted_once_and_acted_on(cluster, operator, sidecars, proxy, native):
    cluster.add_nodes(2)
    cluster.deploy(with_proxy("web", proxy, native), on=["node-1"])
    cluster.deploy(with_proxy("db", proxy, native), on=["node-2"])
    sidecars.send("web", "db", 9000)
    cluster.create(commgraph(cluster.namespace, algorithm="AG"))
    wait_for("a first reading", lambda: cluster.graph()["status"]["sources"][0]["healthy"])

    sidecars.send("web", "db", 500)

    wait_for_the_pair_to_meet(cluster)
    sidecars.send("web", "db", 40)
    wait_for("the new pod's traffic", lambda: traffic(cluster) >= 540)
    operator.wait_for_rounds(2)
    assert traffic(cluster) == 540
    assert cluster.graph()["status"]["sources"][0]["coveragePercent"] == 100


def test_nothing_moves_while_a_third_of_the_sidecars_hang(cluster, operator, sidecars):
    cluster.add_nodes(2)
    for app, node in {"web": "node-1", "db": "node-2", "mail": "node-1"}.items():
        cluster.deploy(with_proxy(app, "istio-proxy"), on=[node])
    sidecars.send("mail", "web", 1)
    cluster.create(commgraph(cluster.namespace, algorithm="AG", sources=[{"sidecars": {"mesh": "Istio"}}]))
    wait_for("a first reading", lambda: cluster.graph()["status"]["sources"][0]["healthy"])

    sidecars.hanging = {"mail"}
    wait_for_stale(cluster, f"1 of 3 sidecars could not be read, such as {cluster.namespace}/mail")
    sidecars.send("web", "db", 500)
    sidecars.send("mail", "web", 7)
    wait_for("rounds to go on", lambda: traffic(cluster) == 500)
    operator.wait_for_rounds(2)
    assert cluster.migrations() == []

    sidecars.hanging = set()
    wait_for("what was missed", lambda: traffic(cluster) == 507)
    sidecars.send("web", "db", 500)
    wait_for_the_pair_to_meet(cluster)


def test_a_leap_in_traffic_moves_nothing_until_it_lasts(cluster, operator, sidecars):
    cluster.add_nodes(2)
    for app, node in {"web": "node-1", "db": "node-2"}.items():
        cluster.deploy(with_proxy(app, "istio-proxy"), on=[node])
    sidecars.send("web", "db", 1)
    cluster.create(commgraph(cluster.namespace, algorithm="AG"))
    wait_for("a first reading", lambda: cluster.graph()["status"]["sources"][0]["healthy"])
    for total in (2, 4, 6):
        sidecars.send("web", "db", 2)
        wait_for("a usual round", lambda total=total: traffic(cluster) == total)

    sidecars.send("web", "db", 50_000)

    def warnings():
        return [each["message"] for each in cluster.api.items("events", "default") if each["reason"] == "TrafficStale"]

    wait_for("the doubt to be told", lambda: any("until a later round confirms it" in each for each in warnings()))
    operator.wait_for_rounds(3)
    assert is_true(cluster.graph(), "TrafficFresh")
    assert cluster.migrations() == []

    wait_for("a move once it lasts", lambda: sidecars.send("web", "db", 50_000) or cluster.migrations())


def test_an_istio_sidecar_is_asked_only_for_the_histograms_that_count_bytes(cluster, operator, sidecars):
    cluster.add_nodes(1)
    for app in ("web", "db"):
        cluster.deploy(with_proxy(app, "istio-proxy"), on=["node-1"])
    sidecars.send("web", "db", 1)
    cluster.create(commgraph(cluster.namespace, mode="Recommend", metric="Bytes"))
    wait_for("a first reading", lambda: cluster.graph()["status"]["sources"][0]["healthy"])

    sidecars.send("web", "db", 30)

    wait_for("a hundred bytes each way for each", lambda: traffic(cluster) == 6_000)


def test_an_envoy_with_no_statistics_configured_is_read_from_its_clusters(cluster, operator, mesh, load, monkeypatch):
    def bare(*arguments, configured=envoy.bootstrap):
        config = configured(*arguments)
        del config["static_resources"]["clusters"][0]["track_cluster_stats"]
        return config

    monkeypatch.setattr(envoy, "bootstrap", bare)
    cluster.add_nodes(1)
    for app in ("web", "db"):
        cluster.deploy(deployment(app, meshed=True), on=["node-1"])
    mesh.wait_until_ready()
    cluster.create(commgraph(cluster.namespace, mode="Recommend"))
    wait_for("a first reading", lambda: is_true(cluster.graph(), "TrafficFresh"))

    load.send({("web", "db"): 70})

    wait_for("every request to be counted", lambda: traffic(cluster) == 70)
    url = f"http://{mesh.sidecars('web')[0].address}:{ENVOY_ADMIN_PORT}/clusters?format=json"
    [found] = json.loads(cluster.run("commgraph", "edges", "-f", url, "-o", "json").stdout)["edges"]
    assert (found["to"], found["count"]) == (mesh.sidecars("db")[0].address, 70)
    load.start({("web", "db"): 20})
    [live] = json.loads(cluster.run("commgraph", "edges", "--window", "2s", "-o", "json").stdout)["edges"]
    assert (live["from"], live["to"]) == tuple(f"{cluster.namespace}/deployment/{app}" for app in ("web", "db"))


def test_prometheus_is_counted_once_through_every_fault_and_then_moves_a_pod(cluster, operator, prometheus, load):
    with contextlib.closing(Gateway(cluster.sandbox.address, prometheus.url)) as gateway:
        source = {"prometheus": {"url": gateway.url, "secretRef": {"name": "store"}}}
        cluster.create(commgraph(cluster.namespace, algorithm="AG", sources=[source], mode="Recommend"))
        wait_for_stale(cluster, f"the Secret store: create it in the namespace {NAMESPACE}")
        cluster.create(merged(SECRET, OPTED_IN) | {"stringData": gateway.secret | {"token": "expired-5e2d"}})
        wait_for_stale(cluster, "401")
        cluster.api.patch("secret", "store", {"stringData": gateway.secret}, namespace=NAMESPACE)
        load.start({("web", "db"): 100})
        wait_for("a planned move", lambda: cluster.graph()["status"]["plan"])

        gateway.close()
        wait_for_stale(cluster, "Connection refused")
        cluster.patch_graph(mode="Migrate")
        statuses = []
        for fault, cause in {"slow": "in time", "html": "HTML", "partial": "partial", "nan": "NaN"}.items():
            gateway.fault = fault
            if fault == "slow":
                gateway.start()
            wait_for_stale(cluster, cause)
            statuses.append(cluster.graph()["status"])
        load.stop()
        operator.wait_for_rounds(2)
        assert cluster.migrations() == operator.evictions() == []

        cluster.patch_graph(mode="Recommend")
        wait_for("the new mode", lambda: cluster.graph()["status"]["observedGeneration"] == 3)
        gateway.fault = None
        wait_for("a whole reply", lambda: is_true(cluster.graph(), "TrafficFresh"))
        wait_for("the rate to fade", lambda: not any(prometheus.query("rate(envoy_cluster_endpoint_rq_total[6s])")))
        operator.wait_for_rounds(2)
        # Rates over four samples are rough where the load starts and stops. Without catching up, most would be lost.
        assert traffic(cluster) == pytest.approx(load.counts.requests, rel=0.15)

        cluster.patch_graph(mode="Migrate")
        load.start({("web", "db"): 100})
        wait_for_the_pair_to_meet(cluster)

    assert "(Envoy)" in cluster.graph()["status"]["sources"][0]["name"]
    written = json.dumps(statuses) + "".join(each.log() for each in operator.replicas())
    assert not [value for value in ("expired-5e2d", *gateway.secret.values()) if value in written]


def test_a_secret_is_sent_only_while_its_label_allows_that(cluster, operator):
    sent = []

    def answer(request):
        request.rfile.read(int(request.headers["Content-Length"]))
        sent.append(request.headers["Authorization"])
        return 503, ""

    with contextlib.closing(Server((cluster.sandbox.address, 0), answer)) as server:
        cluster.create(merged(SECRET, {"metadata": {"name": "private"}, "stringData": {"token": "private-3a9c"}}))
        source = {"url": "http://{}:{}".format(*server.server_address), "secretRef": {"name": "private"}}
        cluster.create(commgraph(cluster.namespace, sources=[{"prometheus": source}], mode="Recommend"))
        remedy = f"kubectl label secret private -n {NAMESPACE} commgraph.dev/credentials=true"
        wait_for_stale(cluster, remedy)
        operator.wait_for_rounds(2)
        assert sent == []

        cluster.run(*remedy.split())
        wait_for_stale(cluster, "503")
        assert set(sent) == {"Bearer private-3a9c"}

        cluster.run(*remedy.replace("=true", "=false").split(), "--overwrite")
        wait_for_stale(cluster, remedy)
        sent.clear()
        operator.wait_for_rounds(2)
        assert sent == []


def test_status_says_how_much_traffic_is_left_out_and_why(cluster, operator):
    cluster.add_nodes(1)
    for app in ("web", "db"):
        cluster.deploy(deployment(app), on=["node-1"])
    edges = [edge(cluster.namespace, "web", "db", 900), edge(cluster.namespace, "web", "gone", 100)]
    cluster.create(commgraph(cluster.namespace, mode="Recommend", edges=edges))

    left_out = wait_for("a report", lambda: cluster.graph()["status"]["sources"][0]["leftOut"])

    assert left_out["percent"] == 10
    assert left_out["message"].endswith(f"matches no one workload, such as {cluster.namespace}/deployment/gone")


def test_a_store_with_only_another_cluster_s_pods_is_refused_until_it_is_chosen(cluster, operator):
    cluster.add_nodes(1)
    for app in ("web", "db"):
        cluster.deploy(deployment(app), on=["node-1"])
    ends = {"source_workload": "web", "destination_workload": "db"}
    labels = ends | {f"{key}_namespace": cluster.namespace for key in ends} | {"pod": "web-bcdfg", "cluster": "staging"}
    with contextlib.closing(Backfilled([("istio_requests_total", 1e6, labels)], rises=TICKS)) as store:
        cluster.create(commgraph(cluster.namespace, mode="Recommend", sources=[{"prometheus": {"url": store.url}}]))
        wait_for_stale(cluster, "pods that this cluster does not have, such as web-bcdfg")
        assert traffic(cluster) == 0

        cluster.patch_graph(sources=[{"prometheus": {"url": store.url, "matchLabels": {"cluster": "staging"}}}])
        wait_for("its traffic", lambda: traffic(cluster) > 0)


def test_edges_looks_the_names_of_a_prometheus_up_in_the_cluster(cluster, prometheus, load):
    load.start({("web", "db"): 50})
    wait_for("two samples", lambda: any(prometheus.query("rate(envoy_cluster_endpoint_rq_total[1m])")))

    done = cluster.run("commgraph", "edges", "--prometheus", prometheus.url, "--resolve", "-o", "json")

    [found] = json.loads(done.stdout)["edges"]
    assert [found["from"], found["to"]] == [f"{cluster.namespace}/deployment/{app}" for app in ("web", "db")]


@pytest.fixture
def closed_port(cluster):
    with socket.socket() as held:
        held.bind((cluster.sandbox.address, 0))
        yield held.getsockname()[1]


def test_a_real_dump_with_a_real_scrape_gives_a_plan(cluster, mesh, load, tmp_path, closed_port):
    # The API server asks each pod's kubelet for its log, and must not find one that runs on this machine.
    kubelet = {"status": {"daemonEndpoints": {"kubeletEndpoint": {"Port": closed_port}}}}
    for node in cluster.add_nodes(2):
        cluster.api.patch("node", node, kubelet, None, "status")
    for app, node in {"web": "node-1", "db": "node-2"}.items():
        cluster.deploy(deployment(app, meshed=True), on=[node])
    mesh.wait_until_ready()
    load.send({("web", "db"): 70})
    [web] = mesh.sidecars("web")
    scrape = tmp_path / f"{name_of(web.pod)}.txt"
    scrape.write_bytes(urllib3.request("GET", f"http://{web.address}:{ENVOY_ADMIN_PORT}/stats/prometheus").data)
    dump = ["cluster-info", "dump", "--namespaces", cluster.namespace]
    cluster.run("kubectl", *dump, "--output-directory", tmp_path / "folder")
    for form in ("json", "yaml"):
        (tmp_path / form).write_text(cluster.run("kubectl", *dump, "--output", form).stdout)
        assert "==== START logs" in (tmp_path / form).read_text()

    for name in ("folder", "json", "yaml"):
        flags = ["-f", tmp_path / name, "--traffic", scrape, "--alpha", "10", "--single-replica", "evict"]
        flags += ["--min-age", "0s"]
        plan = json.loads(cluster.run("commgraph", "plan", *flags, "-o", "json").stdout)
        assert (plan["traffic"], plan["localPercent"], plan["plannedLocalPercent"]) == (70, 0, 100)


LABELS = {"from": {"pod": "a"}, "to": {"pod": "b"}}


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({}, "exactly one of sidecars and prometheus"),
        ({"sidecars": {"port": 1}}, "port needs mesh"),
        ({"prometheus": {"url": "http://ann:pw@127.0.0.1"}}, "url"),
        ({"prometheus": {"preset": "Istio", "query": "up", "labels": LABELS}}, "at most one of preset and query"),
        ({"prometheus": {"query": "up"}}, "query and labels go together"),
        ({"prometheus": {"query": "up", "labels": LABELS | {"to": {}}}}, "at least one of workload, pod and address"),
        ({"prometheus": {"sigv4": {"region": "eu/west"}}}, "sigv4.region"),
        ({"prometheus": {"matchLabels": {'a="b"} or up{c': "d"}}}, "Prometheus label name"),
    ],
)
def test_the_api_server_refuses_a_malformed_source(module_cluster, module_operator, source, cause):
    if "prometheus" in source:
        source = merged({"prometheus": {"url": "http://127.0.0.1:9090"}}, source)
    with pytest.raises(ApiError, match=cause):
        module_cluster.api.create(commgraph("default", sources=[source]), dry_run=True)
