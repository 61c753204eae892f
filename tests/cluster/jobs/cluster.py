"""`make cluster`: a cluster with the shop and its traffic, and nothing installed, to try things by hand."""

import argparse
import contextlib
import time

from harness import Cluster, Load, Mesh

from . import shop


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=120, help="stop by itself after this long")
    seconds = parser.parse_args().minutes * 60
    print("Starting the control plane and the shop...", flush=True)
    with Cluster() as cluster:
        shop.deploy(cluster)
        with Mesh(cluster) as mesh, Load(mesh, shop.FAN_OUT) as load:
            mesh.wait_until_ready()
            load.start(shop.RATES, seconds)
            print(
                f"""
The namespace {shop.NAMESPACE} has {len(shop.SERVICES)} services with Envoy sidecars, and they are sending requests.
In another terminal:

export KUBECONFIG={cluster.env["KUBECONFIG"]}
export PATH={cluster.sandbox.dir / "bin"}:$PATH

That gives you kubectl, helm and commgraph. Ctrl-C stops the cluster and removes it.""",
                flush=True,
            )
            time.sleep(seconds)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
