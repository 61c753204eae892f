"""Asks the frontend for pages through each node's port in turn, as a load balancer would, and times each page."""

import contextlib
import http.client
import statistics
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from harness.guests import GuestCluster, network

from .application import NODE_PORT

PAGES_PER_SECOND = 1
"""A page makes about twelve calls. Twice as many would use up two cores under emulation."""
TIMEOUT = 30
LONGEST = 1800
"""The seconds after which the requests stop by themselves."""


@dataclass
class Record:
    """What happened while the client ran."""

    latencies: list[float] = field(default_factory=list)
    """Of the pages that were served, in milliseconds."""
    failures: list[str] = field(default_factory=list)
    bytes_between_nodes: int = 0

    @property
    def requests(self) -> int:
        return len(self.latencies) + len(self.failures)

    @property
    def bytes_per_page(self) -> float:
        return self.bytes_between_nodes / self.requests

    @property
    def mean(self) -> float:
        return statistics.fmean(self.latencies)

    @property
    def p99(self) -> float:
        return statistics.quantiles(self.latencies, n=100, method="inclusive")[-1]


@contextlib.contextmanager
def requesting(cluster: GuestCluster) -> Iterator[Record]:
    """Sends requests at a steady rate, however slow the answers. The record is whole once the block has ended."""
    record, stopped = Record(), threading.Event()
    addresses = [cluster.address_of(node) for node in cluster.nodes]

    def send() -> None:
        with ThreadPoolExecutor(PAGES_PER_SECOND * TIMEOUT) as pool:
            for turn in range(PAGES_PER_SECOND * LONGEST):
                pool.submit(_request, addresses[turn % len(addresses)], record)
                if stopped.wait(1 / PAGES_PER_SECOND):
                    return

    first = network.bytes_between_nodes()
    sender = threading.Thread(target=send, name="client")
    sender.start()
    try:
        yield record
    finally:
        stopped.set()
        sender.join()
        record.bytes_between_nodes = network.bytes_between_nodes() - first


def _request(address: str, record: Record) -> None:
    started = time.monotonic()
    try:
        with contextlib.closing(http.client.HTTPConnection(address, NODE_PORT, TIMEOUT)) as connection:
            connection.request("GET", "/")
            reply = connection.getresponse()
            body = reply.read()
        if reply.status != 200:
            raise http.client.HTTPException(f"{reply.status} {body.decode(errors='replace').strip()}")
        record.latencies.append(1000 * (time.monotonic() - started))
    except (OSError, http.client.HTTPException) as error:
        record.failures.append(f"{time.strftime('%X')} at {address}: {error!r}")
