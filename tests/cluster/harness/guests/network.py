"""The guests' network: two bridges, in a network namespace of this process's own.

Each guest has a link to each. The `control` bridge joins it to the control plane and to clients, and the `pods` bridge
carries only what goes from one node's pods to another's, so that this can be counted and delayed by itself. init.sh
sets up the guests' side.
"""

import ctypes
import json
import os
import socket
import subprocess
from pathlib import Path

HOST = "10.99.0.1"
SERVICE_RANGE = "10.96.0.0/20"
POD_RANGE = "10.244.0.0/16"
BRIDGES = ("control", "pods")

CLONE_NEWUSER = 0x10000000
CLONE_NEWNET = 0x40000000


def enter_network_namespace() -> None:
    """Cuts this process and its children off from every network. Call it before any thread starts."""
    user, group = os.geteuid(), os.getegid()
    if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNET | (CLONE_NEWUSER if user else 0)):
        raise OSError(ctypes.get_errno(), "cannot make a network namespace: allow user namespaces, or run as root")
    if user:
        for name, content in (("setgroups", "deny"), ("uid_map", f"0 {user} 1"), ("gid_map", f"0 {group} 1")):
            Path("/proc/self", name).write_text(content)


def address_of(number: int) -> str:
    """A guest's address on the control bridge."""
    return f"10.99.0.{10 + number}"


def create(guests: int) -> None:
    links = [name for _, name in socket.if_nameindex()]
    if any(_ip("-oneline", "link", "show", "up", "dev", name) for name in links):
        raise OSError("the guests' network belongs in a new network namespace, and this one is in use")
    _ip("link", "set", "lo", "up")
    for bridge in BRIDGES:
        _ip("link", "add", bridge, "up", "type", "bridge")
    _ip("address", "add", f"{HOST}/24", "dev", "control")
    for number in range(1, guests + 1):
        for bridge in BRIDGES:
            _ip("tuntap", "add", f"{bridge}{number}", "mode", "tap")
            _ip("link", "set", f"{bridge}{number}", "master", bridge, "up")
        _ip("route", "add", f"10.244.{number}.0/24", "via", address_of(number))


def bytes_between_nodes() -> int:
    """All that the guests have sent each other so far, as this side's kernel counts it."""
    taps = json.loads(_ip("-json", "-statistics", "link", "show", "master", "pods"))
    return sum(tap["stats64"]["rx"]["bytes"] for tap in taps)


def _ip(*arguments: str) -> str:
    return subprocess.check_output(["ip", *arguments], text=True)
