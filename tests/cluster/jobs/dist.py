"""`make dist`: packages the binary as a kubectl plugin and as an image, and the chart beside them."""

import hashlib
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from harness import images, tools
from harness.images import ARCHITECTURE, shared_libraries

VERSION = tomllib.loads((tools.ROOT / "Cargo.toml").read_text())["package"]["version"]
COMPRESSION = 9


def main() -> None:
    binary, folder = tools.commgraph(), tools.ROOT / "dist"
    if libraries := shared_libraries(binary):
        sys.exit(f"{binary} needs {libraries[0]}, which the image will not have: build it with `make release`")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    shutil.copy(binary, folder / "commgraph")
    (folder / f"kubectl-commgraph-{VERSION}-linux-{ARCHITECTURE}.tar.gz").write_bytes(plugin(binary))
    (folder / f"commgraph-{VERSION}-image.tar").write_bytes(image(binary))
    package = (tools.tool("helm"), "package", tools.CHART, "--destination", folder)
    subprocess.run(package, check=True, stdout=subprocess.DEVNULL)
    files = sorted(folder.iterdir())
    sums = [f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}\n" for path in files]
    (folder / "SHA256SUMS").write_text("".join(sums))
    for path in files:
        print(f"{path.stat().st_size / 2**20:5.1f} MiB  dist/{path.name}")


def plugin(binary: Path) -> bytes:
    files = {"kubectl-commgraph": binary.read_bytes(), "LICENSE": (tools.ROOT / "LICENSE").read_bytes()}
    return images.compressed(images.tar(files, executable={"kubectl-commgraph"}), COMPRESSION)


def image(binary: Path) -> bytes:
    """The Dockerfile's image. containerd knows the chart's commgraph:VERSION only by the long form of that name."""
    config = {"User": "65532:65532", "Entrypoint": ["/commgraph"]}
    return images.image(f"docker.io/library/commgraph:{VERSION}", {"commgraph": binary}, config, COMPRESSION)


if __name__ == "__main__":
    main()
