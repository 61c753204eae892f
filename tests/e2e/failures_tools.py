"""What the tests of failures share: a hand on single API requests, steady traffic, and a count of Ready pods."""

import contextlib
import json
import ssl
import threading
from base64 import b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from harness import ApiError, commgraph, deployment, edge, is_gated, is_ready, pod, wait_for
from harness.api import Unreachable
from harness.objects import is_finished

ALPHA = 100


class Interceptor:
    """A validating webhook of the test's own. The API server holds a request while a rule runs."""

    def __init__(self, cluster):
        self.rules, self.seen = [], False
        interceptor = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                review = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                request = review.pop("request")
                interceptor.seen = True
                allowed = all([rule(request) is not False for rule in list(interceptor.rules)])  # noqa: C419
                body = json.dumps(review | {"response": {"uid": request["uid"], "allowed": allowed}}).encode()
                with contextlib.suppress(OSError):
                    self.send_response(200)
                    self.send_header("Content-Type", "application/json")
                    self.send_header("Content-Length", str(len(body)))
                    self.end_headers()
                    self.wfile.write(body)

            def log_message(self, *_):
                pass

        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(cluster.sandbox.dir / "server.pem")
        self.server = ThreadingHTTPServer((cluster.sandbox.address, 0), Handler)
        self.server.socket = tls.wrap_socket(self.server.socket, server_side=True, do_handshake_on_connect=False)
        self.server.handle_error = lambda *_: None
        threading.Thread(target=self.server.serve_forever, args=(0.05,), daemon=True).start()
        resources = ["pods", "pods/status", "pods/eviction", "podmigrations/status"]
        webhook = {
            "name": "intercept.test.commgraph.dev",
            "clientConfig": {
                "url": "https://{}:{}".format(*self.server.server_address),
                "caBundle": b64encode(cluster.control_plane.authority.read_bytes()).decode(),
            },
            "rules": [
                {"apiGroups": ["*"], "apiVersions": ["*"], "operations": ["CREATE", "UPDATE"], "resources": resources}
            ],
            "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": cluster.namespace}},
            "admissionReviewVersions": ["v1"],
            "sideEffects": "None",
            "failurePolicy": "Ignore",
            "timeoutSeconds": 30,
        }
        kind = {"apiVersion": "admissionregistration.k8s.io/v1", "kind": "ValidatingWebhookConfiguration"}
        cluster.create({**kind, "metadata": {"name": cluster.namespace}, "webhooks": [webhook]})
        wait_for("the API server to call", lambda: cluster.api.create(pod("probe"), dry_run=True) and self.seen)

    def once(self, matches, action):
        """Runs the action at the first matching request, which is refused if it returns False."""
        done, first = threading.Event(), threading.Lock()

        def rule(request):
            if not matches(request) or not first.acquire(blocking=False):
                return True
            try:
                return action()
            finally:
                done.set()

        self.rules.append(rule)
        return done


@pytest.fixture
def interceptor(cluster):
    made = Interceptor(cluster)
    yield made
    made.server.shutdown()
    made.server.server_close()


def by_operator(request):
    return "commgraph-system" in request["userInfo"]["username"]


def writes(phase):
    return lambda request: request["kind"]["kind"] == "PodMigration" and request["object"]["status"]["phase"] == phase


def evicts(request):
    return request.get("subResource") == "eviction" and not request["dryRun"]


def creates_pod(request):
    return request["kind"]["kind"] == "Pod" and request["operation"] == "CREATE" and not request["dryRun"]


def tries_replacement(request):
    return request["kind"]["kind"] == "Pod" and request["dryRun"] and by_operator(request)


def releases(request):
    return by_operator(request) and "commgraph.dev/released" in request["object"]["metadata"].get("labels", {})


def lifts_gate(request):
    return (
        request["kind"]["kind"] == "Pod"
        and request["oldObject"]
        and is_gated(request["oldObject"])
        and not is_gated(request["object"])
    )


@pytest.fixture
def traffic(cluster):
    """Creates a CommGraph, and feeds it running totals from each caller to each callee until the test ends."""
    stop, threads = threading.Event(), []

    def start(pairs, name=None, **spec):
        def feed():
            for tick in range(1, 1200):
                with contextlib.suppress(ApiError, Unreachable):
                    cluster.patch_graph(
                        name, edges=[edge(cluster.namespace, *pair, 50 * ALPHA * tick) for pair in pairs]
                    )
                if stop.wait(0.5):
                    return

        cluster.create(commgraph(cluster.namespace, name, alpha=ALPHA, **spec))
        threads.append(threading.Thread(target=feed))
        threads[-1].start()

    yield start
    stop.set()
    for thread in threads:
        thread.join()


def web_and_db(cluster, on=("node-1",), **options):
    """`web` on node-1 would gain by joining the bare pod `db` on node-2. Returns that traffic."""
    cluster.add_nodes(3)
    cluster.create(pod("db", spec={"nodeName": "node-2"}))
    cluster.deploy(deployment("web", **options), on=list(on))
    return [("web", "pod/db")]


def ready_counts(cluster, app):
    """A list that gets the number of the app's Ready pods at every change from now on."""
    ready, counts = set(), []

    def note(change, item):
        if item["metadata"]["labels"]["app"] == app:
            (ready.add if change != "DELETED" and is_ready(item) else ready.discard)(item["metadata"]["uid"])
            counts.append(len(ready))

    cluster.watch("pods", note)
    counts[:] = counts[-1:]
    return counts


def wait_until_at_rest(cluster, app, placement):
    """Waits until no move is under way, and the app's only pods are those that serve on `placement`."""

    def at_rest():
        pods = cluster.pods(app)
        assert all(map(is_finished, cluster.migrations())) and len(pods) == len(placement)
        assert not any(is_gated(each) or "commgraph.dev/released" in each["metadata"]["labels"] for each in pods)
        assert all([owner["kind"] for owner in each["metadata"]["ownerReferences"]] == ["ReplicaSet"] for each in pods)
        return cluster.placement(app) == placement

    wait_for(f"{app} to rest on {placement}", at_rest)


def held_for(cluster, reason, name=None):
    def entry():
        return next((held for held in cluster.graph(name)["status"]["heldBack"] if held["reason"] == reason), None)

    return wait_for(f"a pod to be held for {reason}", entry)
