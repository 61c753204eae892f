use proptest::{prelude::*, test_runner::RngSeed};

use super::*;

type Rows = Vec<(u16, String, String, u64)>;

fn rows_of(trace: &Trace) -> Rows {
    let name = |position: u32| trace.names[position as usize].clone();
    let rows = trace.rounds.iter().flat_map(|round| round.requests.iter().map(move |request| (round, request)));
    rows.map(|(round, it)| (round.seconds as u16, name(it.source), name(it.destination), it.count)).collect()
}

#[test]
fn rows_with_one_time_are_one_round_which_keeps_its_spelling() {
    let text = "time,source,destination,count\n10,b,a,1\n9.0,c,a,2\n1e1,a,b,3\n";
    let trace = parse_trace(text).unwrap();
    let rounds: Vec<_> = trace.rounds.iter().map(|round| (&*round.time, round.seconds, round.requests.len())).collect();
    assert_eq!(rounds, [("9.0", 9.0, 1), ("10", 10.0, 2)]);
    assert_eq!(trace.names, ["a", "b", "c"]);
    assert_eq!(trace.first_lines, [2, 2, 3]);
}

#[test]
fn numbers_and_dates_do_not_mix() {
    let error = parse_trace("time,source,destination,count\n5,a,b,1\n2025-01-01T00:00:00Z,a,b,1\n").unwrap_err();
    assert_eq!(error.line, 3);
    assert!(error.cause.contains("but line 2 has a number"), "{error}");
}

#[test]
fn a_pod_may_be_listed_twice_but_not_on_two_nodes() {
    let pair = |pod: &str, node: &str| (pod.to_owned(), node.to_owned());
    assert_eq!(parse_placement("pod,node\nb,n2\na,n1\nb,n2\n").unwrap(), [pair("a", "n1"), pair("b", "n2")]);
    let error = parse_placement("pod,node\na,n1\na,n2\n").unwrap_err();
    assert_eq!(error.to_string(), "line 3: a is on n2 here, but on n1 on line 2");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_layout_of_a_trace_gives_its_rows(
        mut rows in prop::collection::vec((0..9_u16, "[a-cé][a-c,;|/ ]{0,3}[a-c]", "[a-c]{1,2}", 0..1_u64 << 53), 1..20),
        order in Just([0, 1, 2, 3, 4]).prop_shuffle(),
        separator in prop::sample::select(&[",", ";", "\t", "|"]),
        title in prop::sample::select(&["", "Traffic, by time\n\n", "sep=;\n"]),
        gap in prop::sample::select(&["\n", "\n\n", "\n  \n"]),
    ) {
        let line = |cells: [String; 5]| order.map(|column| format!("\"{}\"", cells[column])).join(separator) + gap;
        let mut text = title.to_owned() + &line(["Time", "SOURCE", " destination", "count ", "note"].map(String::from));
        for (time, source, destination, count) in &rows {
            text += &line([time.to_string(), source.clone(), destination.clone(), count.to_string(), "x".into()]);
        }
        rows.sort();
        prop_assert_eq!(rows_of(&parse_trace(&text).unwrap()), rows);
    }

    #[test]
    fn any_text_gives_a_trace_or_a_line_that_exists(body in "([0-9ab.eé\" -]{0,4}[,\n]){0,24}") {
        let text = format!("time,source,destination,count\n{body}");
        match parse_trace(&text) {
            Ok(trace) => prop_assert!(trace.rounds.windows(2).all(|pair| pair[0].seconds < pair[1].seconds)),
            Err(error) => prop_assert!((1..=text.lines().count() as u64).contains(&error.line), "{}", error),
        }
    }
}
