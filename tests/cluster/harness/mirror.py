"""Keeps a copy of all objects of one kind, through restarts of the API server."""

import threading
from collections.abc import Callable

from .api import ALL, Api, ApiError, Unreachable
from .objects import Object

Listener = Callable[[str, Object], None]
"""Is given ADDED, MODIFIED or DELETED, and the object. It runs on the watch's thread."""


class Mirror:
    """Has listed the objects, and told the listener of them, by the time that it is constructed."""

    def __init__(
        self, api: Api, kind: str, listener: Listener | None = None, namespace: str = ALL, labels: str = ""
    ) -> None:
        self._api, self._kind, self._namespace, self._listener = api, kind, namespace, listener
        self._labels = labels
        self._objects: dict[str, Object] = {}
        self._closed = threading.Event()
        self._failure: Exception | None = None
        threading.Thread(target=self._follow, args=(self._list(),), name=f"watch {kind}", daemon=True).start()

    def items(self) -> list[Object]:
        return list(self._objects.values())

    def close(self) -> None:
        """Raises what the listener raised, if it did."""
        self._closed.set()
        if self._failure:
            raise self._failure

    def _list(self) -> str:
        listed = self._api.request(
            "GET", self._api.path(self._kind, namespace=self._namespace), labelSelector=self._labels
        )
        current = {item["metadata"]["uid"]: item for item in listed["items"]}
        for uid in self._objects.keys() - current.keys():
            self._apply("DELETED", self._objects[uid])
        for uid, item in current.items():
            known = self._objects.get(uid)
            if not known or known["metadata"]["resourceVersion"] != item["metadata"]["resourceVersion"]:
                self._apply("MODIFIED" if known else "ADDED", item)
        return listed["metadata"]["resourceVersion"]

    def _follow(self, version: str) -> None:
        while not self._closed.is_set():
            try:
                version = version or self._list()
                for event in self._api.changes(self._kind, version, self._namespace, self._labels):
                    if event["type"] == "ERROR" or self._closed.is_set():
                        version = ""
                        break
                    self._apply(event["type"], event["object"])
                    version = event["object"]["metadata"]["resourceVersion"]
            except (Unreachable, ApiError):
                self._closed.wait(0.2)

    def _apply(self, change: str, item: Object) -> None:
        if change == "DELETED":
            self._objects.pop(item["metadata"]["uid"], None)
        else:
            self._objects[item["metadata"]["uid"]] = item
        if self._listener and not self._closed.is_set():
            try:
                self._listener(change, item)
            except Exception as error:
                self._failure = self._failure or error
