"""Reads facts off Kubernetes objects."""

from typing import Any

Object = dict[str, Any]

GATE = "commgraph.dev/steer"
ZONE = "topology.kubernetes.io/zone"


def name_of(item: Object) -> str:
    return item["metadata"]["name"]


def app_of(pod: Object) -> str:
    return pod["metadata"].get("labels", {}).get("app", "")


def condition(item: Object, kind: str) -> Object:
    """The condition of that type, or {}."""
    return next((each for each in item.get("status", {}).get("conditions", []) if each["type"] == kind), {})


def is_true(item: Object, kind: str) -> bool:
    return condition(item, kind).get("status") == "True"


def is_terminating(item: Object) -> bool:
    return "deletionTimestamp" in item["metadata"]


def is_ready(item: Object) -> bool:
    """Whether it is Ready and not terminating: for a pod, whether a Service would send it traffic."""
    return is_true(item, "Ready") and not is_terminating(item)


def is_gated(pod: Object) -> bool:
    return {"name": GATE} in pod["spec"].get("schedulingGates", [])


def is_finished(migration: Object) -> bool:
    return migration.get("status", {}).get("phase") in ("Succeeded", "Missed", "Failed", "RolledBack", "Cancelled")


def selects(selector: dict[str, str], item: Object) -> bool:
    return selector.items() <= item["metadata"].get("labels", {}).items()


def merged(base: Object, patch: Object) -> Object:
    """A JSON merge patch: maps merge, None removes, and all else replaces."""
    result = dict(base)
    for key, value in patch.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, dict) and isinstance(result.get(key), dict):
            result[key] = merged(result[key], value)
        else:
            result[key] = value
    return result
