//! Finds the proxy among a pod's containers.

use crate::{
    api::source::{Mesh, Preset},
    traffic::inventory::{Container, PodInfo},
};

/// A pod's proxy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Proxy {
    pub mesh: Mesh,
    /// The port that serves its counters.
    pub port: u16,
}

impl Proxy {
    /// The pod's proxy of the `wanted` kind, or of any. A mesh's own proxy comes before an Envoy behind it.
    pub fn of(pod: &PodInfo, wanted: Option<Mesh>) -> Option<Self> {
        let meshes = [Mesh::Istio, Mesh::Linkerd, Mesh::Envoy].into_iter();
        meshes.filter(|mesh| wanted.is_none_or(|wanted| wanted == *mesh)).find_map(|mesh| {
            pod.containers.iter().any(|container| kind(container) == Some(mesh)).then(|| Self::assumed(pod, mesh))
        })
    }

    /// The proxy that the pod has if it is in `mesh`. Containers share a network, so any may declare the port.
    pub fn assumed(pod: &PodInfo, mesh: Mesh) -> Self {
        let (port_name, usual) = match mesh {
            Mesh::Istio => ("http-envoy-prom", 15090),
            Mesh::Linkerd => ("linkerd-admin", 4191),
            Mesh::Envoy => ("envoy-admin", 9901),
        };
        let mut ports = pod.containers.iter().flat_map(|container| &container.ports);
        Self { mesh, port: ports.find(|(name, _)| name == port_name).map_or(usual, |(_, port)| *port) }
    }

    /// Whose counters it serves.
    pub fn preset(self) -> Preset {
        match self.mesh {
            Mesh::Istio => Preset::Istio,
            Mesh::Linkerd => Preset::Linkerd,
            Mesh::Envoy => Preset::Envoy,
        }
    }
}

fn kind(container: &Container) -> Option<Mesh> {
    // The repository's last part: `envoyproxy/gateway` is a controller, and a tag may say anything.
    let image = container.image.rsplit('/').next().and_then(|last| last.split([':', '@']).next()).unwrap_or_default();
    match container.name.as_str() {
        // ztunnel has the sidecar's name, but counts a whole node's traffic.
        "istio-proxy" => (image != "ztunnel").then_some(Mesh::Istio),
        "linkerd-proxy" => Some(Mesh::Linkerd),
        name => (name == "envoy" || image.contains("envoy")).then_some(Mesh::Envoy),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::traffic::testing::pod;

    fn found(containers: &[(&str, &str)], ports: &[(&str, u16)]) -> Option<(Mesh, u16)> {
        let ports: Vec<_> = ports.iter().map(|(name, port)| ((*name).to_owned(), *port)).collect();
        let container = |(name, image): &(&str, &str)| Container {
            name: (*name).to_owned(),
            image: (*image).to_owned(),
            ports: ports.clone(),
        };
        let info = PodInfo { containers: containers.iter().map(container).collect(), ..pod("shop/pod/a", "a", 1) };
        Proxy::of(&info, None).map(|proxy| (proxy.mesh, proxy.port))
    }

    #[test]
    fn each_mesh_is_found_with_its_port() {
        assert_eq!(found(&[("envoy", "x"), ("istio-proxy", "istio/proxyv2:1")], &[]), Some((Mesh::Istio, 15090)));
        assert_eq!(found(&[("linkerd-proxy", "x")], &[("linkerd-admin", 4192)]), Some((Mesh::Linkerd, 4192)));
        assert_eq!(found(&[("proxy", "envoyproxy/envoy:v1")], &[("http", 80)]), Some((Mesh::Envoy, 9901)));
    }

    #[test]
    fn what_only_resembles_a_sidecar_is_not_scraped() {
        assert_eq!(found(&[("istio-proxy", "istio/ztunnel:1.24")], &[]), None);
        assert_eq!(found(&[("manager", "envoyproxy/gateway:v1"), ("app", "shop:with-envoy")], &[]), None);
    }
}
