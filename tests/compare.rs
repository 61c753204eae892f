//! `simulate` with the papers' algorithms, `--compare` and the adversaries, through the binary.

mod common;

use std::collections::BTreeMap;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde_json::Value;
use tempfile::TempDir;

/// A directory of input files, in which `simulate` runs.
struct Files(TempDir);

impl Files {
    /// `rounds` rounds of one count each among `pods` pods, most of them between partners that change now and then.
    fn with_trace(seed: u64, pods: u32, rounds: u32, most: u32) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut trace = "time,source,destination,count\n".to_owned();
        (0..pods).for_each(|pod| trace += &format!("0,p{pod},p{pod},0\n"));
        for time in 0..rounds {
            let pod = random.random_range(0..pods);
            let partner =
                if random.random_bool(0.8) { pod ^ (1 + time / 60 % 3) } else { random.random_range(0..pods) };
            trace += &format!("{time},p{pod},p{},{}\n", partner % pods, random.random_range(1..=most));
        }
        Self(TempDir::new().expect("a temporary directory")).with("trace.csv", &trace)
    }

    fn with(self, name: &str, content: &str) -> Self {
        std::fs::write(self.0.path().join(name), content).expect("the directory is writable");
        self
    }

    fn simulate(&self, flags: &str) -> common::Outcome {
        common::finish(common::command(&format!("simulate {flags}")).current_dir(self.0.path()), "")
    }

    fn json(&self, flags: &str) -> Value {
        self.simulate(&format!("{flags} -o json")).json()
    }

    /// The rows of `--compare`, by algorithm.
    fn compare(&self, flags: &str) -> BTreeMap<String, Value> {
        let comparison = self.json(&format!("--compare {flags}"));
        let rows = comparison["algorithms"].as_array().expect("a list of rows").iter();
        rows.map(|row| (row["algorithm"].as_str().expect("a name").to_owned(), row.clone())).collect()
    }
}

fn number(value: &Value) -> f64 {
    value.as_f64().expect("a number")
}

fn no_files() -> Files {
    Files::with_trace(0, 0, 0, 1)
}

#[test]
fn costs_add_up_and_no_algorithm_without_spare_room_beats_opt() {
    for seed in 0..3 {
        let rows = Files::with_trace(seed, 4, 150, 3).compare("--trace trace.csv --capacity 2 --epsilon 3 --alpha 4");
        assert_eq!(rows.len(), 11);
        assert_eq!(rows["nonuniform"]["refused"].is_null(), cfg!(feature = "sdp"));
        for (name, row) in rows.iter().filter(|(name, _)| *name != "nonuniform") {
            assert_eq!(number(&row["total"]), number(&row["communication"]) + 4.0 * number(&row["moves"]), "{name}");
            let ratio = number(&row["total"]) / number(&rows["opt"]["total"]);
            assert!((number(&row["ratioToOpt"]) - ratio).abs() < 1e-9, "{name}");
            if ["never", "greedy", "icb", "opt"].contains(&name.as_str()) {
                assert!(row["peakLoad"] == 2 && ratio >= 1.0, "{row}");
            }
        }
    }
}

#[test]
fn a_row_is_what_the_algorithm_reports_alone_and_its_moves_are_written() {
    let files = Files::with_trace(1, 12, 100, 9);
    let flags = "--trace trace.csv --capacity 3 --epsilon 3 --alpha 5";
    let rows = files.compare(flags);
    for name in ["as", "crep", "pcrep-adj", "pcrep-core"] {
        let alone = files.json(&format!("{flags} --algorithm {name} --moves moves.csv"));
        assert!(
            ["communication", "moves", "total", "peakLoad"].iter().all(|&it| alone[it] == rows[name][it]),
            "{name}"
        );
        let written = std::fs::read_to_string(files.0.path().join("moves.csv")).unwrap().lines().count() - 1;
        assert!(written > 0 && alone["moves"] == written, "{name}");
    }
    assert_eq!(files.json(&format!("{flags} --algorithm pcrep-adj --merge-threshold 1000"))["moves"], 0);
}

#[test]
fn greedy_stays_within_seven_times_the_optimum() {
    // Up to 3α requests for each of the three nodes may still be on the counters at the end.
    let holds = |greedy: &Value, optimum: f64| number(&greedy["total"]) <= 7.0 * optimum + 3.0 * 2.0 * 3.0;
    for seed in 0..6 {
        let files = Files::with_trace(seed, 6, 300, 1);
        let run = |name| files.json(&format!("--trace trace.csv --capacity 2 --alpha 2 --algorithm {name}"));
        assert!(holds(&run("greedy"), number(&run("opt")["total"])));
    }
    // Partners that last, so that never moving breaks the bound.
    let rows: String =
        (0..900).map(|time| format!("{time},p{},p{},1\n", time % 4, (time % 4) ^ (1 + time / 300))).collect();
    let files = no_files().with("trace.csv", &format!("time,source,destination,count\n{rows}"));
    let run = |name| files.json(&format!("--trace trace.csv --capacity 2 --alpha 2 --algorithm {name}"));
    assert_eq!(["greedy", "never"].map(|name| holds(&run(name), number(&run("opt")["total"]))), [true, false]);
    for adversary in ["paging", "ring"] {
        let rows =
            no_files().compare(&format!("--adversary {adversary} --nodes 3 --capacity 2 --alpha 2 --rounds 200"));
        let ratio = number(&rows["greedy"]["ratioToOpt"]);
        assert!(
            ratio > 2.0 && holds(&rows["greedy"], number(&rows["greedy"]["total"]) / ratio),
            "{adversary}: {ratio}"
        );
    }
}

