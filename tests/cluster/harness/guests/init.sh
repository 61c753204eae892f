#!/bin/dash
# Process 1 of a guest. The kernel's command line gives number, guests and delay, and /mnt is the boot disk.
# shellcheck disable=SC2154
set -eu
if [ $$ != 1 ]; then
  echo "This starts a kubelet, so it runs only as the first process of a guest." >&2
  exit 1
fi
export PATH=/usr/sbin:/usr/bin:/sbin:/bin

mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mount -t tmpfs tmpfs /run
mount -t cgroup2 cgroup2 /sys/fs/cgroup
mount --make-rshared /
modprobe --all virtio_net overlay br_netfilter veth nf_conntrack nf_tables sch_netem
ip link set lo up
ln -sfn /run /var/run
touch /etc/hosts /etc/resolv.conf
echo 'root:x:0:0::/root:/bin/dash' >/etc/passwd
printf '%032d\n' "$number" >/etc/machine-id
busybox hostname "node-$number"

if [ "$number" != 0 ]; then
  echo 1 >/proc/sys/net/ipv4/ip_forward
  ip address add "10.99.0.$((10 + number))/24" dev eth0
  ip address add "10.99.1.$((10 + number))/24" dev eth1
  ip link set eth0 up
  ip link set eth1 up
  ip route add default via 10.99.0.1
  tc qdisc add dev eth1 root netem delay "$delay"
  for other in $(seq "$guests"); do
    [ "$other" = "$number" ] || ip route add "10.244.$other.0/24" via "10.99.1.$((10 + other))"
  done
  mkdir -p /etc/cni/net.d
  cat >/etc/cni/net.d/pods.conflist <<JSON
{"cniVersion": "1.0.0", "name": "pods", "plugins": [{
  "type": "bridge", "bridge": "cni0", "isDefaultGateway": true, "hairpinMode": true,
  "ipam": {"type": "host-local", "subnet": "10.244.$number.0/24"}}]}
JSON
fi

# Starting a pod takes these daemons many seconds under emulation, in which they would starve the pods that are serving.
echo +cpu >/sys/fs/cgroup/cgroup.subtree_control
mkdir /sys/fs/cgroup/system /sys/fs/cgroup/proxy
echo 20 >/sys/fs/cgroup/system/cpu.weight
echo $$ >/sys/fs/cgroup/system/cgroup.procs

containerd --config /mnt/containerd.toml &
containerd=$!
until [ -S /run/containerd/containerd.sock ]; do sleep 1; done
for archive in /mnt/*.tar; do
  ctr --namespace k8s.io images import "$archive"
done

if [ "$number" = 0 ]; then
  kill "$containerd"
  wait
  sync
  echo "The images are imported."
  busybox poweroff -f
fi

/mnt/kube-proxy --config /mnt/kube-proxy.yaml &
echo $! >/sys/fs/cgroup/proxy/cgroup.procs
/mnt/kubelet --config /mnt/kubelet.yaml --kubeconfig /mnt/kubeconfig --housekeeping-interval 1m \
  --node-ip "10.99.0.$((10 + number))" --node-labels "topology.kubernetes.io/zone=zone-$(((number - 1) % 3 + 1))" &
wait
