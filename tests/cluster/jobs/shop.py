"""A shop of twelve services, which talk in four groups that each fit a node."""

from harness import Cluster, deployment, service
from harness.load import Link

NAMESPACE = "shop"
NODES = 4

GROUPS = [
    ("frontend", "catalog", "search"),
    ("cart", "sessions", "pricing"),
    ("checkout", "payment", "fraud"),
    ("orders", "shipping", "email"),
]
SERVICES = [name for group in GROUPS for name in group]

RATES: dict[Link, float] = {
    ("frontend", "catalog"): 30,
    ("frontend", "search"): 15,
    ("search", "catalog"): 10,
    ("cart", "sessions"): 25,
    ("cart", "pricing"): 15,
    ("checkout", "payment"): 20,
    ("payment", "fraud"): 15,
    ("orders", "shipping"): 15,
    ("orders", "email"): 10,
}
"""Requests a second."""


def deploy(cluster: Cluster) -> None:
    """Deals the services round the nodes, evenly and with no eye to traffic, as the scheduler would."""
    cluster.add_namespace(NAMESPACE, use=True)
    nodes = cluster.add_nodes(NODES, zones=2)
    for turn, name in enumerate(SERVICES):
        cluster.deploy(deployment(name, meshed=True, ready_after="1s"), on=[nodes[turn % NODES]], wait=False)
        cluster.create(service(name))
    for name in SERVICES:
        cluster.wait_for_rollout(name)
