"""Routing through the real EndpointSlice controller and kube-proxy, judged by the pod that each reply names."""

import json
import time
from collections import Counter
from dataclasses import dataclass

from harness import Object, edge, is_ready, name_of, wait_for
from harness.envoy import INBOUND_PORT
from harness.guests import GuestCluster
from harness.objects import ZONE, app_of

from .. import shop
from ..narration import is_routed_as_planned, show_nodes, step, watch_moves
from ..verdict import Verdict
from . import application, chart, releases
from .client import requesting
from .main_job import INTERVAL, none_failed

ALPHA = 20
CALLEES = [name for name in application.REPLY_BYTES if name != shop.ENTRY]
ZONES = {"node-1": "zone-1", "node-2": "zone-1", "node-3": "zone-2"}
"""Two nodes share a zone, so that a caller can fall back from its node to its zone."""
SETTLE_SECONDS, SAMPLE_SECONDS = 8, 45
TOLERANCE = 8
"""How many points the model may be from a sample of about 500 calls, which kube-proxy deals at random."""
MAX_LOAD = 2
AUTO = "service.kubernetes.io/topology-mode"


@dataclass(frozen=True)
class Sample:
    calls: Counter[tuple[str, str]]
    """By the calling pod and the called one."""
    pods: dict[str, Object]

    def percent_within(self, domains: dict[str, str]) -> float:
        def domain(pod: str) -> str:
            return domains[self.pods[pod]["spec"]["nodeName"]]

        return 100 * sum(n for (a, b), n in self.calls.items() if domain(a) == domain(b)) / self.calls.total()

    @property
    def local_percent(self) -> float:
        return self.percent_within({node: node for node in ZONES})

    @property
    def hottest(self) -> float:
        def received(app: str) -> list[int]:
            replicas = [name for name, pod in self.pods.items() if app_of(pod) == app]
            return [sum(n for (_, callee), n in self.calls.items() if callee == name) for name in replicas]

        return max(max(each) * len(each) / sum(each) for each in map(received, CALLEES))


def check_the_model(cluster: GuestCluster, verdict: Verdict) -> None:
    _set_zones(cluster, ZONES)
    for name, distribution, mode in (
        ("PreferSameNode", "PreferSameNode", None),
        ("PreferSameZone", "PreferSameZone", None),
        ("topology-mode: Auto", "PreferSameNode", "Auto"),
        ("no setting", None, None),
    ):
        step(f"The model of routing against kube-proxy, with {name}")
        patch = {"metadata": {"annotations": {AUTO: mode}}, "spec": {"trafficDistribution": distribution}}
        for callee in CALLEES:
            cluster.api.patch("service", callee, patch)
        sample = _sample(cluster, verdict, f"with {name}")
        plan = _plan(cluster, sample)
        for unit, counted, field in (
            ("node", sample.local_percent, "localPercent"),
            ("zone", sample.percent_within(ZONES), "zoneLocalPercent"),
        ):
            met = abs(counted - plan[field]) <= TOLERANCE
            verdict.check(f"% within a {unit}, {name}", f"{counted:.1f}", f"near the model's {plan[field]}", met)


def manage(cluster: GuestCluster, verdict: Verdict) -> None:
    step("Running helm install, and applying a CommGraph with routing: Manage")
    _set_zones(cluster, {node: f"zone-{number}" for number, node in enumerate(ZONES, 1)})
    chart.install(cluster, releases.current(), "--set=rbac.patchServices=true")
    before = _sample(cluster, verdict, "before Manage")
    graph = shop.graph(ALPHA, f"{INTERVAL}s")
    graph["spec"]["routing"] = "Manage"
    with requesting(cluster) as during:
        cluster.api.create(graph)
        watch_moves(cluster, quiet=2 * INTERVAL, timeout=900, also=lambda: is_routed_as_planned(cluster))
    none_failed(verdict, "in the moves", during)
    show_nodes(cluster)
    after = _sample(cluster, verdict, "after Manage")
    first, last = (100 - each.local_percent for each in (before, after))
    verdict.check("% of calls between nodes", f"{first:.1f} -> {last:.1f}", "down by 70%", last <= 0.3 * first)
    verdict.check("The hottest replica", f"{after.hottest:.2f}", f"at most {MAX_LOAD}", after.hottest <= MAX_LOAD)


