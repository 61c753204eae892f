//! Rounds against stand-ins for proxies, which serve whatever text a test gives them.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::{Arc, Mutex},
};

use axum::{
    Router,
    http::{StatusCode, Uri},
    response::{IntoResponse, Redirect},
};
use tokio::net::TcpListener;

use super::*;
use crate::{
    api::comm_graph::Edge,
    traffic::{
        inventory::{Container, PodInfo, ServiceInfo},
        testing::{pod, summary},
    },
};

const HANG: &str = "hang";
const REFUSE: &str = "refuse";
const REDIRECT: &str = "redirect";

struct Shop {
    spec: CommGraphSpec,
    inventory: Inventory,
    collector: Collector,
    /// By pod, and then by path.
    pages: Arc<Mutex<HashMap<(String, String), String>>>,
    last: Observation,
    deadline: Duration,
}

impl Shop {
    fn new() -> Self {
        #[allow(deprecated)]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let (inventory, pages, last) = Default::default();
        let (spec, deadline) = (CommGraphSpec::with_alpha(10.0), Duration::from_secs(30));
        Self { spec, inventory, collector: Collector::new(false), pages, last, deadline }
    }

    /// Adds a pod, named `<workload>-…`, with a container of that name and a server for its counters.
    async fn add(&mut self, name: &'static str, host: u8, container: &str) -> &mut PodInfo {
        let info = pod(&format!("shop/deployment/{}", name.split('-').next().unwrap()), name, host);
        let ip: IpAddr = info.addresses[0];
        let listener = TcpListener::bind(SocketAddr::new(ip, 0)).await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let pages = self.pages.clone();
        let serve = async move |uri: Uri| {
            let page = pages.lock().unwrap().get(&(name.to_owned(), uri.path().to_owned())).cloned();
            match page.as_deref() {
                Some(HANG) => std::future::pending().await,
                Some(REDIRECT) => Redirect::temporary("/elsewhere").into_response(),
                Some(REFUSE) => StatusCode::TOO_MANY_REQUESTS.into_response(),
                Some(page) => page.to_owned().into_response(),
                None => StatusCode::NOT_FOUND.into_response(),
            }
        };
        tokio::spawn(axum::serve(listener, Router::new().fallback(serve)).into_future());
        let ports = ["http-envoy-prom", "linkerd-admin", "envoy-admin"].map(|name| (name.to_owned(), port)).into();
        let containers = [Container { name: container.to_owned(), image: "proxy".to_owned(), ports }].into();
        self.inventory.pods.push(PodInfo { containers, ..info });
        self.inventory.pods.last_mut().unwrap()
    }

    fn serve_at(&self, pod: &str, path: &str, page: &str) {
        self.pages.lock().unwrap().insert((pod.to_owned(), path.to_owned()), page.to_owned());
    }

    fn serve(&self, pod: &str, page: &str) {
        self.serve_at(pod, "/stats/prometheus", page);
    }

    async fn round(&mut self) -> String {
        let access = Access::without_cluster().unwrap();
        self.last = self.collector.collect(&self.spec, &Arc::new(self.inventory.clone()), &access, self.deadline).await;
        summary(&self.last.flows)
    }

    fn unknown(&self) -> Vec<&str> {
        self.last.unknown.iter().map(|workload| &*workload.name).collect()
    }
}

