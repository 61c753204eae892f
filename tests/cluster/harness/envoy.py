"""The configuration of a sidecar.

The application calls port 15001 on its pod's address, and names a workload in the Host header. The sidecar passes the
request to port 8080 of one of that workload's Ready pods, whose own sidecar answers with the name of its node.
"""

from pathlib import Path

import urllib3

from .builders import ENVOY_ADMIN_PORT
from .objects import Object, name_of

OUTBOUND_PORT = 15001
INBOUND_PORT = 8080
NODE_HEADER = "x-node"

TYPES = "type.googleapis.com/envoy"


def bootstrap(pod: Object, endpoints_file: Path) -> Object:
    address = pod["status"]["podIP"]
    answer = {
        "direct_response": {"status": 200},
        "response_headers_to_add": [{"header": {"key": NODE_HEADER, "value": pod["spec"]["nodeName"]}}],
    }
    host_picks_subset = {
        "name": "subset",
        "typed_config": {
            "@type": f"{TYPES}.extensions.filters.http.header_to_metadata.v3.Config",
            "request_rules": [
                {"header": ":authority", "on_header_present": {"metadata_namespace": "envoy.lb", "key": "app"}}
            ],
        },
    }
    # One cluster with a subset for each workload takes one inotify instance. A cluster for each would soon take more
    # than Linux allows a user.
    peers = {
        "name": "mesh",
        "type": "EDS",
        "eds_cluster_config": {"eds_config": {"path_config_source": {"path": str(endpoints_file)}}},
        "lb_subset_config": {"subset_selectors": [{"keys": ["app"]}]},
        "track_cluster_stats": {"per_endpoint_stats": True},
    }
    return {
        "node": {"id": name_of(pod), "cluster": pod["metadata"]["namespace"]},
        "admin": {"address": _socket(address, ENVOY_ADMIN_PORT)},
        "stats_flush_on_admin": True,
        "static_resources": {
            "listeners": [
                _listener("inbound", address, INBOUND_PORT, answer, []),
                _listener("outbound", address, OUTBOUND_PORT, {"route": {"cluster": "mesh"}}, [host_picks_subset]),
            ],
            "clusters": [peers],
        },
    }


def endpoints(pods: list[Object]) -> Object:
    """What a mesh's control plane would send. Each endpoint's hostname is its pod's name."""
    entries = [
        {
            "endpoint": {"address": _socket(pod["status"]["podIP"], INBOUND_PORT), "hostname": name_of(pod)},
            "metadata": {"filter_metadata": {"envoy.lb": {"app": pod["metadata"]["labels"]["app"]}}},
        }
        for pod in pods
    ]
    assignment = {
        "@type": f"{TYPES}.config.endpoint.v3.ClusterLoadAssignment",
        "cluster_name": "mesh",
        "endpoints": [{"lb_endpoints": entries}],
    }
    return {"resources": [assignment]}


def known_peers(address: str) -> set[str]:
    """The names of the pods that the sidecar at that address would send requests to."""
    try:
        reply = urllib3.request("GET", f"http://{address}:{ENVOY_ADMIN_PORT}/clusters?format=json", retries=False)
    except urllib3.exceptions.HTTPError:
        return set()
    return {host["hostname"] for host in reply.json()["cluster_statuses"][0].get("host_statuses", [])}


def _socket(address: str, port: int) -> Object:
    return {"socket_address": {"address": address, "port_value": port}}


def _listener(name: str, address: str, port: int, action: Object, filters: list[Object]) -> Object:
    router = {"name": "router", "typed_config": {"@type": f"{TYPES}.extensions.filters.http.router.v3.Router"}}
    host = {"name": "any", "domains": ["*"], "routes": [{"match": {"prefix": "/"}, **action}]}
    manager = {
        "@type": f"{TYPES}.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
        "stat_prefix": name,
        "route_config": {"virtual_hosts": [host]},
        "http_filters": [*filters, router],
    }
    chain = {"filters": [{"name": "http", "typed_config": manager}]}
    return {"name": name, "address": _socket(address, port), "filter_chains": [chain]}
