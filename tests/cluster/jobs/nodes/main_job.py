"""The main job on real nodes: look with the command line, install, migrate, and measure before and after."""

import json
import time

from harness.guests import GuestCluster

from .. import shop
from ..narration import show_nodes, step, watch_moves
from ..verdict import Verdict
from . import application, chart, releases
from .client import Record, requesting

ALPHA = 50
INTERVAL = 10
MEASURE_SECONDS = 100
WARM_UP_SECONDS = 15


def run(cluster: GuestCluster, verdict: Verdict) -> None:
    step("Reading the sidecars with edges, plan and tune, through pods/proxy")
    look(cluster, verdict)

    step("Running helm install, and applying a CommGraph that only recommends")
    chart.install(cluster, releases.current())
    graph = shop.graph(ALPHA, f"{INTERVAL}s")
    graph["spec"]["mode"] = "Recommend"
    cluster.kubectl("apply", "--filename", "-", stdin=json.dumps(graph))
    before = measure(cluster, "before")

    step("Letting it migrate")
    with requesting(cluster) as during:
        cluster.patch_graph(mode="Migrate")
        watch_moves(cluster, quiet=3 * INTERVAL, timeout=1200)
    show_nodes(cluster)
    after = measure(cluster, "after")

    moves = [move["status"]["phase"] for move in cluster.migrations()]
    verdict.check("Moves", ", ".join(moves), "some Succeeded", "Succeeded" in moves)
    change = f"{before.bytes_per_page:.0f} -> {after.bytes_per_page:.0f}"
    fell = after.bytes_per_page <= before.bytes_per_page * 2 / 3
    verdict.check("Bytes between nodes, for each page", change, "down by a third", fell)
    verdict.check("Mean latency, ms", f"{before.mean:.0f} -> {after.mean:.0f}", "down", after.mean < before.mean)
    verdict.note("99th percentile, ms", f"{before.p99:.0f} -> {after.p99:.0f}")
    for when, record in (("before the moves", before), ("during the moves", during), ("after the moves", after)):
        none_failed(verdict, when, record)


def look(cluster: GuestCluster, verdict: Verdict) -> None:
    with requesting(cluster) as record:
        time.sleep(WARM_UP_SECONDS)
        commands = (
            "edges --window 10s",
            f"plan --window 10s --alpha {ALPHA} --min-age 0s",
            "tune --window 20s --step 5s --min-age 0s",
        )
        edges, plan, tune = (
            json.loads(cluster.run("commgraph", *command.split(), "--output=json").stdout) for command in commands
        )
    found = {tuple(edge[end].rpartition("/")[2] for end in ("from", "to")) for edge in edges["edges"]}
    links = {(name, callee) for name in application.REPLY_BYTES for callee in application.calls(name)}
    verdict.check("Links that edges found", len(found), f"the application's {len(links)}", found == links)
    verdict.check("Moves that plan proposed", len(plan["moves"]), "some", bool(plan["moves"]))
    saving = max(point["saving"] for point in tune["points"])
    verdict.check("The best saving that tune found", saving, "above 0", saving > 0)
    none_failed(verdict, "before the install", record)


def measure(cluster: GuestCluster, when: str) -> Record:
    step(f"Measuring for {MEASURE_SECONDS} s")
    with requesting(cluster) as record:
        time.sleep(MEASURE_SECONDS)
    print(
        f"  {when}: {record.bytes_per_page:.0f} bytes between nodes for each of {record.requests} pages, "
        f"mean {record.mean:.0f} ms, 99th percentile {record.p99:.0f} ms, {len(record.failures)} failed",
        flush=True,
    )
    return record


def none_failed(verdict: Verdict, when: str, record: Record) -> None:
    for failure in record.failures[:10]:
        print(f"  Failed {when}: {failure}", flush=True)
    met = bool(record.latencies) and not record.failures
    verdict.check(f"Failed pages {when}", f"{len(record.failures)} of {record.requests}", "none", met)
