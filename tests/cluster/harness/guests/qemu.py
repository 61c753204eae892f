"""How a guest is started."""

import os
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path

from . import system
from .network import BRIDGES

HERE = Path(__file__).parent


def write_disk(disk: Path, folder: Path, size: str) -> None:
    subprocess.run(["mke2fs", "-q", "-F", "-t", "ext4", "-d", folder, disk, size], check=True, capture_output=True)


def write_boot_disk(disk: Path, files: Mapping[str, bytes]) -> None:
    """The second disk, which has init.sh, containerd's configuration and `files`. init.sh imports each .tar."""
    folder = disk.with_suffix(".d")
    folder.mkdir()
    for name in ("init.sh", "containerd.toml"):
        shutil.copy(HERE / name, folder)
    for name, content in files.items():
        (folder / name).write_bytes(content)
        (folder / name).chmod(0o755)
    write_disk(disk, folder, "1G")
    shutil.rmtree(folder)


def command(root_disk: Path, boot_disk: Path, number: int = 0, **variables: object) -> list[str]:
    """Starts a node, whose writes to the root disk are thrown away. With no number, the guest has no network, imports
    its images onto the root disk for good, and stops. The kernel hands `variables` to init.sh."""
    folder = system.unpacked()
    parameters = " ".join(f"{key}={value}" for key, value in {"number": number, **variables}.items())
    # Under emulation, the instructions of a newer processor are slower than doing without them.
    processor = ["-accel", "kvm", "-cpu", "host"] if uses_kvm() else ["-accel", "tcg", "-cpu", "Nehalem"]
    arguments = [
        *("qemu-system-x86_64", *processor, "-m", "2048", "-nodefaults", "-no-reboot", "-display", "none"),
        *("-serial", "stdio", "-kernel", f"{folder}/kernel", "-initrd", f"{folder}/initramfs"),
        *("-append", f"console=ttyS0 quiet panic=-1 mitigations=off {parameters}"),
        *("-drive", f"file={_escaped(root_disk)},format=raw,if=virtio,cache=unsafe,snapshot={_switch(bool(number))}"),
        *("-drive", f"file={_escaped(boot_disk)},format=raw,if=virtio,readonly=on"),
    ]
    for index, bridge in enumerate(BRIDGES if number else ()):
        arguments += ["-netdev", f"tap,id={bridge},ifname={bridge}{number},script=no,downscript=no"]
        arguments += ["-device", f"virtio-net-pci,netdev={bridge},romfile=,mac=52:54:00:00:{index:02x}:{number:02x}"]
    return arguments


def uses_kvm() -> bool:
    return bool(os.environ.get("COMMGRAPH_KVM"))


def _switch(on: bool) -> str:
    return "on" if on else "off"


def _escaped(path: Path) -> str:
    return str(path).replace(",", ",,")
