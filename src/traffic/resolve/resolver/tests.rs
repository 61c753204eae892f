use super::*;
use crate::traffic::{
    formats::reading::parse_address,
    inventory::Container,
    testing::{pod, short},
};

fn at(seconds: i64) -> Timestamp {
    Timestamp::from_second(seconds).unwrap()
}

fn found(resolver: &Resolver<'_>, name: &Name, as_of: Option<Timestamp>) -> String {
    let shares =
        resolver.resolve(name, as_of).into_iter().map(|(endpoint, share)| match short(&resolver.end(endpoint)) {
            name if share < 1.0 => format!("{name}*{share}"),
            name => name,
        });
    shares.collect::<Vec<_>>().join(" ")
}

fn named(namespace: &str, workload: &str, pod: &str) -> Name {
    Name { namespace: namespace.into(), workload: workload.into(), pod: pod.into(), ..Name::default() }
}

fn addressed(address: &str) -> Name {
    Name { address: parse_address(address), ..Name::default() }
}

#[test]
fn a_name_resolves_to_a_workload_of_any_kind_unless_it_is_ambiguous() {
    let pods = vec![
        pod("shop/rollout/web", "web-1", 1),
        pod("shop/statefulset/db", "db-0", 2),
        pod("shop/deployment/db", "db-b2c4d-x2x7q", 3),
        PodInfo { selected: false, ..pod("other/deployment/web", "web-2", 4) },
    ];
    let inventory = Inventory { pods, services: Vec::new() };
    let resolver = Resolver::new(&inventory, &[]);
    let kind = |name: &Name| resolver.workload(resolver.resolve(name, None)[0].0.workload).kind.to_string();
    assert_eq!(kind(&named("other", "web", "")), "deployment");
    assert_eq!(kind(&named("", "web", "")), "rollout", "with no namespace, the selected one");
    assert_eq!(kind(&Name { kind: Some(Kind::StatefulSet), ..named("shop", "db", "") }), "statefulset");
    assert_eq!(found(&resolver, &named("shop", "db", ""), None), "");
    assert_eq!(found(&resolver, &named("shop", "db", "db-0"), None), "db-0");
    assert_eq!(found(&resolver, &named("shop", "web", "db-0"), None), "web", "the pod is only the scraped agent");
}

#[test]
fn a_pod_that_was_never_seen_counts_for_the_owner_in_its_name() {
    let inventory = Inventory { pods: vec![pod("shop/deployment/web", "web-1", 1)], services: Vec::new() };
    let resolver = Resolver::new(&inventory, &[]);
    assert_eq!(found(&resolver, &named("shop", "", "web-5d9c7b6f4-x2x7q"), None), "web");
    assert_eq!(found(&resolver, &named("shop", "", "web-admin-0"), None), "");
}

#[test]
fn a_service_is_shared_among_its_workloads_by_their_pods_whether_it_is_named_or_addressed() {
    let mut pods: Vec<_> = (1..4).map(|host| pod("shop/deployment/v1", &format!("v1-{host}"), host)).collect();
    pods.push(pod("shop/deployment/v2", "v2-1", 4));
    let workloads = vec![pods[0].workload.clone(), pods[3].workload.clone()];
    let service = |name: &str, addresses: &[&str]| ServiceInfo {
        name: name.parse().unwrap(),
        addresses: addresses.iter().map(|address| address.parse().unwrap()).collect(),
        workloads: workloads.clone(),
        members: Vec::new(),
    };
    let services = vec![
        service("shop/service/api", &["10.96.0.7", "fd00::7", "127.9.0.4"]),
        service("shop/service/headless", &[]),
    ];
    let inventory = Inventory { pods, services };
    let resolver = Resolver::new(&inventory, &[]);
    for name in
        [named("shop", "api", ""), named("shop", "headless", ""), addressed("10.96.0.7:80"), addressed("[fd00::7]:80")]
    {
        assert_eq!(found(&resolver, &name, None), "v1*0.75 v2*0.25", "{name}");
    }
    assert_eq!(found(&resolver, &addressed("10.96.0.8:80"), None), "");
    assert_eq!(found(&resolver, &addressed("127.9.0.4:80"), None), "v2-1", "a pod that has the address comes first");
}

#[test]
fn a_reused_address_means_the_pod_that_had_it_at_the_time() {
    let pods = vec![PodInfo { created: at(95), ..pod("shop/deployment/b", "new", 1) }];
    let gone = [(pod("shop/deployment/a", "old", 1), at(100)), (pod("shop/deployment/a", "left", 2), at(100))];
    let inventory = Inventory { pods, services: Vec::new() };
    let resolver = Resolver::new(&inventory, &gone);
    assert_eq!(found(&resolver, &addressed("127.9.0.1:80"), Some(at(90))), "old");
    assert_eq!(found(&resolver, &addressed("127.9.0.1:80"), Some(at(100))), "new");
    assert_eq!(found(&resolver, &addressed("[::ffff:127.9.0.1]:80"), None), "new");
    assert_eq!(found(&resolver, &addressed("127.9.0.2"), None), "left");
}

#[test]
fn pods_on_the_host_network_are_told_apart_by_port() {
    let on_host = |name: &str, port| PodInfo {
        host_network: true,
        containers: [Container { name: "app".into(), image: "app".into(), ports: vec![(String::new(), port)] }].into(),
        ..pod(&format!("shop/daemonset/{name}"), name, 1)
    };
    let inventory = Inventory { pods: vec![on_host("dns", 53), on_host("cache", 6379)], services: Vec::new() };
    let resolver = Resolver::new(&inventory, &[]);
    assert_eq!(found(&resolver, &addressed("127.9.0.1:6379"), None), "cache");
    assert_eq!(found(&resolver, &addressed("127.9.0.1:22"), None), "");
}

#[test]
fn a_pod_that_may_be_in_a_linked_cluster_is_ours_only_by_its_own_name_and_address() {
    let pods = vec![pod("shop/deployment/web", "web-x2x7q", 1), pod("shop/statefulset/db", "db-0", 2)];
    let inventory = Inventory { pods, services: Vec::new() };
    let resolver = Resolver::new(&inventory, &[]);
    for (workload, pod, address, expected) in [
        ("web", "web-x2x7q", "127.9.0.1", "web-x2x7q"),
        ("web", "web-bcdfg", "127.10.0.1", ""),
        ("db", "db-0", "127.9.0.2", "db-0"),
        ("db", "db-0", "127.10.0.2", ""),
    ] {
        let name = Name { may_be_remote: true, address: parse_address(address), ..named("shop", workload, pod) };
        assert_eq!(found(&resolver, &name, None), expected, "{pod} at {address}");
    }
}