fn envoy(cluster: &str, host: u8, count: u32) -> String {
    let labels = format!(r#"envoy_cluster_name="{cluster}",envoy_endpoint_address="127.9.0.{host}:80""#);
    format!("envoy_cluster_endpoint_rq_total{{{labels}}} {count}\n")
}

fn istio(reporter: &str, from: &str, to: &str, count: u32) -> String {
    let ends = format!(
        r#"source_workload="{from}",source_workload_namespace="shop",destination_workload="{to}",destination_workload_namespace="shop""#
    );
    format!("istio_requests_total{{reporter=\"{reporter}\",{ends}}} {count}\n")
}

async fn web_and_db() -> Shop {
    let mut shop = Shop::new();
    shop.add("web-1", 1, "envoy").await;
    shop.add("db-1", 2, "app").await;
    shop
}

#[tokio::test]
async fn each_series_is_counted_once_through_resets_restarts_and_failures() {
    let mut shop = web_and_db().await;
    let page = |a, b, uptime| format!("{}{}envoy_server_uptime{{}} {uptime}\n", envoy("a", 2, a), envoy("b", 2, b));
    for (page, expected, is_stale) in [
        (page(100, 50, 60), "", false),
        (page(110, 55, 70), "web-1>db-1=15", false),
        (page(120, 2, 80), "web-1>db-1=12", false),
        ("<html>".to_owned(), "", true),
        (page(150, 2, 100), "web-1>db-1=30", false),
        (page(200, 3, 5), "web-1>db-1=203", false),
    ] {
        shop.serve("web-1", &page);
        assert_eq!(shop.round().await, expected, "{page}");
        assert_eq!(shop.last.stale.is_some(), is_stale, "{page}");
    }
    assert_eq!(shop.last.sources[0].coverage_percent, Some(50.0));
}

#[tokio::test]
async fn a_new_pod_counts_from_zero_and_an_old_one_from_its_first_scrape() {
    let mut shop = web_and_db().await;
    shop.serve("web-1", &envoy("db", 2, 100));
    shop.round().await;
    assert!(shop.last.baseline);
    shop.add("web-new", 3, "envoy").await.created = Timestamp::now();
    shop.add("web-old", 4, "envoy").await;
    shop.serve("web-new", &envoy("db", 2, 7));
    shop.serve("web-old", &envoy("db", 2, 9000));
    assert_eq!(shop.round().await, "web-new>db-1=7");
    assert!(!shop.last.baseline);
    assert_eq!(shop.unknown(), ["db", "web"]);
    assert!(shop.last.sources[0].message.contains("for the first time, such as shop/web-old"));
    shop.round().await;
    assert_eq!(shop.unknown(), [""; 0]);
}

#[tokio::test]
async fn traffic_follows_an_address_that_changes_hands_or_is_not_yet_known() {
    let mut shop = web_and_db().await;
    shop.serve("web-1", &envoy("db", 2, 100));
    shop.round().await;
    shop.inventory.pods.pop();
    shop.add("cache-1", 2, "app").await.created = Timestamp::now();
    shop.serve("web-1", &[envoy("db", 2, 104), envoy("cache", 2, 9), envoy("cache", 3, 5)].concat());
    assert_eq!(shop.round().await, "web-1>cache-1=9 web-1>db-1=4");
    assert_eq!(shop.last.sources[0].unresolved_names, ["127.9.0.3"]);
    shop.add("cache-2", 3, "app").await;
    assert_eq!(shop.round().await, "web-1>cache-2=5");
}

fn clusters(stat: &str) -> String {
    let host = r#""address":{"socket_address":{"address":"127.9.0.2","port_value":80}}"#;
    format!(
        r#"{{"cluster_statuses":[{{"host_statuses":[{{"address":{{"pipe":{{}}}}}},{{{host},"stats":[{stat}]}}]}}]}}"#
    )
}

#[tokio::test]
async fn an_envoy_with_no_per_endpoint_statistics_is_read_from_its_clusters() {
    let mut shop = web_and_db().await;
    shop.serve("web-1", "");
    shop.serve_at("web-1", "/clusters", &clusters(r#"{"name":"rq_total"}"#));
    shop.round().await;
    shop.serve_at("web-1", "/clusters", &clusters(r#"{"name":"rq_total","value":"42"}"#));
    assert_eq!(shop.round().await, "web-1>db-1=42");
}

#[tokio::test]
async fn a_list_of_clusters_that_is_refused_for_a_while_is_not_counted_from_zero() {
    let mut shop = web_and_db().await;
    shop.serve("web-1", "");
    for (total, expected) in
        [(None, ""), (Some(9000), ""), (Some(9010), "web-1>db-1=10"), (None, ""), (Some(9030), "web-1>db-1=20")]
    {
        let page = total.map(|total| clusters(&format!(r#"{{"name":"rq_total","value":"{total}"}}"#)));
        shop.serve_at("web-1", "/clusters", page.as_deref().unwrap_or(REFUSE));
        assert_eq!(shop.round().await, expected, "{total:?}");
        assert!(shop.last.baseline || total != Some(9000), "a first count was taken for no traffic");
    }
}

#[tokio::test]
async fn the_callee_counts_only_what_no_caller_does_even_while_the_caller_is_unread() {
    let mut shop = Shop::new();
    shop.add("web-1", 1, "istio-proxy").await;
    shop.add("db-1", 2, "istio-proxy").await;
    shop.add("gateway-1", 3, "istio-proxy").await.selected = false;
    shop.serve("gateway-1", &istio("source", "gateway", "db", 0));
    let inbound = |count| istio("destination", "web", "db", count) + &istio("destination", "gateway", "db", count / 10);
    for (web, db, expected) in [
        ("envoy_server_live 1\n".to_owned(), inbound(0), ""),
        ("envoy_server_live 1\n".to_owned(), inbound(10), "gateway>db-1=1"),
        (istio("source", "web", "db", 20), inbound(20), "web-1>db=20 gateway>db-1=1"),
        (REDIRECT.to_owned(), inbound(30), "gateway>db-1=1"),
        (istio("source", "web", "db", 40), inbound(40), "web-1>db=20 gateway>db-1=1"),
    ] {
        shop.serve("web-1", &web);
        shop.serve_at("web-1", "/elsewhere", &istio("source", "web", "db", 999));
        shop.serve("db-1", &db);
        assert_eq!(shop.round().await, expected, "{web}");
    }
}

#[tokio::test]
async fn one_unread_pod_holds_its_own_edges_and_many_hold_everything() {
    let mut shop = web_and_db().await;
    for (name, host) in [("a-1", 3), ("b-1", 4), ("c-1", 5), ("d-1", 6), ("e-1", 7)] {
        shop.add(name, host, "envoy").await;
        shop.serve(name, &envoy("web", 1, 1));
    }
    shop.add("starting-1", 8, "envoy").await.serving = false;
    shop.serve("web-1", &envoy("db", 2, 1));
    shop.round().await;
    assert_eq!((shop.unknown(), &*shop.last.sources[0].message), (vec![], ""));

    shop.serve("web-1", "envoy_cluster_endpoint_rq_total{} NaN");
    shop.round().await;
    assert_eq!((shop.unknown(), &shop.last.stale), (vec!["db", "web"], &None));

    shop.deadline = Duration::from_secs(2);
    shop.serve("a-1", HANG);
    shop.round().await;
    let cause = shop.last.stale.unwrap();
    assert!(cause.contains("sidecars could not be read, such as shop/a-1") && cause.contains("in time"), "{cause}");
}

#[tokio::test]
async fn linkerd_bytes_are_the_proxy_s_own_leg_in_both_directions() {
    let mut shop = Shop::new();
    shop.add("web-1", 1, "linkerd-proxy").await;
    shop.add("db-1", 2, "app").await;
    let page = |count: u32| {
        let series = |name, peer| format!("{name}{{direction=\"outbound\",{peer}target_ip=\"127.9.0.2\"}} {count}\n");
        let bytes = ["tcp_read_bytes_total", "tcp_write_bytes_total"];
        let legs = bytes.map(|name| series(name, "peer=\"dst\",") + &series(name, "peer=\"src\","));
        legs.concat() + &series("request_total", "")
    };
    let mut gains = Vec::new();
    for (metric, count) in [(Metric::Requests, 1), (Metric::Requests, 4), (Metric::Bytes, 10), (Metric::Bytes, 15)] {
        shop.spec.metric = metric;
        shop.serve_at("web-1", "/metrics", &page(count));
        gains.push(shop.round().await);
    }
    assert_eq!(gains, ["", "web-1>db-1=3", "", "web-1>db-1=10"]);
}

#[tokio::test]
async fn linkerd_s_bytes_count_only_for_an_edge_with_no_requests() {
    let mut shop = Shop::new();
    shop.add("web-1", 1, "linkerd-proxy").await;
    shop.add("db-1", 2, "app").await;
    shop.add("cart-1", 3, "app").await;
    for (times, expected) in [(1, ""), (2, "web-1>cart-1=7 web-1>db-1=30")] {
        let series = |(name, host, count): (&str, u8, u32)| {
            format!("{name}{{direction=\"outbound\",target_ip=\"127.9.0.{host}\"}} {}\n", times * count)
        };
        let (read, written) = ("tcp_read_bytes_total", "tcp_write_bytes_total");
        let page = [(read, 2, 20_480), (written, 2, 10_240), (read, 3, 999_999), ("request_total", 3, 7)];
        shop.serve_at("web-1", "/metrics", &page.map(series).concat());
        assert_eq!(shop.round().await, expected);
    }
}

#[tokio::test]
async fn istio_s_tcp_to_a_callee_with_no_sidecar_is_counted_and_what_leaves_the_cluster_is_reported() {
    let mut shop = Shop::new();
    shop.add("web-1", 1, "istio-proxy").await;
    let workloads = vec![shop.add("db-1", 2, "app").await.workload.clone()];
    let (name, (addresses, members)) = ("shop/service/sql".parse().unwrap(), Default::default());
    shop.inventory.services.push(ServiceInfo { name, addresses, workloads, members });
    for (times, expected) in [(1, ""), (2, "web-1>db=75")] {
        let series = |(name, host, count): (&str, &str, u32)| {
            let line = istio("source", "web", "unknown", times * count).replace("requests", name);
            line.replace('}', &format!(",destination_service=\"{host}\"}}"))
        };
        let sql = "sql.shop.svc.cluster.local";
        let tcp = [("tcp_sent_bytes", sql, 51_200), ("tcp_received_bytes", sql, 20_480)];
        let http = [("requests", sql, 5), ("requests", "pay.example.com", 25)];
        shop.serve("web-1", &[tcp.map(series), http.map(series)].concat().concat());
        assert_eq!(shop.round().await, expected);
    }
    assert_eq!(
        shop.last.sources[0].left_out.as_ref().unwrap().message,
        "left out 25 of the 100 requests that were read (25%): 25% go to hosts outside the cluster, such as \
         pay.example.com"
    );
}

#[tokio::test]
async fn pods_with_no_sidecar_are_not_taken_for_silent_ones() {
    let mut shop = Shop::new();
    shop.add("web-1", 1, "app").await;
    shop.round().await;
    assert!(shop.last.stale.unwrap().contains("name a Prometheus"));
}

#[tokio::test]
async fn a_resumed_graph_does_not_count_its_edges_again() {
    let mut shop = web_and_db().await;
    shop.collector = Collector::new(true);
    let [from, to] = [0, 1].map(|pod| shop.inventory.pods[pod].workload.clone());
    shop.spec.edges = vec![Edge { from, to, count: 100 }];
    assert_eq!((shop.round().await, shop.last.baseline), (String::new(), true));
    assert_eq!((shop.round().await, shop.last.baseline, &shop.last.stale), (String::new(), false, &None));
    shop.spec.edges[0].count = 130;
    assert_eq!(shop.round().await, "web>db=30");
}

#[tokio::test]
async fn a_round_can_run_on_any_thread() {
    let mut shop = web_and_db().await;
    shop.serve("web-1", &envoy("db", 2, 1));
    assert_eq!(tokio::spawn(async move { shop.round().await }).await.unwrap(), "");
}

#[tokio::test]
async fn a_stream_counts_its_messages_and_a_unary_call_counts_once() {
    let mut shop = Shop::new();
    shop.add("web-1", 1, "istio-proxy").await;
    shop.add("db-1", 2, "app").await;
    for (totals, expected) in [([1, 1, 1], ""), ([11, 11, 11], "web-1>db=10"), ([11, 14, 911], "web-1>db=900")] {
        let counters = ["requests", "request_messages", "response_messages"].into_iter().zip(totals);
        let page: String =
            counters.map(|(name, total)| istio("source", "web", "db", total).replace("requests", name)).collect();
        shop.serve("web-1", &page);
        assert_eq!(shop.round().await, expected);
    }
}

#[tokio::test]
async fn calls_to_a_stateful_set_go_to_the_members_that_count_them() {
    let mut shop = Shop::new();
    shop.add("web-1", 1, "istio-proxy").await;
    for (name, host) in [("db-0", 2), ("db-1", 3)] {
        let member = shop.add(name, host, "istio-proxy").await;
        (member.workload, member.is_member) = ("shop/statefulset/db".parse().unwrap(), true);
    }
    for (times, expected) in [(1, ""), (2, "web>db-0=30 web>db-1=10 db-0>db-1=5")] {
        let series = |reporter, from, count: u32| istio(reporter, from, "db", times * count);
        shop.serve("web-1", &series("source", "web", 40));
        shop.serve("db-0", &(series("destination", "web", 30) + &series("source", "db", 5)));
        shop.serve("db-1", &(series("destination", "web", 10) + &series("destination", "db", 5)));
        assert_eq!(shop.round().await, expected);
    }
}

#[tokio::test]
async fn linkerd_s_calls_to_a_linked_cluster_are_not_credited_to_the_local_workload() {
    let mut shop = Shop::new();
    shop.add("web-1", 1, "linkerd-proxy").await;
    shop.add("db-x2x7q", 2, "app").await;
    for (count, expected) in [(1, ""), (8, "web-1>db-x2x7q=7")] {
        let series = |(pod, address)| {
            let callee = format!(r#"dst_namespace="shop",dst_deployment="db",dst_pod="{pod}",target_ip="{address}""#);
            format!("request_total{{direction=\"outbound\",{callee}}} {count}\n")
        };
        shop.serve_at(
            "web-1",
            "/metrics",
            &[("db-x2x7q", "127.9.0.2"), ("db-bcdfg", "127.10.0.2")].map(series).concat(),
        );
        assert_eq!(shop.round().await, expected);
    }
    assert_eq!(shop.last.sources[0].unresolved_names, ["shop/pod/db-bcdfg"]);
}

#[tokio::test]
async fn a_round_far_above_the_others_is_neither_learnt_nor_acted_on() {
    let mut shop = web_and_db().await;
    for (total, is_doubted) in [(0, false), (10, false), (20, false), (30, false), (9000, true), (18_000, false)] {
        shop.serve("web-1", &envoy("db", 2, total));
        shop.round().await;
        let says_so = shop.last.stale.as_ref().is_some_and(|cause| cause.contains("897 times the most seen before"));
        assert_eq!((says_so, shop.last.baseline), (is_doubted, is_doubted || total == 0), "{total}");
    }
}
