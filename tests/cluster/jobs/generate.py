"""`make generate`: writes the CRDs and their reference, the chart's copies of files, and the Kustomize install."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import yaml

from harness import tools
from harness.operator import NAME, NAMESPACE

from .reference import reference

HEADER = "# Written by `make generate`. Do not edit.\n"
HELM_KEYS = ("app.kubernetes.io/managed-by", "helm.sh/")


def generated() -> Iterator[tuple[Path, str]]:
    """Each file with the text that it should have. The chart's CRDs come before what is rendered from them."""
    yield tools.ROOT / "docs" / "reference.md", reference(list(yaml.safe_load_all(_output(tools.commgraph(), "crds"))))
    for plural in ("commgraphs", "podmigrations"):
        text = HEADER + _output(tools.commgraph(), "crds", plural)
        yield tools.ROOT / "crds" / f"{plural}.yaml", text
        yield tools.CHART / "files" / "crds" / f"{plural}.yaml", text
    for source in sorted((tools.ROOT / "config" / "monitoring").iterdir()):
        yield tools.CHART / "files" / "monitoring" / source.name, source.read_text()
    yield tools.ROOT / "config" / "install" / "commgraph.yaml", _rendered("--no-hooks")
    yield tools.ROOT / "config" / "cleanup" / "cleanup.yaml", _rendered("--show-only", "templates/cleanup.yaml")


def _rendered(*flags: str) -> str:
    text = _output(tools.tool("helm"), "template", NAME, tools.CHART, "--namespace", NAMESPACE, *flags)
    items = [_without_helm(item) for item in yaml.safe_load_all(text) if item]
    return HEADER + yaml.safe_dump_all(items, sort_keys=False, allow_unicode=True, width=120)


def _without_helm(value: object) -> object:
    if isinstance(value, list):
        return [_without_helm(each) for each in value]
    if not isinstance(value, dict):
        return value
    kept = {key: _without_helm(each) for key, each in value.items() if not key.startswith(HELM_KEYS)}
    return {key: each for key, each in kept.items() if (key, each) != ("annotations", {})}


def _output(*command: str | Path) -> str:
    with tempfile.TemporaryDirectory() as home:
        return subprocess.check_output(command, text=True, env={"HOME": home})


if __name__ == "__main__":
    for path, text in generated():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        print(path.relative_to(tools.ROOT))
