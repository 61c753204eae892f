//! When moves may start and how many: `safety.windows`, and the rate limits as the planner takes them.

use std::time::Duration;

use chrono::{DateTime, NaiveDateTime};
use croner::Cron;
use jiff::{Timestamp, tz::TimeZone};

use crate::{
    api::safety::{Safety, Window},
    partition::{admit::RateLimits, model::Budget},
};

/// In seconds.
const HOUR: i64 = 3600;

#[derive(Debug, thiserror::Error)]
#[error("spec.safety.windows[{index}].{field}: {cause}")]
pub struct WindowError {
    index: usize,
    field: &'static str,
    cause: String,
}

/// Whether a move may start now. With no windows it may.
pub fn is_open(windows: &[Window], now: Timestamp) -> Result<bool, WindowError> {
    Ok(windows.is_empty() || parse(windows)?.iter().any(|window| window.was_open(now, Duration::ZERO)))
}

/// The limits for moves that take `move_time` seconds each.
pub fn rate_limits(safety: &Safety, move_time: f64) -> RateLimits {
    RateLimits {
        max_concurrent: safety.max_concurrent.unsigned_abs() as usize,
        max_per_hour: safety.max_per_hour.unsigned_abs() as usize,
        cooldown: safety.cooldown.0.as_secs_f64(),
        move_time,
    }
}

/// A `maxPerHour` of 0 only pauses the moves, so the plan is then the one for the default.
pub fn budget(safety: &Safety, now: Timestamp) -> Budget {
    let hourly = if safety.max_per_hour > 0 { safety.max_per_hour } else { Safety::default().max_per_hour };
    let hourly = hourly.unsigned_abs() as usize;
    Budget { hourly, daily: hourly * daily_hours(&safety.windows, now) }
}

/// In how many of its hours moves may start, on the best day of the week from `now`. That is at least one.
fn daily_hours(windows: &[Window], now: Timestamp) -> usize {
    let Some(windows) = parse(windows).ok().filter(|windows| !windows.is_empty()) else { return 24 };
    let today = now.as_second().div_euclid(24 * HOUR);
    let has_opening = |hour: &i64| {
        let (end, rest) = (Timestamp::from_second((hour + 1) * HOUR - 1), Duration::from_secs(HOUR.unsigned_abs() - 1));
        end.is_ok_and(|end| windows.iter().any(|window| window.was_open(end, rest)))
    };
    (today..today + 7).map(|day| (24 * day..24 * (day + 1)).filter(has_opening).count()).fold(1, usize::max)
}

struct Parsed {
    cron: Cron,
    zone: TimeZone,
    length: Duration,
}

impl Parsed {
    /// Whether it is open at `time`, or closed less than `within` before.
    fn was_open(&self, time: Timestamp, within: Duration) -> bool {
        last_opening(&self.cron, &self.zone, time)
            .is_some_and(|opened| time.duration_since(opened).unsigned_abs() < self.length.saturating_add(within))
    }
}

fn parse(windows: &[Window]) -> Result<Vec<Parsed>, WindowError> {
    let parse = |(index, window): (usize, &Window)| {
        let error = |field, cause: String| WindowError { index, field, cause };
        let zone = TimeZone::get(&window.time_zone).map_err(|cause| error("timeZone", cause.to_string()))?;
        let cron = schedule(&window.schedule).map_err(|cause| error("schedule", cause))?;
        Ok(Parsed { cron, zone, length: window.duration.0 })
    };
    windows.iter().enumerate().map(parse).collect()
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
    fn a_day_has_the_hours_in_which_some_window_is_open() {
        let hours = |windows: &[(&str, &str)]| {
            let window = |&(schedule, duration): &(&str, &str)| Window {
                schedule: schedule.into(),
                duration: duration.parse().unwrap(),
                time_zone: "UTC".into(),
            };
            daily_hours(&windows.iter().map(window).collect::<Vec<_>>(), "2026-01-15T13:00:00Z".parse().unwrap())
        };
        assert_eq!([hours(&[]), hours(&[("0 2 * * *", "1h")]), hours(&[("30 2 * * *", "1h")])], [24, 1, 2]);
        assert_eq!(hours(&[("0 2 * * SUN", "4h"), ("0 4 * * *", "3h")]), 5);
        assert_eq!([hours(&[("*/10 * * * *", "1m")]), hours(&[("0 0 1 6 *", "8h")])], [24, 1]);
    }

    #[test]
    fn a_bad_schedule_or_zone_is_named() {
        let error = |schedule, zone| open(schedule, "1h", zone, "2026-01-15T00:00:00Z").unwrap_err().to_string();
        assert!(error("0 25 * * *", "UTC").starts_with("spec.safety.windows[0].schedule"));
        assert!(error("0 0 2 * * *", "UTC").contains("five fields"));
        assert!(error("0 2 * * *", "Mars/Olympus").starts_with("spec.safety.windows[0].timeZone"));
    }
}
