"""`make dist`: packages the binary as a kubectl plugin and as an image, and the chart beside them."""

import gzip
import hashlib
import io
import json
import platform
import shutil
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path

from harness import Object, tools

VERSION = tomllib.loads((tools.ROOT / "Cargo.toml").read_text())["package"]["version"]
ARCHITECTURE = {"x86_64": "amd64", "aarch64": "arm64"}[platform.machine()]
COMPRESSION = 9
OCI = "application/vnd.oci.image"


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
    return _gzip(_tar(files, executable="kubectl-commgraph"))


def image(binary: Path) -> bytes:
    """The Dockerfile's image as an OCI layout, with the manifest.json that `docker load` reads beside it."""
    blobs: dict[str, bytes] = {}

    def add(kind: str, content: bytes) -> Object:
        digest = hashlib.sha256(content).hexdigest()
        blobs[f"blobs/sha256/{digest}"] = content
        return {"mediaType": f"{OCI}.{kind}", "digest": f"sha256:{digest}", "size": len(content)}

    root = _tar({"commgraph": binary.read_bytes()}, executable="commgraph")
    target = {"os": "linux", "architecture": ARCHITECTURE}
    settings = {
        **target,
        "config": {"User": "65532:65532", "Entrypoint": ["/commgraph"]},
        "rootfs": {"type": "layers", "diff_ids": [f"sha256:{hashlib.sha256(root).hexdigest()}"]},
    }
    config, layer = add("config.v1+json", _json(settings)), add("layer.v1.tar+gzip", _gzip(root))
    config_path, layer_path = blobs
    manifest = {"schemaVersion": 2, "mediaType": f"{OCI}.manifest.v1+json", "config": config, "layers": [layer]}
    # containerd knows the chart's commgraph:VERSION only by the long form of that name.
    names = {
        "io.containerd.image.name": f"docker.io/library/commgraph:{VERSION}",
        "org.opencontainers.image.ref.name": VERSION,
    }
    entry = add("manifest.v1+json", _json(manifest)) | {"platform": target, "annotations": names}
    listings = {
        "oci-layout": {"imageLayoutVersion": "1.0.0"},
        "index.json": {"schemaVersion": 2, "mediaType": f"{OCI}.index.v1+json", "manifests": [entry]},
        "manifest.json": [{"Config": config_path, "RepoTags": [f"commgraph:{VERSION}"], "Layers": [layer_path]}],
    }
    return _tar({name: _json(content) for name, content in listings.items()} | blobs)


def shared_libraries(binary: Path) -> list[str]:
    listed = subprocess.run(["ldd", binary], capture_output=True, text=True).stdout
    return [word for word in listed.split() if word.startswith("/")]


def _tar(files: dict[str, bytes], executable: str = "") -> bytes:
    """With no times or owners, so that the same binary gives the same archive."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mode = len(content), 0o755 if name == executable else 0o644
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def _gzip(content: bytes) -> bytes:
    return gzip.compress(content, compresslevel=COMPRESSION, mtime=0)


def _json(value: object) -> bytes:
    return json.dumps(value).encode()


if __name__ == "__main__":
    main()
