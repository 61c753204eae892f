"""The harness does what the other tests take for granted."""

import subprocess
import sys
from pathlib import Path

from harness import Counts, Load, deployment, holds, is_ready, name_of, service, stateful_set, wait_for


def test_a_workload_starts_on_the_chosen_nodes_and_is_not_tied_to_them(cluster):
    cluster.add_nodes(3)
    cluster.deploy(deployment("web"), on=["node-1", "node-1", "node-3"])
    cluster.deploy(stateful_set("db"), on=["node-2", "node-3"])
    assert cluster.placement("web") == ["node-1", "node-1", "node-3"]
    assert cluster.placement("db") == ["node-2", "node-3"]
    assert len(cluster.api.items("replicasets")) == 1

    cluster.kubectl("drain", "node-1", "node-3")

    wait_for("new pods", lambda: cluster.placement("web") + cluster.placement("db") == ["node-2"] * 5)


def test_pods_can_be_slow_to_start_slow_to_stop_and_never_ready(cluster):
    cluster.add_nodes(1)
    cluster.deploy(deployment("web", ready_after="1s", stop_after="1h"))
    [old] = map(name_of, cluster.pods("web"))
    cluster.next_pods("web", ready_after="never")

    cluster.api.evict(old)

    new = wait_for("a new pod", lambda: [name_of(pod) for pod in cluster.pods("web") if "podIP" in pod["status"]][0])
    holds("the new pod is not Ready", lambda: not is_ready(cluster.api.get("pod", new)), seconds=2)
    assert cluster.api.find("pod", old)
    cluster.set_ready(new, True)
    cluster.set_ready(new, False)


def test_the_generator_counts_where_requests_went_and_the_mesh_follows_pods(cluster, mesh, load):
    cluster.add_nodes(3, zones=2)
    cluster.deploy(deployment("web", meshed=True), on=["node-1"])
    cluster.deploy(deployment("db", meshed=True), on=["node-1", "node-2", "node-3"])
    mesh.wait_until_ready()
    assert load.send({("web", "db"): 30}) == Counts(requests=30, cross_node=20, cross_zone=10)

    cluster.kubectl("cordon", "node-2", "node-3")
    cluster.control_plane.restart("kube-apiserver")
    cluster.kubectl("drain", "node-2", "node-3")
    cluster.wait_for_rollout("db")
    mesh.wait_until_ready()

    assert load.send({("web", "db"): 30, ("web", "absent"): 1}) == Counts(requests=30, failed=1)


def test_sidecars_choose_endpoints_by_the_service_and_count_as_the_generator_does(cluster, mesh, load):
    cluster.add_nodes(5, zones=3)
    # node-1 and node-4 are in zone-1, node-2 and node-5 in zone-2, and node-3 is in zone-3.
    cluster.deploy(deployment("web", meshed=True), on=["node-1", "node-2", "node-3"])
    cluster.deploy(deployment("db", meshed=True), on=["node-1", "node-4", "node-5"])
    cluster.create(service("db"))

    for spec, expected in (
        ({"trafficDistribution": "PreferSameNode"}, Counts(18, cross_node=12, cross_zone=6)),
        ({"trafficDistribution": "PreferSameZone"}, Counts(18, cross_node=15, cross_zone=6)),
        ({"trafficDistribution": None}, Counts(18, cross_node=16, cross_zone=12)),
    ):
        cluster.api.patch("service", "db", {"spec": spec})
        mesh.wait_until_ready()
        first = mesh.counters()
        assert load.send({("web", "db"): 18}) == expected == mesh.counters() - first, spec


def test_a_request_fans_out_from_the_pod_that_answered_it(cluster, mesh):
    cluster.add_nodes(2)
    for app, nodes in (("web", ["node-1"]), ("cart", ["node-1", "node-2"]), ("db", ["node-2"])):
        cluster.deploy(deployment(app, meshed=True), on=nodes)
    cluster.create(service("cart", trafficDistribution="PreferSameNode"))
    mesh.wait_until_ready()

    with Load(mesh, {"cart": {"db": 1.5}}) as load:
        assert load.send({("web", "cart"): 10}) == Counts(requests=25, cross_node=15)


def test_no_process_or_file_outlives_a_harness_that_is_killed():
    script = (
        "from harness.sandbox import Sandbox; import time; sandbox = Sandbox();"
        "print(sandbox.spawn('child', ['sleep', '600']).pid, sandbox.dir, flush=True); time.sleep(600)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as harness:
        pid, folder = harness.stdout.readline().split()
        command_line = Path(f"/proc/{pid}/cmdline")
        assert wait_for("the child to start", command_line.read_text)
        harness.kill()

    wait_for("the folder to go", lambda: not Path(folder).exists())
    assert not command_line.exists() or not command_line.read_text()
