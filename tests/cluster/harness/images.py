"""Writes container images with no container engine."""

import gzip
import hashlib
import io
import json
import platform
import subprocess
import tarfile
from collections.abc import Container, Mapping
from pathlib import Path

from .objects import Object

ARCHITECTURE = {"x86_64": "amd64", "aarch64": "arm64"}[platform.machine()]
OCI = "application/vnd.oci.image"


def image(name: str, programs: Mapping[str, Path], config: Object, compression: int = 0) -> bytes:
    """An OCI layout of one layer, with the manifest.json that `docker load` reads beside it. `name` is the long form,
    with its host and its tag, and `programs` gives the file for each path in the image."""
    blobs: dict[str, bytes] = {}

    def add(kind: str, content: bytes) -> Object:
        digest = hashlib.sha256(content).hexdigest()
        blobs[f"blobs/sha256/{digest}"] = content
        return {"mediaType": f"{OCI}.{kind}", "digest": f"sha256:{digest}", "size": len(content)}

    root = tar({path: file.read_bytes() for path, file in programs.items()}, executable=programs)
    target = {"os": "linux", "architecture": ARCHITECTURE}
    rootfs = {"type": "layers", "diff_ids": [f"sha256:{hashlib.sha256(root).hexdigest()}"]}
    settings = add("config.v1+json", _json({**target, "config": config, "rootfs": rootfs}))
    layer = add("layer.v1.tar+gzip", compressed(root, compression))
    config_path, layer_path = blobs
    manifest = {"schemaVersion": 2, "mediaType": f"{OCI}.manifest.v1+json", "config": settings, "layers": [layer]}
    names = {"io.containerd.image.name": name, "org.opencontainers.image.ref.name": name.rpartition(":")[2]}
    entry = add("manifest.v1+json", _json(manifest)) | {"platform": target, "annotations": names}
    listings = {
        "oci-layout": {"imageLayoutVersion": "1.0.0"},
        "index.json": {"schemaVersion": 2, "mediaType": f"{OCI}.index.v1+json", "manifests": [entry]},
        "manifest.json": [{"Config": config_path, "RepoTags": [name.rpartition("/")[2]], "Layers": [layer_path]}],
    }
    return tar({path: _json(content) for path, content in listings.items()} | blobs)


def shared_libraries(binary: Path) -> list[str]:
    listed = subprocess.run(["ldd", binary], capture_output=True, text=True).stdout
    return [word for word in listed.split() if word.startswith("/")]


def tar(files: Mapping[str, bytes], executable: Container[str] = ()) -> bytes:
    """With no times or owners, so that the same files give the same archive."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mode = len(content), 0o755 if name in executable else 0o644
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def compressed(content: bytes, level: int) -> bytes:
    return gzip.compress(content, compresslevel=level, mtime=0)


def _json(value: object) -> bytes:
    return json.dumps(value).encode()
