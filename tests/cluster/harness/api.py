"""A small Kubernetes client. Objects are dicts, and a kind is spelt as for kubectl: Pod, pod or pods."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import urllib3

from .objects import Object as Object
from .objects import name_of

DISCOVERY = "application/json;g=apidiscovery.k8s.io;v=v2;as=APIGroupDiscoveryList"
ALL = "*"
"""As a namespace: all of them."""

Unreachable = urllib3.exceptions.HTTPError

# The API server answers 429 to a read of a kind whose cache is still filling, as after a start or a new CRD.
WHILE_A_CACHE_FILLS = urllib3.Retry(
    total=30,
    connect=0,
    read=0,
    other=0,
    status_forcelist=[429],
    backoff_factor=0.1,
    backoff_max=1,
    raise_on_status=False,
)


class ApiError(Exception):
    """The API server's refusal."""

    def __init__(self, request: str, code: int, message: str) -> None:
        super().__init__(f"{request}: {code} {message}")
        self.code = code
        self.message = message


class UnknownKind(LookupError):
    """The API server does not serve that kind, or not yet."""


class Api:
    """Safe to share between threads. A call that names no namespace uses `self.namespace`."""

    def __init__(self, server: str, authority: Path, token: str, namespace: str = "default") -> None:
        self.server = server
        self.authority = authority
        self.namespace = namespace
        self._token = token
        self._pool = urllib3.connection_from_url(server, ca_certs=str(authority), maxsize=16, retries=False)
        self._kinds: dict[str, tuple[str, str, bool]] = {}

    def get(self, kind: str, name: str, namespace: str | None = None) -> Object:
        return self.request("GET", self.path(kind, name, namespace))

    def find(self, kind: str, name: str, namespace: str | None = None) -> Object | None:
        """Like get, but None for an object that does not exist."""
        return self._unless_missing("GET", self.path(kind, name, namespace))

    def items(self, kind: str, namespace: str | None = None, labels: str = "", fields: str = "") -> list[Object]:
        path = self.path(kind, namespace=namespace)
        listed = self.request("GET", path, labelSelector=labels, fieldSelector=fields)
        # The items of a built-in kind's list do not say what they are.
        typed = {"apiVersion": listed["apiVersion"], "kind": listed["kind"].removesuffix("List")}
        return [typed | item for item in listed["items"]]

    def create(self, item: Object, dry_run: bool = False) -> Object:
        path = self.path(item["kind"], namespace=item["metadata"].get("namespace"))
        return self.request("POST", path, item, fieldValidation="Strict", dryRun="All" if dry_run else "")

    def patch(
        self, kind: str, name: str, patch: Object | list[Object], namespace: str | None = None, subresource: str = ""
    ) -> Object:
        """A dict is a merge patch, and a list is a JSON patch."""
        style = "json" if isinstance(patch, list) else "merge"
        path = self.path(kind, name, namespace, subresource)
        return self.request("PATCH", path, patch, {"Content-Type": f"application/{style}-patch+json"})

    def patch_pod_status(self, pod: Object, status: Object) -> Object:
        """Merges conditions by type, as a kubelet does."""
        path = self.path("pod", name_of(pod), pod["metadata"]["namespace"], "status")
        patch = {"metadata": {"uid": pod["metadata"]["uid"]}, "status": status}
        return self.request("PATCH", path, patch, {"Content-Type": "application/strategic-merge-patch+json"})

    def delete(self, kind: str, name: str = "", namespace: str | None = None, now: bool = False) -> None:
        """Deletes one object if it exists, or with no name all of that kind. `now` skips the grace period."""
        self._unless_missing("DELETE", self.path(kind, name, namespace), {"gracePeriodSeconds": 0} if now else None)

    def evict(self, name: str, namespace: str | None = None) -> None:
        eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}}
        self.request("POST", self.path("pod", name, namespace, "eviction"), eviction)

    def changes(self, kind: str, since: str, namespace: str | None = None, labels: str = "") -> Iterator[Object]:
        """The events of one watch request, until the server ends it. `Mirror` is the one that carries on."""
        query = urlencode({"watch": "true", "resourceVersion": since, "labelSelector": labels})
        reply = self._send("GET", f"{self.path(kind, namespace=namespace)}?{query}", None, {}, timeout=None)
        try:
            rest = b""
            for chunk in reply.stream():
                *lines, rest = (rest + chunk).split(b"\n")
                yield from map(json.loads, lines)
        finally:
            reply.close()

    def as_account(self, name: str, namespace: str | None = None) -> "Api":
        """A client with a ServiceAccount's rights."""
        return Api(self.server, self.authority, self.token(name, namespace), self.namespace)

    def token(self, account: str, namespace: str | None = None) -> str:
        request = {"spec": {"expirationSeconds": 7 * 24 * 3600}}
        return self.request("POST", self.path("serviceaccount", account, namespace, "token"), request)["status"][
            "token"
        ]

    def path(self, kind: str, name: str = "", namespace: str | None = None, subresource: str = "") -> str:
        if kind.lower() not in self._kinds:
            self._discover()
        if kind.lower() not in self._kinds:
            raise UnknownKind(kind)
        root, plural, namespaced = self._kinds[kind.lower()]
        scope = f"namespaces/{namespace or self.namespace}" if namespaced and namespace != ALL else ""
        return "/".join(part for part in (root, scope, plural, name, subresource) if part)

    def request(
        self, method: str, path: str, body: object = None, headers: dict[str, str] | None = None, **query: str
    ) -> Any:
        """Any call. A reply in JSON is parsed, and any other is text."""
        given = urlencode({key: value for key, value in query.items() if value})
        reply = self._send(method, f"{path}?{given}" if given else path, body, headers or {}, timeout=120)
        return reply.json() if "json" in reply.headers.get("Content-Type", "") else reply.data.decode()

    def _send(
        self, method: str, url: str, body: object, headers: dict[str, str], timeout: float | None
    ) -> urllib3.BaseHTTPResponse:
        reply = self._pool.urlopen(
            method,
            url,
            body=None if body is None else json.dumps(body),
            headers={"Authorization": f"Bearer {self._token}", "Content-Type": "application/json", **headers},
            timeout=timeout,
            retries=WHILE_A_CACHE_FILLS if method == "GET" else False,
            redirect=False,
            preload_content=False,
        )
        if reply.status >= 300:
            text = reply.data.decode()
            raise ApiError(f"{method} {url}", reply.status, json.loads(text)["message"] if text[:1] == "{" else text)
        return reply

    def _unless_missing(self, method: str, path: str, body: object = None) -> Object | None:
        try:
            return self.request(method, path, body)
        except ApiError as error:
            if error.code != 404:
                raise
            return None

    def _discover(self) -> None:
        for base in ("/api", "/apis"):
            for group in self.request("GET", base, headers={"Accept": DISCOVERY})["items"]:
                preferred = group["versions"][0]
                root = "/".join(filter(None, (base, group["metadata"].get("name"), preferred["version"])))
                for resource in preferred.get("resources", []):
                    entry = (root, resource["resource"], resource["scope"] == "Namespaced")
                    for spelling in (resource["resource"], resource["singularResource"]):
                        self._kinds.setdefault(spelling, entry)
