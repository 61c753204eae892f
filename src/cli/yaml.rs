//! Writes YAML that kubectl reads as it is meant.

use serde::Serialize;
use serde_yaml::Value;

/// Writes `value` as one YAML document, with fields in their declared order.
///
/// The library writes YAML 1.2, where `no`, `1_000` and `12:30` are plain strings. kubectl reads YAML 1.1, where they
/// are a boolean and numbers. So the text is written here, and whatever might not be read as a string is quoted.
pub fn to_string<T: Serialize>(value: &T) -> Result<String, serde_yaml::Error> {
    let mut text = String::new();
    write(&mut text, &serde_yaml::to_value(value)?, 0);
    Ok(text)
}

/// Writes `value` and a line end. Its first line is already indented.
fn write(out: &mut String, value: &Value, indent: usize) {
    let margin = |position: usize| " ".repeat(if position == 0 { 0 } else { indent });
    match value {
        Value::Mapping(entries) if !entries.is_empty() => {
            for (position, (key, value)) in entries.iter().enumerate() {
                *out += &margin(position);
                write_entry(out, &scalar(key), value, indent);
            }
        }
        Value::Sequence(items) if !items.is_empty() => {
            for (position, item) in items.iter().enumerate() {
                *out += &(margin(position) + "- ");
                write(out, item, indent + 2);
            }
        }
        // A variant with data, written as JSON would have it.
        Value::Tagged(it) => write_entry(out, it.tag.to_string().trim_start_matches('!'), &it.value, indent),
        _ => *out += &(scalar(value) + "\n"),
    }
}

fn write_entry(out: &mut String, key: &str, value: &Value, indent: usize) {
    let below = match value {
        Value::Mapping(entries) if !entries.is_empty() => Some(indent + 2),
        Value::Tagged(_) => Some(indent + 2),
        Value::Sequence(items) if !items.is_empty() => Some(indent),
        _ => None,
    };
    *out += &below.map_or_else(|| format!("{key}: "), |indent| format!("{key}:\n{:indent$}", ""));
    write(out, value, below.unwrap_or(indent));
}

fn scalar(value: &Value) -> String {
    match value {
        Value::Null | Value::Tagged(_) => "null".to_owned(),
        Value::Bool(flag) => flag.to_string(),
        Value::Number(number) => with_point(number.to_string()),
        Value::String(text) if is_plain(text) => text.clone(),
        Value::String(text) => quoted(text),
        Value::Sequence(_) => "[]".to_owned(),
        Value::Mapping(_) => "{}".to_owned(),
    }
}

/// YAML 1.1 wants a point and a sign in a number with an exponent.
fn with_point(number: String) -> String {
    let Some((digits, exponent)) = number.split_once('e') else { return number };
    let point = if digits.contains('.') { "" } else { ".0" };
    let sign = if exponent.starts_with(['-', '+']) { "" } else { "+" };
    format!("{digits}{point}e{sign}{exponent}")
}

fn is_plain(text: &str) -> bool {
    const WORDS: [&str; 9] = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"];
    text.starts_with(|first: char| first.is_alphabetic() || first == '/')
        && !text.ends_with([' ', ':'])
        && !text.contains(": ")
        && !text.contains(" #")
        && !text.contains(needs_escape)
        && !WORDS.iter().any(|word| word.eq_ignore_ascii_case(text))
}

fn needs_escape(letter: char) -> bool {
    letter.is_control() || matches!(letter, '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}')
}

fn quoted(text: &str) -> String {
    let escape = |letter| match letter {
        '"' | '\\' => format!("\\{letter}"),
        '\n' => "\\n".to_owned(),
        _ if needs_escape(letter) => format!("\\u{:04x}", u32::from(letter)),
        _ => letter.to_string(),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};
    use serde_json::json;

    use super::*;

    #[test]
    fn what_kubectl_would_not_read_as_a_string_is_quoted() {
        let value = json!({ "a": ["no", "On", "1_000", "12:30", "0755", "", "shop/pod/a-0"], "b": { "y": 1e21 } });
        let expected = "a:\n- \"no\"\n- \"On\"\n- \"1_000\"\n- \"12:30\"\n- \"0755\"\n- \"\"\n- shop/pod/a-0\n\
                        b:\n  \"y\": 1.0e+21\n";
        assert_eq!(to_string(&value).unwrap(), expected);
    }

    fn values() -> impl Strategy<Value = serde_json::Value> {
        let text = || prop_oneof![".{0,8}", "[a:# \n\"'\\\\\u{85}\u{2028}-]{0,6}"];
        let leaf = prop_oneof![Just(json!(null)), any::<i64>().prop_map(Into::into), text().prop_map(Into::into)];
        leaf.prop_recursive(4, 32, 4, move |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..4).prop_map(Into::into),
                prop::collection::vec((text(), inner), 0..4).prop_map(|entries| entries.into_iter().collect()),
            ]
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Default::default() })]

        #[test]
        fn what_is_written_reads_back_the_same(value in values()) {
            prop_assert_eq!(serde_yaml::from_str::<serde_json::Value>(&to_string(&value).unwrap()).unwrap(), value);
        }
    }
}
