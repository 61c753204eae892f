"""A real Kubernetes control plane on loopback addresses, with what containers would add.

    def test_a_busy_pair_meets(cluster, operator):
        cluster.add_nodes(2)
        cluster.deploy(deployment("web"), on=["node-1"])
        cluster.deploy(deployment("db"), on=["node-2"])
        cluster.create(commgraph(cluster.namespace, edges=[edge(cluster.namespace, "web", "db", 10_000)]))
        wait_for("web to meet db", lambda: cluster.placement("web") == cluster.placement("db"))

Objects are plain dicts, as the API server sends them. `Cluster` is the way in; `Operator` is the installed chart;
`Mesh` gives pods real Envoys, and `Load` sends requests through them.
"""

from .api import Api, ApiError, Object
from .builders import commgraph, deployment, disruption_budget, edge, node, pod, service, stateful_set
from .cluster import Cluster
from .counts import Counts
from .load import Load
from .mesh import Mesh
from .objects import condition, is_gated, is_ready, merged, name_of
from .operator import Operator
from .waiting import holds, wait_for

__all__ = [
    "Api",
    "ApiError",
    "Cluster",
    "Counts",
    "Load",
    "Mesh",
    "Object",
    "Operator",
    "commgraph",
    "condition",
    "deployment",
    "disruption_budget",
    "edge",
    "holds",
    "is_gated",
    "is_ready",
    "merged",
    "name_of",
    "node",
    "pod",
    "service",
    "stateful_set",
    "wait_for",
]
