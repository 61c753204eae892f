"""The guests' operating system: Debian's packages unpacked into a folder, with nothing mounted or installed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from .. import tools
from ..images import ARCHITECTURE

PACKAGES = (
    *("base-files", "busybox-static", "coreutils", "dash", "iproute2", "kmod", "mount", "netbase"),
    *("containerd", "containernetworking-plugins", "nftables", "runc", "linux-image-amd64"),
)
HOST_PROGRAMS = {
    "qemu-system-x86_64": "qemu-system-x86",
    "apt-get": "apt",
    "cpio": "cpio",
    "depmod": "kmod",
    "ip": "iproute2",
    "mke2fs": "e2fsprogs",
}
BOOT_MODULES = ("virtio_pci", "virtio_blk", "crc32c_generic", "ext4")

# The second disk is written anew for each boot, and has init.sh.
INITRAMFS_INIT = """#!/busybox sh
for module in /modules/*; do /busybox insmod "$module"; done
/busybox mount -t devtmpfs none /dev
until [ -e /dev/vdb ]; do /busybox sleep 0.1; done
/busybox mount -t ext4 /dev/vda /root
/busybox mount -t ext4 -o ro /dev/vdb /root/mnt
exec /busybox switch_root /root /bin/dash /mnt/init.sh
"""


def unpacked() -> Path:
    """The cached folder that has `root/`, `kernel` and `initramfs`. It is made on first use."""
    _check_host()
    folder = tools.cached("guest-system", *(each.encode() for each in (*PACKAGES, *BOOT_MODULES, INITRAMFS_INIT)))
    if not (folder / "kernel").exists():
        print(f"Downloading and unpacking the guests' Debian packages into {folder} (once)", file=sys.stderr)
        shutil.rmtree(folder, ignore_errors=True)
        root = folder / "root"
        for name in ("dev", "mnt", "proc", "run", "sys"):
            (root / name).mkdir(parents=True)
        for package in _download(folder / "apt"):
            subprocess.run(["dpkg-deb", "--extract", package, root], check=True)
        shutil.rmtree(folder / "apt")
        [kernel] = root.glob("boot/vmlinuz-*")
        version = kernel.name.removeprefix("vmlinuz-")
        subprocess.run(["depmod", "--basedir", root, version], check=True)
        _write_initramfs(folder, version)
        kernel.rename(folder / "kernel")
    return folder


def _check_host() -> None:
    if ARCHITECTURE != "amd64":
        raise tools.MissingTool("the guests run this machine's binaries, and are set up for x86-64 only")
    # Debian keeps these folders off the PATH of all but root.
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    if missing := [package for program, package in HOST_PROGRAMS.items() if not shutil.which(program)]:
        raise tools.MissingTool(f"real nodes need Debian 12, and these of its packages: {' '.join(missing)}")


def _download(state: Path) -> list[Path]:
    """With a state of its own in which nothing is installed, apt fetches every dependency, and needs no root."""
    for name in ("lists", "archives"):
        (state / name / "partial").mkdir(parents=True)
    (state / "status").touch()
    settings = {
        "Dir::State": state,
        "Dir::State::status": state / "status",
        "Dir::Cache": state,
        "Debug::NoLocking": "true",
        "APT::Sandbox::User": "root",
    }
    apt = ["apt-get", "-qq", *(f"--option={key}={value}" for key, value in settings.items())]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run([*apt, "install", "--download-only", "--no-install-recommends", *PACKAGES], check=True)
    return sorted(state.glob("archives/*.deb"))


def _write_initramfs(folder: Path, version: str) -> None:
    root, tree = folder / "root", folder / "initramfs.d"
    for name in ("dev", "modules", "root"):
        (tree / name).mkdir(parents=True)
    shutil.copy(root / "bin/busybox", tree)
    (tree / "init").write_text(INITRAMFS_INIT)
    (tree / "init").chmod(0o755)
    query = ["modprobe", "--show-depends", "--all", f"--dirname={root}", f"--set-version={version}", *BOOT_MODULES]
    lines = subprocess.check_output(query, text=True).splitlines()
    in_order = dict.fromkeys(line.split()[1] for line in lines if line.startswith("insmod"))
    for position, module in enumerate(in_order):
        shutil.copy(module, tree / "modules" / f"{position:02}.ko")
    names = "\n".join(str(path.relative_to(tree)) for path in sorted(tree.rglob("*")))
    archive = subprocess.check_output(["cpio", "--create", "--format=newc", "--quiet"], input=names.encode(), cwd=tree)
    (folder / "initramfs").write_bytes(archive)
    shutil.rmtree(tree)
