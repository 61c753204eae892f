//! The stream of `kubectl cluster-info dump`, which has each container's log between its lists of objects.

const START: &str = "==== START logs for container ";
const END: &str = "==== END logs for container ";

/// Some versions of kubectl end the stream with this line.
const FOOTER: &str = "Cluster info dumped to standard output";

/// The stream stops within a log, so whatever came after that is lost.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("the log that starts at line {0} has no end, so the dump is cut short")]
pub struct CutShort(usize);

/// Empties the lines of every log, so that the other lines keep their numbers.
pub fn without_logs(text: &str) -> Result<String, CutShort> {
    let (mut kept, mut log) = (String::new(), None::<(usize, String)>);
    for (number, line) in (1..).zip(text.split_inclusive('\n')) {
        // Within a manifest the same words are indented or quoted, and never start a line.
        match (&log, line.strip_prefix(START)) {
            // The end names the same container. It is in the middle of a line if the log's last has no end of its own.
            (Some((_, end)), _) if line.contains(end) => log = None,
            (None, Some(container)) => log = Some((number, format!("{END}{}", container.trim_end()))),
            (None, None) if line.trim_end() != FOOTER => kept += line.trim_end_matches('\n'),
            _ => {}
        }
        kept.extend(line.ends_with('\n').then_some('\n'));
    }
    log.map_or(Ok(kept), |(start, _)| Err(CutShort(start)))
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn log(pod: &str, content: &str) -> String {
        format!("{START}app of pod shop/{pod} ====\n{content}{END}app of pod shop/{pod} ====\n")
    }

    #[test]
    fn a_log_ends_only_at_its_own_mark() {
        let stream = format!("a\n{}b\n{FOOTER}\n", log("web", &log("db", "{")));
        assert_eq!(without_logs(&stream).unwrap(), "a\n\n\n\n\nb\n\n");
    }

    #[test]
    fn a_dump_that_stops_within_a_log_is_refused() {
        let stream = format!("a\n{}{}", log("web", "x\n"), &log("db", "y\n")[..60]);
        assert_eq!(without_logs(&stream), Err(CutShort(5)));
    }

    #[test]
    fn a_mark_that_a_manifest_quotes_is_left_alone() {
        let stream = format!("data: |\n  {START}app of pod shop/web ====\n");
        assert_eq!(without_logs(&stream).unwrap(), stream);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(17), failure_persistence: None, ..Default::default() })]

        #[test]
        fn whatever_the_logs_hold_the_other_lines_stay_where_they_were(
            parts in prop::collection::vec(("([a-z{} =]{0,9}\n){0,3}", "(.{0,20}\n?){0,6}"), 0..5),
        ) {
            let (mut stream, mut expected) = (String::new(), String::new());
            for (text, content) in &parts {
                stream += &format!("{text}{}", log("web", content));
                expected += &format!("{text}{}", "\n".repeat(2 + content.matches('\n').count()));
            }
            prop_assert_eq!(without_logs(&stream).unwrap(), expected);
        }
    }
}
