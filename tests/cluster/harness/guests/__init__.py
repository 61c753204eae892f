"""Real nodes: QEMU guests that each run a kubelet, containerd, a CNI plugin and kube-proxy.

Those change cgroups, mounts and the kernel's settings, so they never run on this machine itself. The guests and the
control plane share a network namespace that has no way out, and that goes when the harness does.
"""

from .cluster import GuestCluster
from .disk import root_disk
from .network import enter_network_namespace

__all__ = ["GuestCluster", "enter_network_namespace", "root_disk"]
