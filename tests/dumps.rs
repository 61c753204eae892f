//! Dumps, support bundles and saved traffic give the plan that the plain manifests give.
#![cfg(test)]

mod common;

use std::fs;

use common::Outcome;
use flate2::{Compression, write::GzEncoder};
use serde::Deserialize;
use serde_json::{Value, json};

const SHOP: &str = include_str!("fixtures/inputs/shop.yaml");
const LOG: &[u8] = b"==== START logs for container app of pod shop/web-1 ====\n{\"kind\": \"Pod\n---\n\xff\r50%\
                     ==== END logs for container app of pod shop/web-1 ====\n";

type Files = Vec<(String, Vec<u8>)>;

fn file(name: &str, content: impl Into<Vec<u8>>) -> (String, Vec<u8>) {
    (name.to_owned(), content.into())
}

/// Runs the command in a new folder that has `files` and `shop.yaml`, and checks that it leaves no other.
fn run(arguments: &str, files: &[(String, Vec<u8>)]) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files.iter().chain([&file("shop.yaml", SHOP)]) {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    let entries = || fs::read_dir(&folder).unwrap().count();
    let before = entries();
    let outcome = common::finish(common::command(arguments).current_dir(&folder).env("TMPDIR", folder.path()), "");
    assert_eq!(entries(), before);
    outcome
}

fn plan(arguments: &str, files: &[(String, Vec<u8>)]) -> Value {
    run(&format!("plan -o json {arguments}"), files).json()
}

/// The shop as the API server lists it, with no kind in the items.
fn lists() -> Vec<Value> {
    let list = |document| {
        let mut item = Value::deserialize(document).unwrap();
        let [version, kind] = ["apiVersion", "kind"].map(|key| item.as_object_mut().unwrap().remove(key).unwrap());
        json!({ "apiVersion": version, "kind": format!("{}List", kind.as_str().unwrap()), "items": [item] })
    };
    serde_yaml::Deserializer::from_str(SHOP).map(list).collect()
}

fn as_json(list: &Value) -> String {
    format!("{list:#}\n")
}

fn as_yaml(list: &Value) -> String {
    format!("---\n{}", serde_yaml::to_string(list).unwrap())
}

fn tar_gz(files: &Files) -> Vec<u8> {
    let mut builder = tar::Builder::new(GzEncoder::new(Vec::new(), Compression::fast()));
    for (name, content) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(content.len() as u64);
        builder.append_data(&mut header, name, &content[..]).unwrap();
    }
    builder.into_inner().unwrap().finish().unwrap()
}

