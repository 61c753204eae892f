//! Files as people save them give the clean file's result, or an error with the file, the line and the cause.
#![cfg(test)]

mod common;

use std::{fs, io::Write, process::Output};

use flate2::{Compression, write::GzEncoder};
use serde_json::Value;

const SHOP: &str = include_str!("fixtures/inputs/shop.yaml");
const TRACE: &str = "time,source,destination,count\n0,a,b,1200\n0,c,d,30\n60,a,b,15000\n60,b,c,1\n120,a,b,700\n";
const PLACEMENT: &str = "pod,node\na,n1\nb,n2\nc,n1\nd,n2\n";

/// Runs the command in a new folder that has `files`. The one named `stdin`, if any, is its standard input.
fn run(arguments: &str, files: &[(&str, &[u8])]) -> Output {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in [("stdin", &b""[..])].iter().chain(files) {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    let stdin = fs::File::open(folder.path().join("stdin")).unwrap();
    common::command(&format!("{arguments} -o json")).current_dir(&folder).stdin(stdin).output().unwrap()
}

fn result(output: &Output) -> Value {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn error(output: &Output) -> String {
    assert_eq!(output.status.code(), Some(1));
    String::from_utf8_lossy(&output.stderr).into_owned()
}

fn simulate(trace: &[u8], placement: &[u8]) -> Output {
    let arguments = "simulate --trace t.csv --placement p.csv --capacity 2 --epsilon 0.5 --alpha 100 --algorithm ag";
    run(arguments, &[("t.csv", trace), ("p.csv", placement)])
}

/// The same text, as other programs write it.
fn encodings(text: &str) -> [Vec<u8>; 3] {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let mut gzip = GzEncoder::new(Vec::new(), Compression::fast());
    gzip.write_all(text.as_bytes()).unwrap();
    [windows.encode_utf16().flat_map(u16::to_le_bytes).collect(), windows.into_bytes(), gzip.finish().unwrap()]
}

/// The same table, with a title, tabs, a blank row, and its rows and columns reversed.
fn rearranged(table: &str) -> String {
    let mut rows: Vec<_> = table.lines().map(|row| row.rsplit(',').collect::<Vec<_>>().join("\t")).collect();
    let header = rows.remove(0).to_uppercase();
    rows.reverse();
    format!("Export of Monday\n\n{header}\n\t\n{}", rows.join("\n"))
}

#[test]
fn a_spreadsheet_s_trace_and_placement_cost_the_same() {
    let costs = |output| ["communication", "moves", "total"].map(|key| result(&output)[key].as_f64().unwrap());
    let clean = costs(simulate(TRACE.as_bytes(), PLACEMENT.as_bytes()));
    assert!(clean[1] > 0.0 && clean[2] < 16_931.0, "{clean:?}");
    let dated = TRACE.replace("\n0,", "\n2025-03-01T10:00:00Z,").replace("\n60,", "\n2025-03-01 11:01:00+01:00,");
    let dated = dated.replace("\n120,", "\n2025-03-01T05:02:00-05:00,").replace(',', ";");
    for (trace, placement) in [(rearranged(TRACE), rearranged(PLACEMENT)), (dated, PLACEMENT.replace(',', " , "))] {
        for (trace, placement) in encodings(&trace).iter().zip(encodings(&placement)) {
            assert_eq!(costs(simulate(trace, &placement)), clean);
        }
    }
}

#[test]
fn an_ambiguous_cell_is_named_with_its_file_and_line() {
    let message = error(&simulate(TRACE.replace("15000", "\"15,000\"").as_bytes(), PLACEMENT.as_bytes()));
    assert!(message.contains("t.csv: line 4: the count \"15,000\" is ambiguous"), "{message}");
}

#[test]
fn manifests_give_one_plan_however_they_arrive() {
    let clean = result(&run("plan -f shop.yaml", &[("shop.yaml", SHOP.as_bytes())]));
    assert_eq!(clean["moves"][0]["pod"], "shop/web-1");
    for bytes in encodings(SHOP) {
        assert_eq!(result(&run("plan -f -", &[("stdin", &bytes)])), clean);
    }
    let (first, rest) = SHOP.split_once("---\n").unwrap();
    let other = r#"{"apiVersion": "example.com/v1", "kind": "Widget", "spec": [1]}"#;
    let files =
        [("all/a.yaml", first.as_bytes()), ("all/more/b.yml", rest.as_bytes()), ("all/c.json", other.as_bytes())];
    assert_eq!(result(&run("plan -f all", &files)), clean);
    assert_eq!(result(&run("plan -f all/more/b.yml -f all/a.yaml", &files)), clean);
}

#[test]
fn every_spelling_of_a_quantity_fits_to_the_millicore() {
    for (cpu, moves) in [("0.4", 1), ("4e-1", 1), ("\"400000u\"", 1), (".401", 0), ("0.4001", 0), ("401m", 0)] {
        let plan = result(&run("plan -f -", &[("stdin", SHOP.replace("400m", cpu).as_bytes())]));
        assert_eq!(plan["moves"].as_array().unwrap().len(), moves, "{cpu}");
    }
}

#[test]
fn an_absent_kind_comes_with_the_command_that_gives_it() {
    let output = run("plan -f -", &[("stdin", SHOP.as_bytes())]);
    assert!(output.status.success() && String::from_utf8_lossy(&output.stderr).contains("kubectl get services"));
    let no_nodes = SHOP.replace("kind: Node\n", "kind: Widget\n");
    assert!(error(&run("plan -f -", &[("stdin", no_nodes.as_bytes())])).contains("kubectl get nodes"));
}

#[test]
fn what_release_0_2_0_recorded_opens_whole() {
    let trace = include_bytes!("fixtures/stored/0.2.0/trace.csv");
    let placement = include_bytes!("fixtures/stored/0.2.0/placement.csv");
    let arguments = "simulate --trace t.csv --placement p.csv --alpha 100 --algorithm never";
    let replayed = result(&run(arguments, &[("t.csv", trace), ("p.csv", placement)]));
    // No two of its pods share a node, so all of the traffic that `record` said it wrote is remote.
    assert_eq!([&replayed["communication"], &replayed["rounds"], &replayed["pods"]], [377, 5, 3]);
}
