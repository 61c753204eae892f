//! Parses the Prometheus and OpenMetrics text formats as a stream, holding one line at a time.
//!
//! A sidecar's reply is mostly series that we do not want, so only the wanted ones are parsed in full.

use std::borrow::Cow;

/// The longest line, in bytes.
const MAX_LINE: usize = 1 << 20;

/// Whether a counter could have this value. Past 2⁵³ an `f64` skips whole numbers, and no real counter gets that far.
pub fn is_count(value: f64) -> bool {
    (0.0..=2_f64.powi(53)).contains(&value)
}

/// What is wrong with a value that fails [`is_count`].
pub const NO_COUNT: &str = "a count is NaN, negative or past the limit of 2^53";

/// The labels of one series.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SeriesLabels<'a>(pub Vec<(Cow<'a, str>, Cow<'a, str>)>);

impl SeriesLabels<'_> {
    /// A label's value. As in Prometheus, an empty label is no label.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(key, value)| key == name && !value.is_empty()).map(|(_, value)| &**value)
    }

    /// The same, less the `unknown` that Istio and Hubble write for what they cannot name.
    pub fn known(&self, name: &str) -> Option<&str> {
        self.get(name).filter(|value| *value != "unknown")
    }
}

/// One line of a scrape.
#[derive(Debug, PartialEq)]
pub struct Sample<'a> {
    pub name: &'a str,
    pub labels: SeriesLabels<'a>,
    /// It passes [`is_count`].
    pub value: f64,
}

/// Text that is not a scrape.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ExpositionError {
    #[error("line {0}: {1}")]
    Line(u64, &'static str),
    /// There is text, and none of it is a series.
    #[error("it is not in the Prometheus text format")]
    OtherFormat,
}

/// Takes a scrape in chunks that may end anywhere.
pub struct Parser<W, V> {
    wanted: W,
    visit: V,
    pending: Vec<u8>,
    line: u64,
    series: u64,
    has_other_text: bool,
}

impl<W: Fn(&str) -> bool, V: FnMut(Sample<'_>)> Parser<W, V> {
    /// A parser that calls `visit` for each sample whose metric is `wanted`.
    pub fn new(wanted: W, visit: V) -> Self {
        Self { wanted, visit, pending: Vec::new(), line: 1, series: 0, has_other_text: false }
    }

    pub fn feed(&mut self, chunk: &[u8]) -> Result<(), ExpositionError> {
        let mut rest = chunk;
        while !rest.is_empty() {
            // Reading from a slice cannot fail, and finds the line's end faster than a loop over bytes.
            let _ = std::io::BufRead::read_until(&mut rest, b'\n', &mut self.pending);
            if self.pending.len() > MAX_LINE {
                return Err(ExpositionError::Line(self.line, "it is longer than the limit of 1 MiB"));
            }
            if self.pending.ends_with(b"\n") {
                self.end_line()?;
            }
        }
        Ok(())
    }

    /// Ends the scrape, and says how many series it had, wanted or not.
    pub fn finish(mut self) -> Result<u64, ExpositionError> {
        // Both formats end each line, and only that shows that its last number is whole.
        let (last, is_unended) = (self.line, !matches!(self.pending.trim_ascii(), b"" | b"# EOF"));
        self.end_line()?;
        if self.series == 0 && self.has_other_text {
            Err(ExpositionError::OtherFormat)
        } else if is_unended {
            Err(ExpositionError::Line(
                last,
                "it has no line end, so the scrape may be cut short; add one if it is whole",
            ))
        } else {
            Ok(self.series)
        }
    }

    fn end_line(&mut self) -> Result<(), ExpositionError> {
        let line = self.pending.trim_ascii();
        let length = line.iter().take_while(|byte| is_name_byte(**byte)).count();
        let name = str::from_utf8(&line[..length]).unwrap_or_default();
        if (self.wanted)(name) {
            let text = String::from_utf8_lossy(&line[length..]);
            let (labels, value) = labels_and_value(&text).map_err(|cause| ExpositionError::Line(self.line, cause))?;
            (self.visit)(Sample { name, labels, value });
            self.series += 1;
        } else if length > 0 && ends_in_number(&line[length..]) {
            self.series += 1;
        } else if !line.is_empty() && !line.starts_with(b"#") {
            self.has_other_text = true;
        }
        self.pending.clear();
        self.line += 1;
        Ok(())
    }
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b':'
}

fn ends_in_number(rest: &[u8]) -> bool {
    let last = rest.rsplit(u8::is_ascii_whitespace).next().unwrap_or_default();
    str::from_utf8(last).is_ok_and(|word| word.parse::<f64>().is_ok())
}

