//! Past traffic, decayed at several rates.

use crate::partition::lists::Lists;
use crate::partition::model::{Link, WorkloadId};
use crate::partition::remap::Remap;

/// A link is forgotten once this is all that remains, at every rate, of the most that it ever had.
const FADED: f64 = 1.0 / 64.0;
/// That takes thousands of rounds, so where links come and go there is also a limit: this many times the links of the
/// largest round,
const HEADROOM: f64 = 1.5;
/// but no fewer than this.
const ALWAYS_KEPT: usize = 1 << 18;

/// For each link and each of `N` half-lives, the sum of its past counts, each halved for every half-life of its age.
#[derive(Clone, Debug)]
pub struct TrafficHistory<const N: usize> {
    decays: [f64; N],
    /// The same sums for a count of one in every round: how many rounds each sum stands for.
    spans: [f64; N],
    /// In the order of [`key`].
    entries: Vec<Entry<N>>,
    limit: usize,
}

#[derive(Clone, Copy, Debug)]
struct Entry<const N: usize> {
    from: WorkloadId,
    to: WorkloadId,
    sums: [f64; N],
    peak: f64,
}

/// Puts the two directions between a pair of workloads side by side.
fn key(from: WorkloadId, to: WorkloadId) -> u128 {
    u128::from(from.min(to).0) << 64 | u128::from(from.max(to).0) << 1 | u128::from(from > to)
}

impl<const N: usize> TrafficHistory<N> {
    /// Half-lives are in rounds, and rise.
    pub fn new(half_lives: [f64; N]) -> Self {
        Self {
            decays: half_lives.map(|rounds| 0.5_f64.powf(1.0 / rounds)),
            spans: [0.0; N],
            entries: Vec::new(),
            limit: ALWAYS_KEPT,
        }
    }

    /// Renumbers the links for a new problem, and drops those of workloads that it lacks.
    pub fn remap(&mut self, remap: &Remap<'_>) {
        self.entries.retain_mut(|entry| {
            let ends = remap.workload(entry.from).zip(remap.workload(entry.to));
            ends.map(|ends| (entry.from, entry.to) = ends).is_some()
        });
        self.entries.sort_unstable_by_key(|entry| key(entry.from, entry.to));
    }

    /// Ages everything by one round, and adds that round's traffic.
    pub fn absorb(&mut self, traffic: &[Link]) {
        let decays = self.decays;
        self.spans = std::array::from_fn(|rate| self.spans[rate] * decays[rate] + 1.0);
        self.limit = self.limit.max((HEADROOM * traffic.len() as f64) as usize);
        let mut traffic = sorted(traffic).into_iter().peekable();
        let mut fresh = Vec::new();
        self.entries.retain_mut(|entry| {
            let own = key(entry.from, entry.to);
            entry.sums = std::array::from_fn(|rate| entry.sums[rate] * decays[rate]);
            while let Some(link) = traffic.next_if(|link| key(link.from, link.to) <= own) {
                if key(link.from, link.to) == own { entry.add(link.count) } else { fresh.push(link) }
            }
            entry.sums[N - 1] >= entry.peak * FADED
        });
        fresh.extend(traffic);
        self.insert(&fresh);
        if self.entries.len() > self.limit {
            self.forget_quietest(self.entries.len() - self.limit * 5 / 6);
        }
    }

    /// How many rounds the sums at the half-life with index `rate` stand for.
    pub fn span(&self, rate: usize) -> f64 {
        self.spans[rate]
    }

    /// The mean traffic of a round, at the half-life with index `rate`.
    pub fn per_round(&self, rate: usize) -> impl Iterator<Item = Link> + Clone {
        let span = self.spans[rate];
        self.entries.iter().map(move |entry| Link { from: entry.from, to: entry.to, count: entry.sums[rate] / span })
    }

    /// The traffic of `rounds` such rounds, less the links that have faded at that rate. They would slow a search down.
    pub fn expected(&self, rate: usize, rounds: f64) -> Vec<Link> {
        let lasts = |(link, entry): &(Link, &Entry<N>)| link.count >= FADED * entry.sums[N - 1] / self.spans[N - 1];
        self.per_round(rate).zip(&self.entries).filter(lasts).map(|(link, _)| link.times(rounds)).collect()
    }

