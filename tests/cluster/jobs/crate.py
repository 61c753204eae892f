"""`make crate`: `cargo install --locked` works from the packaged crate and from a git URL, away from the checkout."""

import json
import os
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

from harness.tools import ROOT

from .dist import VERSION


def main() -> None:
    # Debug builds in the usual folder share their dependencies with the tests'.
    target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
    install = ["cargo", "install", "--locked", "--debug", "--quiet", "--target-dir", str(target)]
    subprocess.run(["cargo", "package", "--locked", "--no-verify", "--allow-dirty"], cwd=ROOT, check=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(target / "package" / f"commgraph-{VERSION}.crate") as crate:
            crate.extractall(folder, filter="data")
        shutil.copy(ROOT / "tests/fixtures/inputs/shop.yaml", folder)
        for name, source in (("path", f"commgraph-{VERSION}"), ("git", ROOT.as_uri())):
            print(f"cargo install --{name} {source}", flush=True)
            subprocess.run([*install, "--root", name, f"--{name}", source], cwd=folder, check=True)
            for arguments in (["simulate"], ["plan", "-f", "shop.yaml"]):
                output = subprocess.check_output([f"{name}/bin/commgraph", *arguments, "-o", "json"], cwd=folder)
                assert json.loads(output)["moves"], f"{arguments[0]} moved nothing"
                print(f"  commgraph {' '.join(arguments)}: ok")


if __name__ == "__main__":
    main()
