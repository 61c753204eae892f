"""The root disk that all guests share, with the images that rarely change already imported."""

import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from .. import images, tools
from . import qemu, system


def root_disk(archives: Sequence[bytes]) -> Path:
    """The cached disk that has these images. Importing is slow under emulation, so one guest does it, once."""
    folder = system.unpacked()
    # containerd.toml names this image, which holds each pod's namespaces open.
    sleep = {"Entrypoint": ["/busybox", "sleep", "inf"]}
    archives = [images.image("localhost/pause:1", {"busybox": folder / "root/bin/busybox"}, sleep), *archives]
    disk = folder / tools.cached("disk", *archives).name
    if not disk.exists():
        print(f"Importing {len(archives)} images into {disk}, in a guest (once)", file=sys.stderr)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            draft, boot_disk = Path(scratch, "root"), Path(scratch, "boot")
            qemu.write_disk(draft, folder / "root", "6G")
            qemu.write_boot_disk(boot_disk, {f"{i}.tar": archive for i, archive in enumerate(archives)})
            command = qemu.command(draft, boot_disk)
            guest = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=1800)
            console = (guest.stdout + guest.stderr).decode(errors="replace")
            if "The images are imported" not in console:
                raise RuntimeError(f"the guest did not import the images:\n{console[-4000:]}")
            for outdated in folder.glob("disk-*"):
                outdated.unlink()
            draft.rename(disk)
    return disk