fn labels_and_value(text: &str) -> Result<(SeriesLabels<'_>, f64), &'static str> {
    let (labels, rest) = match text.trim_start().strip_prefix('{') {
        Some(inside) => labels(inside)?,
        None => (SeriesLabels::default(), text),
    };
    // A timestamp or an exemplar may follow.
    let value = rest.split_ascii_whitespace().next().ok_or("the series has no value; is the scrape cut short?")?;
    match value.parse::<f64>() {
        Ok(value) if is_count(value) => Ok((labels, value)),
        Ok(_) => Err(NO_COUNT),
        Err(_) => Err("the value is not a number"),
    }
}

/// Reads up to the closing brace, and gives what follows it.
fn labels(mut rest: &str) -> Result<(SeriesLabels<'_>, &str), &'static str> {
    const MALFORMED: &str = "a label is not name=\"value\"; is the scrape cut short?";
    let mut labels = Vec::new();
    loop {
        rest = rest.trim_start();
        if let Some(after) = rest.strip_prefix('}') {
            return Ok((SeriesLabels(labels), after));
        }
        let (name, after) = quoted(rest).or_else(|| bare(rest)).ok_or(MALFORMED)?;
        let after = after.trim_start().strip_prefix('=').ok_or(MALFORMED)?;
        let (value, after) = quoted(after.trim_start()).ok_or(MALFORMED)?;
        labels.push((name, value));
        let after = after.trim_start();
        rest = after.strip_prefix(',').or(after.starts_with('}').then_some(after)).ok_or(MALFORMED)?;
    }
}

fn bare(text: &str) -> Option<(Cow<'_, str>, &str)> {
    let (name, rest) = text.split_at(text.bytes().take_while(|byte| is_name_byte(*byte)).count());
    (!name.is_empty()).then_some((name.into(), rest))
}

fn quoted(text: &str) -> Option<(Cow<'_, str>, &str)> {
    let inside = text.strip_prefix('"')?;
    let (plain, rest) = inside.split_once('"')?;
    if !plain.contains('\\') {
        return Some((plain.into(), rest));
    }
    let mut value = String::new();
    let mut letters = inside.chars();
    loop {
        match letters.next()? {
            '"' => return Some((value.into(), letters.as_str())),
            '\\' => value.push(letters.next().map(|escaped| if escaped == 'n' { '\n' } else { escaped })?),
            letter => value.push(letter),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    type Owned = (Vec<(String, String)>, f64);

    fn parse(bytes: &[u8], chunk: usize) -> Result<Vec<Owned>, ExpositionError> {
        let mut samples = Vec::new();
        let keep = |it: Sample<'_>| {
            samples.push((it.labels.0.into_iter().map(|(key, value)| (key.into(), value.into())).collect(), it.value));
        };
        let mut parser = Parser::new(|name| name == "m", keep);
        bytes.chunks(chunk).try_for_each(|chunk| parser.feed(chunk))?;
        parser.finish()?;
        Ok(samples)
    }

    #[test]
    fn timestamps_exemplars_and_other_series_are_passed_over() {
        let text =
            "# TYPE m counter\nm 1 1700000000\nm2{broken 2\nm{} 3e2 # {id=\"x\"} 9\r\n m { \"a.b\" = \"c\", } 4\n# EOF";
        let expected = [(vec![], 1.0), (vec![], 300.0), (vec![("a.b".into(), "c".into())], 4.0)];
        assert_eq!(parse(text.as_bytes(), 7).unwrap(), expected);
    }

    #[test]
    fn a_damaged_counter_fails_the_scrape_at_its_line() {
        for line in ["m{a=\"b", "m{a=\"b\"}", "m{a=b} 1", "m{a=\"b\" c=\"d\"} 1", "m NaN", "m 1e308", "m -1", "m 1,200"]
        {
            let result = parse(format!("m 1\n{line}\n").as_bytes(), 64);
            assert!(matches!(result, Err(ExpositionError::Line(2, _))), "{line} gave {result:?}");
        }
    }

    #[test]
    fn a_scrape_that_stops_within_a_line_is_refused() {
        let text = b"m 1\nm{a=\"b\"} 123456\n";
        for length in 5..text.len() {
            assert!(matches!(parse(&text[..length], 64), Err(ExpositionError::Line(2, _))), "{length}");
        }
    }

    #[test]
    fn a_page_or_an_endless_line_is_not_a_scrape() {
        assert_eq!(parse(b"<html>\nno healthy upstream\n", 64), Err(ExpositionError::OtherFormat));
        assert!(parse(&vec![b'x'; 2 << 20], 1 << 16).unwrap_err().to_string().contains("limit of 1 MiB"));
    }

    fn line((labels, value): &Owned) -> String {
        let escape = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
        let labels: Vec<_> = labels.iter().map(|(name, value)| format!("{name}=\"{}\"", escape(value))).collect();
        format!("m{{{}}} {value}\nother 1\n", labels.join(","))
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Default::default() })]

        #[test]
        fn samples_read_back_wherever_the_chunks_end(
            samples in prop::collection::vec(
                (prop::collection::vec(("[a-z_]{1,5}", "[aé \\\\\"\n{},=#n]{0,8}"), 0..4), 0.0..9e15),
                0..6,
            ),
            chunk in 1..40_usize,
        ) {
            let text: String = samples.iter().map(line).collect();
            prop_assert_eq!(parse(text.as_bytes(), chunk).unwrap(), samples);
        }

        #[test]
        fn any_bytes_give_one_result_wherever_the_chunks_end(text in "(m\\{?[a=\"\\\\,} é1]{0,12}\n?){0,4}", chunk in 1..9_usize) {
            prop_assert_eq!(parse(text.as_bytes(), chunk), parse(text.as_bytes(), 1000));
        }
    }
}
