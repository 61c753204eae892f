//! Reads a reply of the Prometheus HTTP API one series at a time, so that no tree of the whole is built.

use std::{borrow::Cow, collections::BTreeMap, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{self, DeserializeSeed, IgnoredAny, MapAccess, SeqAccess, Visitor},
};

use super::exposition::SeriesLabels;

/// The most series in one reply.
const MAX_SERIES: usize = 500_000;

/// What a reply says besides its series.
#[derive(Debug, Default)]
pub struct Reply {
    status: String,
    result_type: String,
    is_partial: bool,
    warnings: Vec<String>,
    error: Option<String>,
    /// How many series it has.
    pub series: usize,
}

/// A time in seconds since 1970, and a value that may be NaN.
pub type Point = (f64, f64);

/// A reply that cannot be used. Text in it is the server's own.
#[derive(Debug, thiserror::Error)]
pub enum ReplyError {
    #[error("the reply is not from the Prometheus API")]
    Foreign,
    #[error("the reply cannot be read: {0}")]
    Damaged(String),
    #[error("the query failed: {0}")]
    Refused(String),
    #[error("the reply is partial: {0}")]
    Partial(String),
}

/// Calls `visit` for each series of a vector or matrix.
pub fn parse(json: &[u8], visit: impl FnMut(&SeriesLabels<'_>, Vec<Point>)) -> Result<Reply, ReplyError> {
    let mut walk = ReplyVisitor { reply: Reply::default(), visit };
    let mut deserializer = serde_json::Deserializer::from_slice(json);
    let result = deserializer.deserialize_map(&mut walk).and_then(|()| deserializer.end());
    let reply = walk.reply;
    match (result, &*reply.status, &*reply.result_type) {
        (_, _, kind @ ("scalar" | "string")) => Err(ReplyError::Damaged(format!("it is a {kind}, and names no edge"))),
        (Err(_), "", "") if reply.series == 0 => Err(ReplyError::Foreign),
        (Err(error), ..) => Err(ReplyError::Damaged(error.to_string())),
        (Ok(()), "error", _) => Err(ReplyError::Refused(reply.error.unwrap_or_default())),
        (Ok(()), "success", "vector" | "matrix") => reply.whole(),
        (Ok(()), ..) => Err(ReplyError::Foreign),
    }
}

/// The same for a saved reply, which may also be the bare result that `promtool query -o json` prints.
pub fn parse_saved(json: &[u8], visit: impl FnMut(&SeriesLabels<'_>, Vec<Point>)) -> Result<Reply, ReplyError> {
    if !json.trim_ascii_start().starts_with(b"[") {
        return parse(json, visit);
    }
    let mut walk = ReplyVisitor { reply: Reply::default(), visit };
    let mut deserializer = serde_json::Deserializer::from_slice(json);
    let result = deserializer.deserialize_seq(&mut walk).and_then(|()| deserializer.end());
    result.map(|()| walk.reply).map_err(|error| ReplyError::Damaged(error.to_string()))
}

impl Reply {
    /// A store that could not reach all of its data says so in a warning. Notes on the query's style are harmless.
    fn whole(self) -> Result<Self, ReplyError> {
        match self.warnings.iter().find(|warning| !warning.starts_with("PromQL info")) {
            Some(warning) => Err(ReplyError::Partial(warning.clone())),
            None if self.is_partial => Err(ReplyError::Partial("some storage nodes did not answer".to_owned())),
            None => Ok(self),
        }
    }
}

#[derive(Deserialize)]
#[serde(expecting = "a series, with its metric and its value")]
struct ReplySeries<'a> {
    #[serde(borrow)]
    metric: BTreeMap<LabelText<'a>, LabelText<'a>>,
    value: Option<(f64, LabelText<'a>)>,
    #[serde(default)]
    values: Vec<(f64, LabelText<'a>)>,
}

/// A string that borrows from the reply where it has no escapes.
#[derive(Deserialize, PartialEq, Eq, PartialOrd, Ord)]
struct LabelText<'a>(#[serde(borrow)] Cow<'a, str>);

/// Visits the envelope, `data` within it, and `result` within that. Their keys do not clash.
struct ReplyVisitor<V> {
    reply: Reply,
    visit: V,
}

impl<'de, V: FnMut(&SeriesLabels<'_>, Vec<Point>)> DeserializeSeed<'de> for &mut ReplyVisitor<V> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de, V: FnMut(&SeriesLabels<'_>, Vec<Point>)> Visitor<'de> for &mut ReplyVisitor<V> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the result of a query")
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some(LabelText(key)) = map.next_key()? {
            match &*key {
                "status" => self.reply.status = map.next_value()?,
                "resultType" => self.reply.result_type = map.next_value()?,
                "isPartial" => self.reply.is_partial = map.next_value()?,
                "warnings" => self.reply.warnings = map.next_value::<Option<_>>()?.unwrap_or_default(),
                "error" => self.reply.error = map.next_value()?,
                "data" | "result" => map.next_value_seed(&mut *self)?,
                _ => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        while let Some(ReplySeries { metric, value, values }) = list.next_element()? {
            self.reply.series += 1;
            if self.reply.series > MAX_SERIES {
                return Err(de::Error::custom(format!("it has more series than the limit of {MAX_SERIES}")));
            }
            let point = |(time, LabelText(value)): (f64, LabelText<'_>)| (time, value.parse().unwrap_or(f64::NAN));
            let labels =
                SeriesLabels(metric.into_iter().map(|(LabelText(name), LabelText(value))| (name, value)).collect());
            (self.visit)(&labels, value.into_iter().chain(values).map(point).collect());
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};
    use serde_json::json;

    use super::*;

    fn outcome(json: &str) -> String {
        parse(json.as_bytes(), |_, _| {}).map_or_else(|error| error.to_string(), |reply| reply.series.to_string())
    }

    #[test]
    fn only_a_whole_successful_reply_is_used() {
        let data = r#""status":"success","data":{"resultType":"vector","result":[{"metric":{},"value":[1,"2"]}]}"#;
        for (json, expected) in [
            (format!("{{{data}}}"), "1"),
            (format!(r#"{{{data},"warnings":["PromQL info: metric might not be a counter"]}}"#), "1"),
            (format!(r#"{{{data},"warnings":["store 2 is down"]}}"#), "the reply is partial: store 2 is down"),
            (format!(r#"{{"isPartial":true,{data}}}"#), "the reply is partial"),
            (format!("{{{}", &data[..70]), "the reply cannot be read: EOF"),
            (r#"{"status":"error","error":"too many samples"}"#.to_owned(), "the query failed: too many samples"),
            (
                r#"{"data":{"resultType":"scalar","result":[1,"2"]}}"#.to_owned(),
                "the reply cannot be read: it is a scalar",
            ),
            (r#"{"message":"hello"}"#.to_owned(), "the reply is not from"),
            ("<html>".to_owned(), "the reply is not from"),
        ] {
            assert!(outcome(&json).starts_with(expected), "{json} gave {}", outcome(&json));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(17), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_bare_result_reads_back_unless_it_is_cut_short(
            written in prop::collection::vec(("[aé\\\\\"\n\\[\\]{}]{1,8}", 0.0..1e18), 0..5),
            cut in any::<prop::sample::Index>(),
        ) {
            let series = |(pod, value): &(String, f64)| json!({ "metric": { "pod": pod }, "value": [1.5, value.to_string()] });
            let json = serde_json::to_vec(&written.iter().map(series).collect::<Vec<_>>()).unwrap();
            let mut read = Vec::new();
            parse_saved(&json, |labels, points| read.push((labels.get("pod").unwrap().to_owned(), points[0].1))).unwrap();
            prop_assert_eq!(read, written);
            let ignore = |_: &SeriesLabels<'_>, _| ();
            prop_assert!(parse_saved(&json[..cut.index(json.len())], ignore).is_err());
        }
    }
}
