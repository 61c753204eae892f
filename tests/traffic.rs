//! `plan` counts the traffic that is there, between the pods that it is between, and says what it leaves out.
#![cfg(test)]

mod common;

use std::fs;

use common::Outcome;
use serde_json::{Value, json};

/// `web-1` is on node-1 and can move. `db-1` is on node-2.
const SHOP: &str = include_str!("fixtures/inputs/shop.yaml");

/// Three pods that a `kind` owns: the primary on node-2, and two standbys beside `web-1`.
fn database(version: &str, kind: &str) -> Value {
    let pod = |(name, node, role)| {
        let owner = json!({ "apiVersion": version, "kind": kind, "name": "sql", "uid": "sql", "controller": true });
        let labels = json!({ "app": "sql", "role": role });
        json!({
            "apiVersion": "v1", "kind": "Pod",
            "metadata": { "name": name, "namespace": "shop", "uid": name, "labels": labels, "ownerReferences": [owner] },
            "spec": { "nodeName": node, "containers": [{ "name": "app", "resources": { "requests": { "cpu": "0" } } }] },
            "status": { "phase": "Running", "conditions": [{ "type": "Ready", "status": "True" }] },
        })
    };
    let service = |(name, selector)| {
        let spec = json!({ "selector": selector, "trafficDistribution": "PreferSameNode" });
        json!({ "apiVersion": "v1", "kind": "Service", "metadata": { "name": name, "namespace": "shop" }, "spec": spec })
    };
    let pods = [("sql-1", "node-2", "primary"), ("sql-2", "node-1", "standby"), ("sql-3", "node-1", "standby")];
    let services = [("sql-rw", json!({ "app": "sql", "role": "primary" })), ("sql-any", json!({ "app": "sql" }))];
    pods.map(pod).into_iter().chain(services.map(service)).collect()
}

fn plan(flags: &str, files: &[(&str, String)]) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("shop.yaml"), SHOP).unwrap();
    files.iter().for_each(|(name, content)| fs::write(folder.path().join(name), content).unwrap());
    common::finish(common::command(&format!("plan -o json -f shop.yaml {flags}")).current_dir(&folder), "")
}

/// A reply of `increase()`, with calls from `web`.
fn reply(series: &[(Value, u32)]) -> (&'static str, String) {
    let sample = |(labels, count): &(Value, u32)| {
        let mut metric = json!({ "source_workload": "web", "source_workload_namespace": "shop" });
        json_patch::merge(&mut metric, labels);
        json!({ "metric": metric, "value": [0, count.to_string()] })
    };
    ("reply.json", series.iter().map(sample).collect::<Value>().to_string())
}

#[test]
fn calls_to_a_primary_are_not_spread_over_its_standbys() {
    for (version, kind) in [("example.com/v1", "Cluster"), ("apps/v1", "StatefulSet"), ("apps/v1", "ReplicaSet")] {
        for callee in [
            json!({ "destination_workload": "sql-1" }),
            json!({ "destination_workload": "sql", "destination_service": "sql-rw.shop.svc.cluster.local" }),
            json!({ "destination_workload": "unknown", "destination_service": "sql-rw.shop.svc.cluster.local" }),
            json!({ "destination_workload": "unknown", "destination_service": "sql-1.sql.shop.svc.cluster.local" }),
        ] {
            let files = [("sql.json", database(version, kind).to_string()), reply(&[(callee.clone(), 9000)])];
            let plan = plan("-f sql.json --traffic reply.json", &files).json();
            assert_eq!((&plan["traffic"], &plan["localPercent"]), (&json!(9000), &json!(0.0)), "{kind} {callee}");
        }
    }
}

#[test]
fn a_reply_with_no_metric_name_is_bytes_only_by_its_labels_or_the_user_s_word() {
    let graph = ("bytes.yaml", SHOP.replace("  alpha: 1000", "  alpha: 1000\n  metric: Bytes"));
    let files = |protocol| {
        [graph.clone(), reply(&[(json!({ "destination_workload": "db", "request_protocol": protocol }), 10_240)])]
    };
    let traffic = |flags: &str, protocol| plan(&format!("--traffic reply.json {flags}"), &files(protocol));
    assert!(traffic("-f bytes.yaml", "http").error().contains("--metric requests or --metric bytes"));
    for (flags, protocol, expected) in
        [("--metric bytes", "http", 10_240), ("-f bytes.yaml", "tcp", 10_240), ("", "http", 10_240), ("", "tcp", 10)]
    {
        assert_eq!(traffic(flags, protocol).json()["traffic"], expected, "{flags} {protocol}");
    }
}

#[test]
fn more_than_a_twentieth_that_is_left_out_is_reported_with_each_cause() {
    let to = |name: &str, count| (json!({ "destination_workload": name }), count);
    assert_eq!(plan("--traffic reply.json", &[reply(&[to("db", 950), to("gone", 50)])]).json()["leftOut"], Value::Null);

    let stranger = json!({ "reporter": "destination", "source_workload": "unknown", "destination_workload": "db" });
    let outcome = plan("--traffic reply.json", &[reply(&[to("db", 600), to("gone", 300), (stranger, 100)])]);
    let message = "left out 400 of the 1k requests that were read (40%): 30% have a name that matches no one workload, \
                   such as gone; 10% come from callers that the source cannot name, as it cannot outside a mesh";
    assert_eq!(outcome.json()["leftOut"], json!({ "percent": 40.0, "message": message }));
    assert!(outcome.stderr.contains(message), "{}", outcome.stderr);
}

#[test]
fn what_a_proxy_hands_to_its_own_application_is_no_traffic() {
    let addressed = SHOP.replacen("  phase: Running\n  cond", "  podIP: 127.0.0.2\n  phase: Running\n\n  cond", 1);
    let addressed = addressed.replace("  phase: Running\n  cond", "  podIP: 127.0.0.3\n  phase: Running\n  cond");
    let series =
        |host| format!("envoy_cluster_endpoint_rq_total{{envoy_endpoint_address=\"127.0.0.{host}:80\"}} 700\n");
    let scrape = [1, 2, 3].map(series).concat();
    let files = [("shop.yaml", addressed), ("web-1.txt", scrape.clone()), ("shop_web-1.txt", scrape)];
    let found = plan("--traffic web-1.txt", &files).json();
    assert_eq!(
        [&found["traffic"], &found["localPercent"], &found["leftOut"]],
        [&json!(700), &json!(0.0), &Value::Null]
    );
    assert!(plan("--traffic web-1.txt shop_web-1.txt", &files).error().contains("scrapes of one pod"));
}
