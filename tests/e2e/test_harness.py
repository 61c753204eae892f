"""The harness does what the other tests take for granted."""

import subprocess
import sys
from pathlib import Path

from harness import Counts, deployment, holds, is_ready, name_of, stateful_set, wait_for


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
