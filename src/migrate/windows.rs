//! `safety.windows`: the recurring times at which moves may start.

use chrono::{DateTime, NaiveDateTime};
use croner::Cron;
use jiff::{Timestamp, tz::TimeZone};

use crate::api::safety::Window;

#[derive(Debug, thiserror::Error)]
#[error("spec.safety.windows[{index}].{field}: {cause}")]
pub struct WindowError {
    index: usize,
    field: &'static str,
    cause: String,
}

/// Whether a move may start now. With no windows it may.
pub fn is_open(windows: &[Window], now: Timestamp) -> Result<bool, WindowError> {
    let mut open = windows.is_empty();
    for (index, window) in windows.iter().enumerate() {
        let error = |field, cause: String| WindowError { index, field, cause };
        let zone = TimeZone::get(&window.time_zone).map_err(|cause| error("timeZone", cause.to_string()))?;
        let cron = schedule(&window.schedule).map_err(|cause| error("schedule", cause))?;
        open |= last_opening(&cron, &zone, now)
            .is_some_and(|opened| now.duration_since(opened).unsigned_abs() < window.duration.0);
    }
    Ok(open)
}

fn schedule(text: &str) -> Result<Cron, String> {
    if !text.trim().starts_with('@') && text.split_whitespace().count() != 5 {
        return Err(format!("{text:?} must have five fields: minute, hour, day, month and day of the week"));
    }
    text.parse().map_err(|cause| format!("{text:?} is not a cron schedule: {cause}"))
}

/// The schedule is read on the zone's wall clock, and the window's length in real time.
fn last_opening(cron: &Cron, zone: &TimeZone, now: Timestamp) -> Option<Timestamp> {
    let wall_seconds = now.as_second() + i64::from(zone.to_offset(now).seconds());
    let wall: NaiveDateTime = DateTime::from_timestamp(wall_seconds, 0)?.naive_utc();
    let opened = cron.find_previous_occurrence(&wall, true).ok()?;
    let opened = TimeZone::UTC.to_datetime(Timestamp::from_second(opened.and_utc().timestamp()).ok()?);
    zone.to_timestamp(opened).ok().filter(|opened| *opened <= now)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(schedule: &str, duration: &str, zone: &str, now: &str) -> Result<bool, WindowError> {
        let window = Window { schedule: schedule.into(), duration: duration.parse().unwrap(), time_zone: zone.into() };
        is_open(&[window], now.parse().unwrap())
    }

    #[test]
    fn a_window_opens_on_its_own_zone_s_clock_in_summer_and_winter() {
        let at = |now| open("0 2 * * *", "1h", "Europe/Berlin", now).unwrap();
        assert_eq!(
            [at("2026-01-15T00:59:59Z"), at("2026-01-15T01:00:00Z"), at("2026-01-15T02:00:00Z")],
            [false, true, false]
        );
        assert_eq!([at("2026-07-15T00:30:00Z"), at("2026-07-15T01:30:00Z")], [true, false]);
    }

    #[test]
    fn a_window_stays_open_past_midnight_and_the_days_that_it_names() {
        assert!(open("0 22 * * FRI", "8h", "UTC", "2026-01-17T05:00:00Z").unwrap());
        assert!(!open("0 22 * * FRI", "8h", "UTC", "2026-01-18T05:00:00Z").unwrap());
    }

    #[test]
    fn a_bad_schedule_or_zone_is_named() {
        let error = |schedule, zone| open(schedule, "1h", zone, "2026-01-15T00:00:00Z").unwrap_err().to_string();
        assert!(error("0 25 * * *", "UTC").starts_with("spec.safety.windows[0].schedule"));
        assert!(error("0 0 2 * * *", "UTC").contains("five fields"));
        assert!(error("0 2 * * *", "Mars/Olympus").starts_with("spec.safety.windows[0].timeZone"));
    }
}
