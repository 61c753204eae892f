//! Where one proxy's counters stood, and so what they have gained. It keeps sixteen bytes a series.

use jiff::Timestamp;

use super::scrape::{ClusterList, Scrape};
use crate::traffic::formats::reading::Reading;

/// The last good scrape of one proxy.
#[derive(Debug)]
pub struct Counters {
    /// In order of key, without zeros that have been counted.
    values: Box<[(u64, f64)]>,
    age: Option<f64>,
    read_at: Timestamp,
    pub cluster_list: ClusterList,
}

/// What one series has gained.
#[derive(Debug)]
pub struct Increase<'a> {
    pub reading: &'a Reading,
    /// Its counter's position among those that see the same traffic.
    pub counter: usize,
    /// Zero or more.
    pub count: f64,
    /// When it was last read, if it has run on since with no reset.
    pub continues_from: Option<Timestamp>,
    /// Whether this is the first time that it has a count.
    pub is_new: bool,
}

impl Counters {
    /// The counters of a proxy that has counted nothing yet.
    pub fn zero(now: Timestamp) -> Self {
        Self { values: Box::default(), age: None, read_at: now, cluster_list: ClusterList::Unused }
    }

    /// Whether `scrape` has the same kind of series, so that a series which these lack has counted from zero.
    pub fn is_comparable(&self, scrape: &Scrape) -> bool {
        let had_none = self.values.is_empty() && self.cluster_list != ClusterList::Refused;
        let same_keys = (self.cluster_list == ClusterList::Used) == (scrape.cluster_list == ClusterList::Used);
        same_keys || had_none || scrape.series.is_empty()
    }

    /// Moves on from `before` to `scrape`, and hands each gain to `count`. With nothing before, every gain is zero.
    ///
    /// If `count` answers false for a new series, its gain is offered once more in the next round.
    pub fn advance(
        before: Option<&Self>,
        mut scrape: Scrape,
        now: Timestamp,
        mut count: impl FnMut(Increase<'_>) -> bool,
    ) -> Self {
        // After a restart a counter may already have passed its old value, and so not look reset.
        let restarted = before.and_then(|it| it.age).zip(scrape.age).is_some_and(|(old, new)| new < old);
        scrape.series.sort_unstable_by_key(|series| series.key);

        let mut values = Vec::with_capacity(scrape.series.iter().filter(|series| series.value > 0.0).count());
        for same in scrape.series.chunk_by(|a, b| a.key == b.key) {
            let (key, value) = (same[0].key, same.iter().map(|series| series.value).sum::<f64>());
            let old = before.map_or(Some(value), |it| it.value(key)).filter(|_| !restarted);
            let kept = old.filter(|old| (f64::MIN_POSITIVE..=value).contains(old));
            let taken = count(Increase {
                reading: &same[0].reading,
                counter: same[0].counter,
                count: value - kept.unwrap_or(0.0),
                continues_from: kept.and(before).map(|it| it.read_at),
                is_new: old.is_none(),
            });
            if value > 0.0 {
                values.push((key, if taken || old.is_some() { value } else { 0.0 }));
            }
        }
        Self { values: values.into(), age: scrape.age, read_at: now, cluster_list: scrape.cluster_list }
    }

    fn value(&self, key: u64) -> Option<f64> {
        self.values.binary_search_by_key(&key, |(key, _)| *key).ok().map(|position| self.values[position].1)
    }
}
