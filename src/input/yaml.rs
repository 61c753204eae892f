//! Reads YAML.

use serde::Deserialize;

use super::document::Document;

/// The library refuses more than 128 levels, but only after a scan whose time is quadratic in open brackets.
const MAX_OPEN_BRACKETS: usize = 1000;

/// Parses every document of `text`. An error has its line and column.
pub(super) fn documents(text: &str) -> Result<Vec<Document>, String> {
    if let Some(line) = too_deep_at(text) {
        return Err(format!("recursion limit exceeded at line {line}"));
    }
    serde_yaml::Deserializer::from_str(text).map(|it| Document::deserialize(it).map_err(|it| it.to_string())).collect()
}

/// Counts only brackets that stand where a value may begin, so that those within text do not add up.
fn too_deep_at(text: &str) -> Option<usize> {
    let (mut open, mut line, mut previous) = (0_usize, 1, b':');
    for byte in text.bytes() {
        match byte {
            b'[' | b'{' if b"[{,:-".contains(&previous) => open += 1,
            b']' | b'}' => open = open.saturating_sub(1),
            b'\n' => line += 1,
            _ => {}
        }
        if open > MAX_OPEN_BRACKETS {
            return Some(line);
        }
        if !byte.is_ascii_whitespace() {
            previous = byte;
        }
    }
    None
}
