//! Reads one cell of a table as a name, a count or a time, and refuses what two locales would read differently.

use jiff::{Timestamp, civil::DateTime, tz::Offset};

/// The largest count: above it, an `f64` skips whole numbers.
const MAX_COUNT: u64 = 1 << 53;

/// The longest name, in bytes.
const MAX_NAME: usize = 1024;

/// How a time is written. One file keeps to one way, since two could not be put in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    Number,
    /// RFC 3339.
    Zoned,
    /// A date and time with no offset, taken as UTC.
    Local,
}

impl Clock {
    /// What to call it in a sentence.
    pub fn describe(self) -> &'static str {
        match self {
            Self::Number => "a number",
            Self::Zoned => "a date with an offset",
            Self::Local => "a date with no offset",
        }
    }
}

/// A cell, quoted and cut to a length that suits a message.
pub fn shown(cell: &str) -> String {
    match cell.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}…", &cell[..end]),
        None => format!("{cell:?}"),
    }
}

/// What spreadsheets and scripts write for a missing value. kubectl and Go's templates write `<none>` and the like.
const MISSING: [&str; 7] = ["-", "null", "nil", "none", "nan", "n/a", "#n/a"];

/// The name of a pod or node.
pub fn name(cell: &str) -> Result<&str, String> {
    let words = cell.strip_prefix('<').and_then(|rest| rest.strip_suffix('>'));
    let is_placeholder = words.is_some_and(|words| words.chars().all(|it| it.is_ascii_alphabetic() || it == ' '));
    if is_placeholder || MISSING.iter().any(|it| it.eq_ignore_ascii_case(cell)) {
        Err(format!("{} is no name, but stands for a missing one; fill it in or remove the row", shown(cell)))
    } else if cell.len() > MAX_NAME {
        Err(format!("the name {} is longer than the limit of {MAX_NAME} bytes", shown(cell)))
    } else if cell.contains(char::is_control) {
        Err(format!("the name {} has a control character in it", shown(cell)))
    } else {
        Ok(cell)
    }
}

/// A whole number that is not negative: `1200`, `1200.0`, `1.2e3`, `1 200`.
pub fn count(cell: &str) -> Result<u64, String> {
    if let Ok(count @ ..=MAX_COUNT) = cell.parse() {
        return Ok(count);
    }
    match number(cell, true).map_err(|cause| format!("the count {cause}"))? {
        Some(count) if count >= MAX_COUNT as f64 => Err(format!("the count {} is past the limit of 2^53", shown(cell))),
        Some(count) if count >= 0.0 && count.fract() == 0.0 => Ok(count as u64),
        _ => Err(format!("the count {} is not a whole number of 0 or more", shown(cell))),
    }
}

/// A time in seconds. With `point_may_group`, `1.500` is as doubtful as `1,500` always is.
pub fn time(cell: &str, point_may_group: bool) -> Result<(f64, Clock), String> {
    if let Some(seconds) = number(cell, point_may_group).map_err(|cause| format!("the time {cause}"))? {
        // Adding zero turns −0 into 0, so that the two are one round.
        return Ok((seconds + 0.0, Clock::Number));
    }
    let zoned = cell.strip_suffix(" UTC").map_or_else(|| cell.parse(), |civil| format!("{civil}Z").parse());
    let local = || cell.parse::<DateTime>().and_then(|civil| Offset::UTC.to_timestamp(civil));
    zoned
        .map(|instant: Timestamp| (instant, Clock::Zoned))
        .or_else(|_| local().map(|instant| (instant, Clock::Local)))
        .map(|(instant, clock)| (instant.as_duration().as_secs_f64(), clock))
        .map_err(|_| {
            format!("the time {} is neither a number nor an RFC 3339 time such as 2025-03-01T10:00:00Z", shown(cell))
        })
}

