"""`make crate`: `cargo install --locked` works from the packaged crate, whose files are all in the last commit."""

import json
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

from harness.tools import ROOT

from .dist import VERSION

WRITTEN_BY_CARGO = {".cargo_vcs_info.json", "Cargo.toml.orig"}


def main() -> None:
    # Debug builds in the usual folder share their dependencies with the tests'.
    target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
    install = ["cargo", "install", "--locked", "--debug", "--quiet", "--target-dir", str(target)]
    subprocess.run(["cargo", "package", "--locked", "--no-verify", "--allow-dirty"], cwd=ROOT, check=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(target / "package" / f"commgraph-{VERSION}.crate") as crate:
            crate.extractall(folder, filter="data")
        source = Path(folder, f"commgraph-{VERSION}")
        packaged = {str(path.relative_to(source)) for path in source.rglob("*") if path.is_file()} - WRITTEN_BY_CARGO
        listed = subprocess.check_output(["git", "ls-tree", "-r", "--name-only", "HEAD"], cwd=ROOT, text=True)
        missing = packaged - set(listed.splitlines())
        assert not missing, f"cargo install --git would lack {sorted(missing)}"
        print(f"cargo install --path {source.name}", flush=True)
        subprocess.run([*install, "--root", ".", "--path", source], cwd=folder, check=True)
        for arguments in (["simulate"], ["plan", "-f", str(ROOT / "tests/fixtures/inputs/shop.yaml")]):
            output = subprocess.check_output(["bin/commgraph", *arguments, "-o", "json"], cwd=folder)
            assert json.loads(output)["moves"], f"{arguments[0]} moved nothing"
            print(f"  commgraph {arguments[0]}: ok")


if __name__ == "__main__":
    main()
