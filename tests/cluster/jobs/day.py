"""`make day`: a working day of the shop, which scales with the hour, rolls out and loses a node.

It is played three times, with the usual recipe and with the operator, and the requests' own paths judge each.
"""

import argparse
import contextlib
import math
import random
import statistics
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from harness import ApiError, Cluster, Counts, Load, Mesh, Object, Operator, is_ready, merged, name_of, wait_for
from harness.builders import autoscaler
from harness.objects import ZONE, app_of
from harness.routing import endpoints_for

from . import plot, shop
from .narration import step
from .verdict import Verdict

HOUR = 8
"""Seconds."""
WARM_UP = 3
"""The hours before midnight, which are not counted."""
AUTOSCALED = ("frontend", "catalog", "currency", "cart", "recommendation")
LEAST, MOST = 0.6, 1.5
"""Their sizes at 03:00 and at 15:00, as multiples of the demo's."""
OFFICE_HOURS = range(9, 18)
RECIPE, STEER, MIGRATE = "PreferSameZone everywhere", "Steer and Manage", "Migrate and Manage"
MAX_LOAD = 2


@dataclass(frozen=True)
class Day:
    hours: list[Counts]
    hot: float
    """The share of requests that went to a Service with a replica above MAX_LOAD times its even share."""
    evictions: int
    withdrawals: int


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="of the rollouts' hours and the node that is replaced")
    parser.add_argument("--plot", type=Path, default=Path("docs/day.svg"))
    options = parser.parse_args()
    verdict, days, totals = Verdict(), {}, {}
    for policy in (RECIPE, STEER, MIGRATE):
        step(policy)
        played = play(policy, random.Random(options.seed))
        days[policy], evictions = played.hours, played.evictions
        day = totals[policy] = sum(played.hours, Counts())
        verdict.note(f"{policy}: within a node", f"{1 - day.cross_node_share:.1%}")
        verdict.note("  within a zone", f"{1 - day.cross_zone_share:.1%}")
        verdict.note("  hot", f"{played.hot:.1%}")
        verdict.note("  settings withdrawn", played.withdrawals)
        verdict.note("  requests failed", f"{day.failed} of {day.requests}")
        verdict.check("  evictions", evictions, "only under Migrate", (evictions > 0) == (policy == MIGRATE))
    for policy in (STEER, MIGRATE):
        ratio = totals[policy].cross_node_share / totals[RECIPE].cross_node_share
        verdict.check(f"{policy}: between nodes, against the recipe", f"{ratio:.2f}", "under 0.75", ratio < 0.75)
    nodes = {policy: [1 - hour.cross_node_share for hour in hours] for policy, hours in days.items()}
    zones = {policy: [1 - hour.cross_zone_share for hour in hours] for policy, hours in days.items()}
    options.plot.write_text(plot.by_the_hour({"Requests within a node": nodes, "Requests within a zone": zones}))
    verdict.exit()


def size(hour: int) -> float:
    return LEAST + (MOST - LEAST) * (1 + math.cos((hour - 15) * math.pi / 12)) / 2


def replicas(app: str, factor: float) -> int:
    return max(2, round(shop.SERVICES[app].replicas * factor))


