//! Numbers and times as they read in a sentence.

use std::time::Duration;

/// Three significant digits and a decimal prefix: 950, 12.3k, 4.1M.
pub fn amount(value: f64) -> String {
    let prefixes = ["", "k", "M", "G", "T", "P"];
    let thousands =
        (1..prefixes.len()).take_while(|power| value.abs() >= 0.9995 * 1000_f64.powi(*power as i32)).count();
    let scaled = value / 1000_f64.powi(thousands as i32);
    let decimals = if scaled.abs() >= 100.0 {
        0
    } else if scaled.abs() >= 10.0 {
        1
    } else {
        2
    };
    let digits = format!("{scaled:.decimals$}");
    let digits = if decimals > 0 { digits.trim_end_matches('0').trim_end_matches('.') } else { &digits };
    format!("{digits}{}", prefixes[thousands])
}

/// A length of time to about two digits: 45s, 12m, 3h20m, 96h.
pub fn roughly(duration: Duration) -> String {
    let seconds = duration.as_secs_f64().clamp(1.0, 3.6e8);
    let unit = match seconds {
        ..300.0 => 1.0,
        ..36_000.0 => 60.0,
        _ => 3600.0,
    };
    crate::api::duration::Duration::from_secs(((seconds / unit).round() * unit) as u64).to_string()
}

/// A share as a percentage with one decimal.
pub fn percent(share: f64) -> f64 {
    (share * 1000.0).round() / 10.0 + 0.0
}

/// "1 pod", "2 pods".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Cuts text to at most `bytes`, at a character boundary.
pub fn clip(mut text: String, bytes: usize) -> String {
    text.truncate(text.floor_char_boundary(bytes));
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_keep_three_digits() {
        let shown = [0.0, 0.5, 100.0, 950.0, 999.9, 12_340.0, 4_100_000.0, -2500.0].map(amount);
        assert_eq!(shown, ["0", "0.5", "100", "950", "1k", "12.3k", "4.1M", "-2.5k"]);
    }

    #[test]
    fn longer_times_are_rounded_more() {
        let shown = [0, 45, 725, 12_010, 345_000].map(|seconds| roughly(Duration::from_secs(seconds)));
        assert_eq!(shown, ["1s", "45s", "12m", "3h20m", "96h"]);
    }
}
