"""A real Prometheus, from the PATH, on one of the sandbox's addresses."""

import json
import shutil
import tempfile
from pathlib import Path
from typing import Self

import urllib3

from .objects import Object
from .sandbox import Sandbox, stop
from .tools import MissingTool
from .waiting import wait_for


class Prometheus:
    """Use it in a `with` block. `config` is its configuration file; by default it scrapes and evaluates each second."""

    def __init__(self, sandbox: Sandbox, config: Object) -> None:
        binary = shutil.which("prometheus")
        if not binary:
            raise MissingTool("prometheus is not on the PATH: install Debian's package of that name")
        address = f"{sandbox.address}:9090"
        self.url = f"http://{address}"
        folder = Path(tempfile.mkdtemp(prefix="prometheus-", dir=sandbox.dir))
        quick = {"global": {"scrape_interval": "1s", "evaluation_interval": "1s"}}
        (folder / "config.yaml").write_text(json.dumps(quick | config))
        flags = {"config.file": folder / "config.yaml", "storage.tsdb.path": folder, "web.listen-address": address}
        self.process = sandbox.spawn("prometheus", [binary, *(f"--{flag}={value}" for flag, value in flags.items())])

        def ready() -> bool:
            if self.process.poll() is not None:
                raise RuntimeError(f"Prometheus ended:\n{sandbox.tail('prometheus')}")
            try:
                return urllib3.request("GET", f"{self.url}/-/ready", retries=False).status == 200
            except urllib3.exceptions.HTTPError:
                return False

        wait_for("Prometheus to be ready", ready)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        stop(self.process)

    def query(self, expression: str) -> list[float]:
        """The value of each series now."""
        reply = urllib3.request("GET", f"{self.url}/api/v1/query", fields={"query": expression}).json()
        if reply["status"] != "success":
            raise ValueError(f"{expression}: {reply['error']}")
        return [float(series["value"][1]) for series in reply["data"]["result"]]