/// A finite number, `None` for other text, or an error where its one mark may group thousands or begin a fraction.
fn number(cell: &str, point_may_group: bool) -> Result<Option<f64>, String> {
    let marks: &[char] = if point_may_group { &[',', '.'] } else { &[','] };
    if cell.matches([',', '.']).count() == 1 && is_grouped(cell, marks) {
        return Err(format!(
            "{} is ambiguous: write it with no thousands separator, and no needless zeros",
            shown(cell)
        ));
    }
    let whole_part = cell.split([',', '.']).next().unwrap_or(cell);
    let plain = if is_grouped(whole_part, &SPACES) {
        cell.replace(SPACES, "").replace(',', ".")
    } else if is_grouped(cell.split('.').next().unwrap_or(cell), &[',']) {
        cell.replace(',', "")
    } else if cell.matches([',', '.']).count() > 1 && is_grouped(cell.split(',').next().unwrap_or(cell), &['.']) {
        cell.replace('.', "").replace(',', ".")
    } else {
        cell.replace(',', ".")
    };
    Ok(plain.parse().ok().filter(|number: &f64| number.is_finite()))
}

/// Marks that only ever group thousands.
const SPACES: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];

/// Whether `text` is digits in groups of three, with one of `marks` between them.
fn is_grouped(text: &str, marks: &[char]) -> bool {
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    text.trim_start_matches(['-', '+']).split_once(marks).is_some_and(|(first, rest)| {
        (1..=3).contains(&first.len())
            && digits(first)
            && !first.starts_with('0')
            && rest.split(marks).all(|group| group.len() == 3 && digits(group))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_stands_for_a_missing_value_is_no_name() {
        for cell in ["<none>", "<no value>", "null", "None", "#N/A", "-"] {
            assert!(name(cell).unwrap_err().contains("stands for a missing one"), "{cell}");
        }
        assert_eq!(["none-1", "<b>a</b>"].map(name), [Ok("none-1"), Ok("<b>a</b>")]);
    }

    #[test]
    fn every_plain_spelling_of_a_count_is_read() {
        for cell in ["1200000", "1200000.0", "1.2e6", "1.2E+06", "1,2E+06", "1\u{a0}200\u{a0}000", "1'200'000"] {
            assert_eq!(count(cell), Ok(1_200_000), "{cell}");
        }
        for cell in ["1,200,000", "1.200.000", "1,200,000.00", "1.200.000,00", "1 200 000,0"] {
            assert_eq!(count(cell), Ok(1_200_000), "{cell}");
        }
    }

    #[test]
    fn a_count_that_locales_read_differently_is_refused() {
        for cell in ["15,000", "15.000", "1.200"] {
            assert!(count(cell).unwrap_err().contains("ambiguous"), "{cell}");
        }
        for cell in ["-1", "2.5", "NaN", "inf", "#DIV/0!", "1 2", "1,2,3", "１２"] {
            assert!(count(cell).unwrap_err().contains("not a whole number"), "{cell}");
        }
        assert!(count("9007199254740993").unwrap_err().contains("limit"));
    }

    #[test]
    fn one_instant_is_one_time_however_it_is_written() {
        for cell in ["1970-01-01T01:00:00Z", "1970-01-01 06:30:00+05:30", "1970-01-01T02:00:00+0100", "3600", "3.6e3"] {
            assert_eq!(time(cell, false).unwrap().0, 3600.0, "{cell}");
        }
        assert_eq!(time("1970-01-01 01:00:00 UTC", false), Ok((3600.0, Clock::Zoned)));
        assert_eq!(time("1970-01-01 01:00", false), Ok((3600.0, Clock::Local)));
        assert_eq!(time("2,5", true), Ok((2.5, Clock::Number)));
        assert_eq!(time("1.500", false), Ok((1.5, Clock::Number)));
    }

    #[test]
    fn a_time_that_locales_read_differently_is_refused() {
        assert!(time("1.500", true).unwrap_err().contains("ambiguous"));
        assert!(time("01/02/2024 10:00", false).unwrap_err().contains("RFC 3339"));
    }
}