def lose_a_node(cluster: GuestCluster, verdict: Verdict) -> None:
    """With two more replicas of catalog where there is no frontend, the last frontend would overload its neighbour."""
    frontends = cluster.placement(shop.ENTRY)
    lost = next(node for node in frontends if node != chart.leader(cluster)["spec"]["nodeName"])
    step(f"Two more replicas of catalog away from the frontends, and then the loss of {lost}")
    with requesting(cluster):
        cluster.patch_graph(mode="Steer")
        cluster.kubectl("cordon", *frontends)
        cluster.scale("catalog", application.REPLICAS + 2)
        application.wait_until_available(cluster)
        time.sleep(2 * INTERVAL)
    show_nodes(cluster)
    before = _distributions(cluster)
    verdict.check("catalog before the loss", before["catalog"], "still set", before["catalog"] is not None)

    cluster.power_off(lost)
    started = time.monotonic()
    wait_for("the setting to be withdrawn", lambda: not _distributions(cluster)["catalog"], timeout=180)
    withdrawn = time.monotonic() - started
    wait_for("its pods to be not Ready", lambda: lost not in cluster.placement("catalog"), timeout=180)
    verdict.note("Seconds until the withdrawal", f"{withdrawn:.0f}")
    verdict.note("Seconds until Kubernetes saw the loss", f"at most {time.monotonic() - started:.0f}")
    verdict.note("Settings after the loss", _distributions(cluster))
    for event in cluster.api.items("events", fields="reason=RoutingWithdrawn,involvedObject.kind=Service"):
        print(f"  {event['message']}")

    def hints() -> list[Object]:
        slices = cluster.api.items("endpointslices", labels="kubernetes.io/service-name=catalog")
        return [endpoint["hints"] for each in slices for endpoint in each["endpoints"] if "hints" in endpoint]

    wait_for("the hints to go", lambda: not hints())


def _distributions(cluster: GuestCluster) -> dict[str, str | None]:
    return {name: cluster.api.get("service", name)["spec"].get("trafficDistribution") for name in CALLEES}


def _set_zones(cluster: GuestCluster, zones: dict[str, str]) -> None:
    """The EndpointSlice controller reads a node's zone only when a Service or one of its pods changes."""
    for node, zone in zones.items():
        cluster.api.patch("node", node, {"metadata": {"labels": {ZONE: zone}}})

    def is_known() -> bool:
        for name in application.REPLY_BYTES:
            cluster.api.patch(
                "service", name, {"metadata": {"annotations": {"test.commgraph.dev/at": str(time.time())}}}
            )
        endpoints = [each for found in cluster.api.items("endpointslices") for each in found["endpoints"] or []]
        return all(each["zone"] == zones[each["nodeName"]] for each in endpoints)

    wait_for("the endpoints to have their nodes' zones", is_known)


def _sample(cluster: GuestCluster, verdict: Verdict, when: str) -> Sample:
    pods = {name_of(pod): pod for pod in cluster.pods() if is_ready(pod)}

    def calls() -> Counter[tuple[str, str]]:
        base = f"/api/v1/namespaces/{shop.NAMESPACE}/pods"
        callers = [name for name, pod in pods.items() if application.calls(app_of(pod))]
        replies = {
            name: cluster.kubectl("get", "--raw", f"{base}/{name}:{INBOUND_PORT}/proxy/answered") for name in callers
        }
        return Counter({(name, callee): n for name, text in replies.items() for callee, n in json.loads(text).items()})

    time.sleep(SETTLE_SECONDS)
    first = calls()
    with requesting(cluster) as record:
        time.sleep(SAMPLE_SECONDS)
    none_failed(verdict, when, record)
    return Sample(calls() - first, pods)


def _plan(cluster: GuestCluster, sample: Sample) -> Object:
    """What `plan` makes of the cluster as it is, given only how often each workload called each other."""
    totals = Counter[tuple[str, str]]()
    for (caller, callee), count in sample.calls.items():
        totals[app_of(sample.pods[caller]), app_of(sample.pods[callee])] += count
    graph = shop.graph(ALPHA, "30s")
    graph["spec"]["edges"] = [edge(shop.NAMESPACE, *ends, count) for ends, count in totals.items()]
    dump = json.loads(cluster.kubectl("get", "nodes,pods,deploy,rs,svc", "--output=json"))
    dump["items"].append(graph)
    return json.loads(cluster.run("commgraph", "plan", "-f", "-", "--output=json", stdin=json.dumps(dump)).stdout)
