"""Which of a Service's endpoints kube-proxy would use."""

from collections.abc import Callable

from .objects import Object


def endpoints_for(node: str, service: Object, pods: list[Object], zone_of: Callable[[str], str | None]) -> list[Object]:
    """The pods that share a caller's requests from `node`. `service` is the Service's spec, and `pods` are Ready."""
    on_node = [pod for pod in pods if pod["spec"]["nodeName"] == node]
    in_zone = [pod for pod in pods if zone_of(node) and zone_of(pod["spec"]["nodeName"]) == zone_of(node)]
    if service.get("internalTrafficPolicy") == "Local":
        return on_node
    match service.get("trafficDistribution"):
        case "PreferSameNode":
            return on_node or in_zone or pods
        case "PreferSameZone" | "PreferClose":
            return in_zone or pods
        case _:
            return pods
