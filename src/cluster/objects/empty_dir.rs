//! Tells an `emptyDir` volume that may hold data from one that is only scratch space.

use std::path::Path;

use k8s_openapi::api::core::v1::{Container, PodSpec, Volume, VolumeMount};
use kube::core::ObjectMeta;

use super::{datastore::is_datastore, resources::running_containers};

/// The `emptyDir` volumes that Istio, Linkerd, Consul and Kuma inject. They hold nothing of the application's.
const MESH_VOLUMES: [&str; 12] = [
    "istio-envoy",
    "istio-data",
    "go-proxy-envoy",
    "workload-socket",
    "credential-socket",
    "workload-certs",
    "gke-workload-certificate",
    "linkerd-identity-end-entity",
    "linkerd-proxy-init-xtables-lock",
    "consul-connect-inject-data",
    "kuma-init-tmp",
    "kuma-sidecar-tmp",
];

/// Folders whose contents no program expects to keep.
const SCRATCH: [&str; 8] = ["/tmp", "/var/tmp", "/run", "/var/run", "/dev/shm", "/var/cache", "/cache", "/scratch"];

/// The only ones in which a datastore keeps no data. Kafka's and ZooKeeper's are by default in folders under `/tmp`.
const DATASTORE_SCRATCH: [&str; 3] = ["/run", "/var/run", "/dev/shm"];

/// Programs that fill a folder from an image, a configuration or a server.
const COPIERS: &str = "cp curl dockerize git git-sync gomplate install ln rsync tar unzip wget";

/// Words by which a script shows that the files are state: it restores them, or takes care not to overwrite them.
const STATE: &str = "-n --no-clobber --ignore-existing backup backups db dump rdb restore seed snapshot sqlite sqlite3";

/// Whether there is evidence that the pod's replacement does as well without what this `emptyDir` volume holds.
pub fn is_scratch(volume: &Volume, spec: &PodSpec, meta: &ObjectMeta) -> bool {
    let containers = spec.containers.iter().chain(spec.init_containers.iter().flatten());
    let mounts = containers
        .flat_map(|container| container.volume_mounts.iter().flatten().map(move |mount| (container, mount)))
        .filter(|(_, mount)| mount.name == volume.name);
    let (running, at_start): (Vec<_>, Vec<_>) =
        mounts.partition(|(container, _)| running_containers(spec).any(|it| it.name == container.name));
    let is_in_memory = volume.empty_dir.as_ref().is_some_and(|it| it.medium.as_deref() == Some("Memory"));
    let is_filled = at_start.iter().any(|(container, mount)| fills(container, mount));
    let leaves_no_data = |(container, mount): &(&Container, &VolumeMount)| {
        let path = Path::new(&mount.mount_path);
        if mount.read_only == Some(true) || container.name == "istio-proxy" {
            true
        } else if is_datastore(container) {
            let is_unnamed = || words(container).all(|word| !Path::new(word).starts_with(path));
            DATASTORE_SCRATCH.iter().any(|folder| path.starts_with(folder))
                || (path == Path::new("/tmp") && is_unnamed())
        } else {
            is_in_memory || is_filled || is_scratch_path(path)
        }
    };
    let is_mounted = !running.is_empty() || !at_start.is_empty();
    MESH_VOLUMES.contains(&volume.name.as_str())
        || is_declared_safe(&volume.name, meta)
        || ((is_mounted || is_in_memory) && running.iter().all(leaves_no_data))
}

/// By the annotations of Cluster Autoscaler.
fn is_declared_safe(volume: &str, meta: &ObjectMeta) -> bool {
    let annotation = |name: &str| meta.annotations.as_ref()?.get(&format!("cluster-autoscaler.kubernetes.io/{name}"));
    annotation("safe-to-evict").is_some_and(|value| value.trim().eq_ignore_ascii_case("true"))
        || annotation("safe-to-evict-local-volumes").is_some_and(|list| list.split(',').any(|it| it.trim() == volume))
}

fn is_scratch_path(path: &Path) -> bool {
    SCRATCH.iter().any(|folder| path.starts_with(folder))
        || ["tmp", "temp", ".cache"].iter().any(|name| path.ends_with(name))
}

fn split(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c.is_whitespace() || "\"'=".contains(c)).filter(|word| !word.is_empty())
}

/// The words of a container's command and variables.
fn words(container: &Container) -> impl Iterator<Item = &str> {
    let values = container.env.iter().flatten().filter_map(|variable| variable.value.as_ref());
    container.command.iter().chain(&container.args).flatten().chain(values).flat_map(|text| split(text))
}

/// Whether an init container copies files into the volume, and prepares nothing there for the application to write.
fn fills(container: &Container, mount: &VolumeMount) -> bool {
    // With no command, the image's own program runs, and is taken to bear its name.
    let image = container.image.as_deref().filter(|_| container.command.is_none());
    let program = image.and_then(|image| image.rsplit('/').next()?.split([':', '@']).next());
    let given = container.command.iter().chain(&container.args).flatten().map(String::as_str);
    let script =
        program.into_iter().chain(given).collect::<Vec<_>>().join(" ").replace("\\\n", " ").replace('>', " > ");
    let is_inside = |path: &str| Path::new(path).starts_with(&mount.mount_path);
    let is_listed = |list: &str, word: &str| list.split(' ').any(|listed| listed == word);
    let mut folder = container.working_dir.as_deref().filter(|path| is_inside(path));
    let (mut filled, mut prepared) = (Vec::new(), Vec::new());
    for command in script.split([';', '&', '|', '\n']) {
        let words: Vec<&str> = split(command).collect();
        let runs = |list: &str| words.iter().filter_map(|word| word.rsplit('/').next()).any(|it| is_listed(list, it));
        let mut paths = words.iter().copied().filter(|word| is_inside(word));
        if runs("cd") {
            folder = paths.next();
        } else if runs("mkdir touch") || (runs("install") && words.contains(&"-d")) {
            prepared.extend(paths);
        } else if runs(COPIERS) {
            let is_state = |word: &&str| word.split(['/', '.']).any(|part| is_listed(STATE, part));
            if words.iter().any(is_state) {
                return false;
            }
            filled.extend(paths.chain(folder));
        } else {
            let written = words.windows(2).filter(|pair| pair[0] == ">" && runs("cat envsubst jq sed yq"));
            filled.extend(written.map(|pair| pair[1]).filter(|path| is_inside(path)));
        }
    }
    !filled.is_empty() && prepared.iter().all(|made| filled.iter().any(|path| Path::new(path).starts_with(made)))
}
