"""The image and the kubectl plugin that `make dist` writes can be unpacked and run."""

import hashlib
import io
import json
import os
import shutil
import subprocess
import tarfile

import pytest

from harness import tools
from jobs import dist


@pytest.fixture(autouse=True)
def store_uncompressed(monkeypatch):
    """Compressing a debug build would take most of the tests' time."""
    monkeypatch.setattr(dist, "COMPRESSION", 0)


def unpack(content, folder):
    with tarfile.open(fileobj=io.BytesIO(content)) as archive:
        archive.extractall(folder, filter="data")


def test_the_image_holds_one_file_and_runs_it_as_its_own_user(tmp_path):
    layout, root = tmp_path / "layout", tmp_path / "root"
    unpack(dist.image(tools.commgraph()), layout)

    def blob(descriptor):
        content = (layout / "blobs" / descriptor["digest"].replace(":", "/")).read_bytes()
        assert (f"sha256:{hashlib.sha256(content).hexdigest()}", len(content)) == (
            descriptor["digest"],
            descriptor["size"],
        )
        return content

    [entry] = json.loads((layout / "index.json").read_text())["manifests"]
    manifest = json.loads(blob(entry))
    config = json.loads(blob(manifest["config"]))["config"]
    [layer] = manifest["layers"]
    unpack(blob(layer), root)
    assert [path.name for path in root.iterdir()] == ["commgraph"]
    # A debug build is lent its libraries. `make dist` runs this on the static binary, which has none.
    for library in dist.shared_libraries(tools.commgraph()):
        (root / library[1:]).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(library, root / library[1:])
    user, group = config["User"].split(":")
    become = ["--setuid", user, "--setgid", group] if os.geteuid() == 0 else ["--map-user", user, "--map-group", group]

    output = subprocess.check_output(
        ["unshare", *become, "--root", root, *config["Entrypoint"], "simulate", "-o", "json"]
    )

    assert int(user) != 0
    assert json.loads(output)["total"] > 0


def test_kubectl_finds_the_plugin(tmp_path):
    unpack(dist.plugin(tools.commgraph()), tmp_path)

    output = subprocess.check_output(
        [tools.tool("kubectl"), "commgraph", "--version"], env={"PATH": str(tmp_path), "HOME": str(tmp_path)}, text=True
    )

    assert dist.VERSION in output