def play(policy: str, dice: random.Random) -> Day:
    rollouts = {app: dice.choice(OFFICE_HOURS) for app in shop.SERVICES if app != shop.DATASTORE}
    lost_at, lost = dice.choice(OFFICE_HOURS), f"node-{dice.randint(1, shop.NODES)}"
    with Cluster() as cluster:
        shop.deploy(cluster, spread=True)
        for app in shop.SERVICES:
            wish = "PreferSameZone" if policy == RECIPE else None
            cluster.api.patch("service", app, {"spec": {"trafficDistribution": wish}})
        cluster.create(*(autoscaler(app, 2, replicas(app, MOST)) for app in AUTOSCALED))
        operator = Operator(cluster, {"rbac": {"patchServices": True}})
        if policy != RECIPE:
            operator.install()
            graph = shop.graph(60, "1s", cooldown=f"{HOUR // 2}s")
            settings = {"mode": "Steer" if policy == STEER else "Migrate", "routing": "Manage", "crossZoneCost": 10}
            cluster.create(merged(graph, {"spec": settings}))
        with Mesh(cluster) as mesh, Load(mesh, shop.FAN_OUT) as load:
            mesh.wait_until_ready()
            hours, hot, midnight = [], [], time.monotonic() + WARM_UP * HOUR
            for hour in range(-WARM_UP, 24):
                before = load.counts
                load.start({link: rate * size(hour) / MOST for link, rate in shop.RATES.items()}, seconds=10 * HOUR)
                for app in AUTOSCALED:
                    cluster.scale(app, replicas(app, size(hour)))
                for app in (app for app, at in rollouts.items() if at == hour):
                    cluster.restart(app)
                if hour == lost_at:
                    replace(cluster, lost)
                shares = [hot_share(cluster)]
                while len(shares) == 1 or time.monotonic() < midnight + (hour + 1) * HOUR:
                    time.sleep(0.5)
                    shares.append(hot_share(cluster))
                hot.append(statistics.mean(shares))
                hours.append(load.counts - before)
                print(f"  {hour % 24:02}:00  {1 - hours[-1].cross_node_share:4.0%} within a node", flush=True)
        for event in cluster.api.items("events"):
            if event["reason"] == "RoutingWithdrawn":
                print(f"  {event['message']}")
        withdrawals = operator.metric("commgraph_routing_withdrawals_total") if policy != RECIPE else 0
        hours, hot = hours[WARM_UP:], hot[WARM_UP:]
        share = statistics.fmean(hot, [each.requests for each in hours])
        return Day(hours, share, len(operator.evictions()), round(withdrawals))


def hot_share(cluster: Cluster) -> float:
    """Day.hot at this moment. Too few requests are sent to count it, so they are routed as the sidecars would."""
    pods = [pod for pod in cluster.pods() if is_ready(pod)]
    services = {name_of(each): each["spec"] for each in cluster.api.items("services")}
    zones = {name_of(each): each["metadata"]["labels"].get(ZONE) for each in cluster.api.items("nodes")}
    of_app = {app: [pod for pod in pods if app_of(pod) == app] for app in shop.SERVICES}
    received = {app: defaultdict[str, float](float) for app in shop.SERVICES}

    def call(caller: Object, requests: float) -> None:
        for callee, ratio in shop.SERVICES[app_of(caller)].calls.items():
            endpoints = endpoints_for(caller["spec"]["nodeName"], services[callee], of_app[callee], zones.get)
            for pod in endpoints:
                received[callee][name_of(pod)] += requests * ratio / len(endpoints)
                call(pod, requests * ratio / len(endpoints))

    for pod in of_app[shop.ENTRY]:
        call(pod, 1)
    totals = {app: sum(each.values()) for app, each in received.items() if each}
    hot = [app for app in totals if max(received[app].values()) * len(of_app[app]) > (MAX_LOAD + 1e-6) * totals[app]]
    return sum(totals[app] for app in hot) / sum(totals.values())


def replace(cluster: Cluster, node: str) -> None:
    """Adds a node in the same zone, and drains this one as fast as the disruption budgets allow."""
    zone = cluster.api.get("node", node)["metadata"]["labels"][ZONE]
    cluster.add_nodes(1, zone=zone, cpu=f"{shop.NODE_CPU}m", memory="16Gi")
    cluster.api.patch("node", node, {"spec": {"unschedulable": True}})

    def is_drained() -> bool:
        left = [name_of(pod) for pod in cluster.pods() if pod["spec"].get("nodeName") == node]
        for pod in left:
            with contextlib.suppress(ApiError):
                cluster.api.evict(pod)
        return not left

    wait_for(f"{node} to be drained", is_drained)


if __name__ == "__main__":
    main()
