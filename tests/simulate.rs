//! `commgraph simulate`, run as a user runs it.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

/// A folder in which `web` calls `db` on another node in three rounds.
fn shop() -> TempDir {
    let folder = TempDir::new().unwrap();
    let trace = "time,source,destination,count\n0,web,db,6\n0.50,web,db,6\n7,web,db,6\n";
    fs::write(folder.path().join("trace.csv"), trace).unwrap();
    fs::write(folder.path().join("placement.csv"), "pod,node\nweb,left\ndb,right\nidle,left\n").unwrap();
    folder
}

fn simulate(folder: &TempDir, arguments: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_commgraph"));
    command.current_dir(folder.path()).arg("simulate").args(arguments.split_whitespace()).output().unwrap()
}

fn summary(folder: &TempDir, arguments: &str) -> Value {
    let output = simulate(folder, &format!("{arguments} -o json"));
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    serde_json::from_slice(&output.stdout).unwrap()
}

fn complaint(folder: &TempDir, arguments: &str) -> String {
    let output = simulate(folder, arguments);
    assert!(!output.status.success() && output.stdout.is_empty());
    String::from_utf8(output.stderr).unwrap()
}

const FILES: &str = "--trace trace.csv --placement placement.csv";

#[test]
fn a_round_is_served_before_its_moves_are_made() {
    let folder = shop();
    let summary = summary(&folder, &format!("{FILES} --algorithm ag --alpha 10 --moves moves.csv"));
    let costs = ["communication", "moves", "total", "neverMoving"].map(|field| summary[field].as_u64());
    assert_eq!(costs, [12, 1, 22, 18].map(Some));
    assert_eq!(fs::read_to_string(folder.path().join("moves.csv")).unwrap(), "time,pod,from,to\n0.50,db,right,left\n");
}

#[test]
fn the_built_in_workload_costs_least_under_the_default_algorithm() {
    let folder = TempDir::new().unwrap();
    let (hedged, ag) = (summary(&folder, ""), summary(&folder, "--algorithm ag"));
    assert_eq!(hedged["algorithm"], "hedged");
    assert!(hedged["total"].as_u64() < ag["total"].as_u64() && ag["total"].as_u64() < ag["neverMoving"].as_u64());
}

#[test]
fn the_table_compares_with_never_moving() {
    let output = simulate(&shop(), "--trace trace.csv --algorithm AG --alpha 3");
    let text = String::from_utf8(output.stdout).unwrap();
    let rows: Vec<Vec<_>> = text.lines().rev().take(2).map(|row| row.split_whitespace().collect()).collect();
    assert_eq!(rows, [["never", "0.0%", "18", "0", "18", "100.0%"], ["ag", "66.7%", "6", "1", "9", "50.0%"]]);
}

#[test]
fn a_node_that_starts_over_its_room_is_a_warning() {
    let output = simulate(&shop(), &format!("{FILES} --capacity 1"));
    assert!(output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("\"left\" starts with 2 pods and has room for 1"));
}

#[test]
fn room_is_not_lost_to_rounding() {
    let folder = shop();
    let pods: String = (0..113).map(|pod| format!("idle-{pod},left\n")).collect();
    fs::write(folder.path().join("placement.csv"), format!("pod,node\nweb,left\ndb,left\nfar,right\n{pods}")).unwrap();
    assert_eq!(summary(&folder, &format!("{FILES} --capacity 100 --epsilon 0.15"))["peakLoad"], 115);
}

#[test]
fn a_refusal_leaves_the_file_of_moves_as_it_was_and_a_result_replaces_it() {
    let (folder, earlier) = (shop(), "an earlier result\n".repeat(9));
    let moves = || fs::read_to_string(folder.path().join("moves.csv")).unwrap();
    fs::write(folder.path().join("moves.csv"), &earlier).unwrap();
    assert!(complaint(&folder, "--algorithm crep --moves moves.csv").contains("crep needs"));
    assert_eq!(moves(), earlier);
    summary(&folder, "--algorithm never --moves moves.csv");
    assert_eq!(moves(), "time,pod,from,to\n");
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let folder = shop();
    fs::write(folder.path().join("short.csv"), "pod,node\nweb,left\n").unwrap();
    let cases = [
        ("--alpha 0.5", "from 1 to"),
        ("--alpha NaN", "from 1 to"),
        ("--epsilon -1", "above 0"),
        ("--capacity 0", "--capacity"),
        ("--algorithm metis", "hedged, ag, never"),
        ("--placement placement.csv", "--trace"),
        ("--trace absent.csv", "absent.csv"),
        ("--trace - --placement -", "cannot both read standard input"),
        ("--trace trace.csv --placement short.csv", "line 2 of the trace names the pod \"db\""),
        ("--trace trace.csv --moves absent/moves.csv", "cannot create absent/moves.csv"),
        ("--trace trace.csv --moves ./trace.csv", "would overwrite"),
    ];
    for (arguments, cause) in cases {
        let complaint = complaint(&folder, arguments);
        assert!(complaint.contains(cause), "{arguments}: {complaint}");
    }
}
