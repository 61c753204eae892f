//! A scrape gives the same samples, or the same error, wherever its chunks end.
#![no_main]

#[allow(dead_code)]
#[path = "../../../src/traffic/formats/exposition.rs"]
mod exposition;

use exposition::{ExpositionError, Parser, Sample};

fn parse(bytes: &[u8], chunk: usize) -> Result<(Vec<String>, u64), ExpositionError> {
    let mut samples = Vec::new();
    let keep = |sample: Sample<'_>| {
        assert!(sample.value.is_finite() && sample.value >= 0.0);
        samples.push(format!("{sample:?}"));
    };
    let mut parser = Parser::new(|name| name.starts_with('m'), keep);
    bytes.chunks(chunk).try_for_each(|chunk| parser.feed(chunk))?;
    let series = parser.finish()?;
    Ok((samples, series))
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| assert_eq!(parse(bytes, 1 + bytes.len() % 7), parse(bytes, usize::MAX)));