/// Each layout has four files that are not manifests.
fn layouts() -> [Files; 4] {
    let layout = |path: &str, print: fn(&Value) -> String, others: [(&str, &[u8]); 4]| {
        let manifests = lists().into_iter().enumerate();
        let manifests =
            manifests.map(|(at, list)| file(&format!("all/{}", path.replace('*', &at.to_string())), print(&list)));
        manifests.chain(others.map(|(name, content)| file(&format!("all/{name}"), content))).collect()
    };
    let logs = ["a/logs.txt", "b/logs.txt", "c/logs.txt", "d/logs.txt"].map(|name| (name, LOG));
    let bundle: [(_, &[u8]); 4] = [
        ("cluster-resources/pods-errors.json", br#"{"vault": "pods is forbidden"}"#),
        ("cluster-resources/resources.json", br#"[{"kind": "APIResourceList", "resources": [{"kind": "Pod"}]}]"#),
        (
            "cluster-resources/custom-resources/pools/shop.yaml",
            b"- apiVersion: a.io/v1\n  kind: Pool\n  ip: ***HIDDEN***",
        ),
        ("analysis.json", b"null"),
    ];
    let must_gather: [(_, &[u8]); 4] = [
        ("timestamp", b"2025-03-01 10:00:00"),
        ("event-filter.html", b"<html>kind: Pod"),
        ("image/etcd_info/member_list.json", b"Error: {context deadline exceeded"),
        ("image/monitoring/rules.json", b""),
    ];
    let bug_report: [(_, &[u8]); 4] = [
        ("versions", b"client version: 1.27.0\n"),
        ("cluster/events", b"LAST SEEN   TYPE   REASON\n"),
        ("proxies/shop/web-1/config_dump?include_eds", br#"{"configs": [{"kind": "Pod"}]}"#),
        ("proxies/shop/web-1/istio-proxy.log", LOG),
    ];
    [
        layout("shop/*.json", as_json, logs),
        layout("cluster-resources/*/shop.json", as_json, bundle),
        layout("image/namespaces/shop/core/*.yaml", as_yaml, must_gather),
        layout("cluster/k8s-resources-*", as_yaml, bug_report),
    ]
}

#[test]
fn a_dump_with_logs_in_it_gives_the_same_plan() {
    let clean = plan("-f shop.yaml", &[]);
    assert_eq!(clean["moves"][0]["pod"], "shop/web-1");
    for print in [as_json, as_yaml] {
        let dump: Vec<u8> = lists().iter().flat_map(|list| [print(list).as_bytes(), LOG].concat()).collect();
        let windows = format!("\u{feff}{}", String::from_utf8_lossy(&dump).replace('\n', "\r\n"));
        for bytes in [dump.clone(), windows.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
            assert_eq!(plan("-f dump", &[file("dump", bytes)]), clean);
        }
        assert!(run("plan -f dump", &[file("dump", &dump[..dump.len() - 20])]).error().contains("cut short"));
    }
}

#[test]
fn a_folder_or_its_archive_gives_the_same_plan_and_counts_the_other_files() {
    let clean = plan("-f shop.yaml", &[]);
    for mut files in layouts() {
        files.push(file("all/._pods.json", b"\0\x05apiVersion"));
        for outcome in [run("plan -o json -f all", &files), run("plan -o json -f a", &[file("a", tar_gz(&files))])] {
            assert_eq!(outcome.json(), clean);
            assert!(outcome.stderr.contains("passed over 4 files"), "{}", outcome.stderr);
            assert_eq!(outcome.stderr.contains("1 empty JSON"), files.iter().any(|(_, content)| content.is_empty()));
        }
    }
}

#[test]
fn a_damaged_manifest_among_other_files_is_an_error_with_its_name() {
    for mut files in layouts() {
        let half = files[0].1.len() / 2;
        files[0].1.truncate(half);
        for outcome in [run("plan -f all", &files), run("plan -f a.tgz", &[file("a.tgz", tar_gz(&files))])] {
            assert!(outcome.error().contains(&files[0].0), "{}", outcome.stderr);
        }
    }
}

fn reply() -> (String, Vec<u8>) {
    let series = |cluster: &str, pod: &str, value: &str| {
        let metric = json!({ "source_workload": "web", "destination_workload": "db", "cluster": cluster, "pod": pod });
        json!({ "metric": metric, "value": [0, value] })
    };
    file("reply.json", json!([series("prod", "web-1", "5000"), series("staging", "web-2", "70000")]).to_string())
}

#[test]
fn saved_traffic_replaces_the_graph_s_own_and_is_of_our_cluster_alone() {
    for (flags, traffic) in [("", 5000), ("--window 10m", 30_000), ("--match cluster=staging --preset istio", 70_000)] {
        let plan = plan(&format!("-f shop.yaml --traffic reply.json {flags}"), &[reply()]);
        assert_eq!((&plan["traffic"], &plan["moves"][0]["pod"]), (&json!(traffic), &json!("shop/web-1")), "{flags}");
    }
}

#[test]
fn a_scrape_that_names_no_caller_is_of_the_pod_in_its_file_s_name() {
    let series =
        |pod: &str| format!("request_total{{direction=\"outbound\",dst_namespace=\"shop\",dst_pod=\"{pod}\"}} 4000\n");
    let scrape = series("db-1") + &series("db-bcdfg");
    for name in ["web-1.txt", "shop_web-1.txt"] {
        let outcome = run(&format!("plan -o json -f shop.yaml --traffic {name}"), &[file(name, &*scrape)]);
        assert_eq!(outcome.json()["traffic"], 4000);
        assert!(outcome.stderr.contains("such as shop/pod/db-bcdfg"), "{}", outcome.stderr);
    }
    assert!(
        run("plan -f shop.yaml --traffic s.txt", &[file("s.txt", scrape)]).error().contains("name the file POD.txt")
    );
}

#[test]
fn explain_and_report_take_the_arguments_of_plan() {
    let [mut files, ..] = layouts();
    files.extend([reply(), file("web/notes.txt", "")]);
    for arguments in [
        "replicaset/web -f all shop.yaml --traffic reply.json",
        "--traffic reply.json -f all shop.yaml replicaset/web",
        "-f all replicaset/web -f shop.yaml",
        "-f all --traffic reply.json replicaset/web",
        "-f shop.yaml web",
    ] {
        assert!(run(&format!("explain {arguments}"), &files).text().contains("node-2"), "{arguments}");
    }
    assert!(run("explain -f all shop.yaml", &files).error().contains("<SUBJECT>"));
    assert!(run("report --out - -f all shop.yaml --traffic reply.json", &files).text().contains("web-1"));
}
