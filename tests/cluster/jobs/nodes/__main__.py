"""Boots the guests, and takes the cluster through each step."""

import sys

from harness import tools
from harness.guests import GuestCluster, enter_network_namespace, qemu, root_disk

from ..narration import show_nodes, step
from ..verdict import Verdict
from . import application, disruptions, main_job, releases

GUESTS = 3
DELAY = "20ms"
"""Each way, between two nodes' pods. It is long, so as to stand out from the time that emulation takes."""

STEPS = (
    main_job.run,
    disruptions.surge,
    disruptions.drain,
    disruptions.lose_the_leader,
    disruptions.upgrade,
    disruptions.uninstall,
    disruptions.evict_a_server_that_exits_at_once,
)


def boot() -> GuestCluster:
    step("Preparing the guests' disk")
    for name in tools.PACKAGES:
        tools.tool(name)
    current, last = releases.current(), releases.last()
    disk = root_disk(application.archives())
    enter_network_namespace()
    step(f"Booting {GUESTS} nodes {'with KVM' if qemu.uses_kvm() else 'under emulation'}, {DELAY} apart each way")
    return GuestCluster(disk, [current.image, last.image], current.folder / "commgraph", GUESTS, DELAY)


def main() -> None:
    verdict = Verdict()
    with boot() as cluster:
        try:
            step("Deploying a slice of the shop, wherever the scheduler puts it")
            application.deploy(cluster)
            show_nodes(cluster)
            for run in STEPS:
                run(cluster, verdict)
        except AssertionError as failure:
            print(cluster.describe(), file=sys.stderr)
            verdict.none("Steps that did not end", [str(failure)])
    step("The result")
    verdict.exit()


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