    /// Each link's caller, callee and sums.
    pub fn sums(&self) -> impl Iterator<Item = (WorkloadId, WorkloadId, [f64; N])> {
        self.entries.iter().map(|entry| (entry.from, entry.to, entry.sums))
    }

    /// Takes up the spans and the sums of another history with the same half-lives.
    pub fn restore(&mut self, spans: [f64; N], sums: impl Iterator<Item = (WorkloadId, WorkloadId, [f64; N])>) {
        let entries = sums.map(|(from, to, sums)| Entry { from, to, sums, peak: sums[N - 1] });
        (self.spans, self.entries) = (spans, entries.filter(|entry| entry.peak > 0.0).collect());
        self.entries.sort_unstable_by_key(|entry| key(entry.from, entry.to));
        self.entries.dedup_by_key(|entry| key(entry.from, entry.to));
    }

    /// Forgets the `count` links that have lately had least of their own traffic.
    fn forget_quietest(&mut self, count: usize) {
        let mut lives: Vec<_> = self.entries.iter().map(|entry| entry.sums[0] / entry.peak).zip(0_usize..).collect();
        lives.select_nth_unstable_by(count, |a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let mut is_kept = vec![true; lives.len()];
        lives[..count].iter().for_each(|&(_, index)| is_kept[index] = false);
        let mut is_kept = is_kept.into_iter();
        self.entries.retain(|_| is_kept.next() == Some(true));
    }

    /// Adds sorted links that have no entry yet.
    fn insert(&mut self, links: &[Link]) {
        let entry = |same: &[Link]| {
            let mut entry = Entry { from: same[0].from, to: same[0].to, sums: [0.0; N], peak: 0.0 };
            same.iter().for_each(|link| entry.add(link.count));
            entry
        };
        let fresh: Vec<_> = links.chunk_by(|a, b| (a.from, a.to) == (b.from, b.to)).map(entry).collect();
        let mut unmoved = self.entries.len();
        if self.entries.capacity() < unmoved + fresh.len() {
            // Doubling would leave up to half of the largest vector of all unused.
            self.entries.reserve_exact(fresh.len() + unmoved / 8);
        }
        self.entries.extend_from_slice(&fresh);
        for (earlier, entry) in fresh.into_iter().enumerate().rev() {
            let own = key(entry.from, entry.to);
            let place = self.entries[..unmoved].partition_point(|other| key(other.from, other.to) < own);
            self.entries.copy_within(place..unmoved, place + earlier + 1);
            self.entries[place + earlier] = entry;
            unmoved = place;
        }
    }
}

/// The links with any traffic, in the order of [`key`].
fn sorted(links: &[Link]) -> Vec<Link> {
    let by_lower = links.iter().filter(|link| link.count > 0.0).map(|&link| (link.from.min(link.to).index(), link));
    let workloads = by_lower.clone().map(|(lower, _)| lower + 1).max().unwrap_or(0);
    Lists::new(workloads, by_lower).sorted_by_key(|link| key(link.from, link.to)).into_items()
}

impl<const N: usize> Entry<N> {
    fn add(&mut self, count: f64) {
        self.sums = self.sums.map(|sum| sum + count);
        self.peak = self.peak.max(self.sums[N - 1]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_that_come_and_go_push_out_the_silent_and_never_a_light_one_that_lasts() {
        let link = |from, to, count| Link { from: WorkloadId(from), to: WorkloadId(to), count };
        let mut history = TrafficHistory { limit: 60, ..TrafficHistory::new([1.5, 640.0]) };
        for round in 0..200 {
            history.absorb(&[link(0, 1, 1.0), link(2, 3 + round, 1000.0)]);
            assert!(history.entries.len() <= 60);
        }
        let kept: Vec<_> = history.per_round(1).collect();
        assert!((kept[0].count - 1.0).abs() < 1e-9 && kept[1..].iter().all(|link| link.to.0 > 140), "{kept:?}");
    }
}