#[test]
fn doubling_makes_a_g_pay_for_half_the_pods_in_every_batch_and_then_ends() {
    for (capacity, batches) in [(4, 2.0), (16, 4.0)] {
        let run = no_files().json(&format!("--adversary doubling --nodes 4 --capacity {capacity} --algorithm ag"));
        let pod_batches = 4.0 * f64::from(capacity) * batches;
        assert!((0.5..3.0).contains(&(number(&run["total"]) / 50.0 / pod_batches)), "{run}");
        assert!(number(&run["rounds"]) < 64.0, "{run}");
    }
}

#[test]
fn the_ring_costs_every_online_algorithm_about_k_times_the_optimum() {
    let rows = no_files().compare("--adversary ring --nodes 2 --capacity 4 --epsilon 0.5 --alpha 2 --rounds 300");
    for name in ["hedged", "ag", "as", "icb", "never"] {
        assert!(number(&rows[name]["ratioToOpt"]) >= 4.0, "{}", rows[name]);
    }
    assert!(rows["opt"]["refused"].as_str().unwrap().contains("in advance"));
}

#[test]
fn a_refusal_says_what_is_needed() {
    for (flags, words) in [
        ("--algorithm crep", "crep needs room for 4 times the capacity (epsilon 3 or more)"),
        ("--algorithm pcrep-core --epsilon 1", "epsilon above 1"),
        ("--algorithm greedy", "greedy needs a capacity of 2"),
        ("--algorithm icb", "icb needs two nodes"),
        ("--algorithm opt", "opt takes at most 1048576 placements"),
        ("--algorithm nonuniform", if cfg!(feature = "sdp") { "at most 32 pods" } else { "--features sdp" }),
        ("--algorithm crep --epsilon 3 --adversary ring --nodes 9 --capacity 16", "at most 128 pods"),
        ("--adversary doubling --capacity 12", "a power of two, such as 16"),
        ("--adversary ring --nodes 4000000000", "at most 20000 pods"),
        ("--compare --algorithm ag", "cannot be used with"),
        ("--nodes 3", "--adversary"),
    ] {
        let error = no_files().simulate(flags).error().to_owned();
        assert!(error.contains(words), "{flags}: {error}");
    }
}

const SIZED: &str = "--trace trace.csv --placement at.csv --node-sizes nodes.csv --pod-sizes pods.csv --capacity 3";

/// A chain of four pods, of which only three fit the large node.
fn sized() -> Files {
    no_files()
        .with("trace.csv", "time,source,destination,count\n0,a,b,1\n1,a,b,90\n1,b,c,90\n1,c,d,9\n")
        .with("at.csv", "pod,node\na,small\nb,large\nc,large\nd,large\n")
        .with("nodes.csv", "node,cpu,memory\nlarge,3,6Gi\nsmall,1,2Gi\n")
        .with("pods.csv", "pod,cpu,memory\na,1,1Gi\nb,1000m,2Gi\nc,1,1Gi\nd,1,2Gi\n")
}

#[cfg(feature = "sdp")]
#[test]
fn nonuniform_reports_its_bound_and_how_full_unequal_nodes_are() {
    let partition = &sized().json(&format!("{SIZED} --algorithm nonuniform"))["partition"];
    assert!(partition["cut"] == 9 && (8.9..=9.0).contains(&number(&partition["relaxation"])), "{partition}");
    assert_eq!(partition["fills"][0], serde_json::json!({"node": "large", "pods": 0.6, "cpu": 1.0, "memory": 0.6667}));
    assert!(
        sized().simulate(&format!("{SIZED} --compare")).text().contains("None within capacity cuts less than 8.99")
    );
}

#[test]
fn sizes_are_checked_and_rule_out_the_algorithms_for_equal_nodes() {
    assert_eq!(sized().compare(SIZED)["as"]["refused"], "needs equal nodes, and pods without sizes");
    for (name, content, words) in [
        ("pods.csv", "pod,cpu,memory\na,1,1Gi\n", "the pod \"b\" has no row"),
        ("pods.csv", "pod,cpu,memory\na,1,1GB\n", "pods.csv: line 2: \"1GB\" is not a quantity"),
        ("nodes.csv", "node,cpu,memory\nlarge,0,1Gi\n", "above 0"),
    ] {
        let error = sized().with(name, content).simulate(SIZED).error().to_owned();
        assert!(error.contains(words), "{error}");
    }
}
