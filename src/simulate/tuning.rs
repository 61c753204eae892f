//! Replays one scenario at many prices, and finds the price at which more moves stop buying much.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::{
    replay::{Outcome, unchanged},
    scenario::Scenario,
};

/// Prices are tried over this many powers of ten, two in each.
const DECADES: i32 = 4;
/// Points that save within this share of the best are as good as it, and the dearest of them is chosen.
const TOLERANCE: f64 = 0.02;

/// What one price led to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SweepPoint {
    pub alpha: f64,
    pub moves: usize,
    /// The remote traffic that never moving has and this replay does not, before the price of the moves.
    pub saved: f64,
    /// The local share of the last round's traffic, where the pods end.
    pub final_share: f64,
}

/// 1, 3, 10, 30 and so on, up to a price that `share` of no workload's traffic would repay.
pub fn prices(scenario: &Scenario, share: f64) -> Vec<f64> {
    let mut traffic = vec![0.0; scenario.problem.workloads.len()];
    for link in scenario.rounds.iter().flatten() {
        traffic[link.from.index()] += link.count;
        traffic[link.to.index()] += link.count;
    }
    let per_pod =
        traffic.iter().zip(scenario.problem.sizes()).map(|(traffic, pods)| share * traffic / f64::from(pods.max(1)));
    let top = per_pod.fold(1.0, f64::max).min(1e15);
    let ladder = (0..=15).flat_map(|power| [1.0, 3.0].map(|step| step * 10_f64.powi(power)));
    ladder.filter(|price| (top / 10_f64.powi(DECADES)..3.4 * top).contains(price) && *price <= 1e15).collect()
}

/// One point for each price, in their order, with its replay. `run` replays at a price and reports each round, and `progress` is told how
/// many rounds of how many are done.
pub fn sweep(
    scenario: &Scenario,
    prices: &[f64],
    run: impl Fn(f64, &dyn Fn(usize)) -> Outcome + Sync,
    progress: impl Fn(usize, usize) + Sync,
) -> Vec<(SweepPoint, Outcome)> {
    let unmoved = unchanged(scenario).communication();
    let (next, done, all) = (AtomicUsize::new(0), AtomicUsize::new(0), prices.len() * scenario.rounds.len());
    let work = || {
        let jobs = std::iter::from_fn(|| Some(next.fetch_add(1, Ordering::Relaxed)).filter(|at| *at < prices.len()));
        let points = jobs.map(|at| {
            let count = |_: usize| progress(done.fetch_add(1, Ordering::Relaxed) + 1, all);
            let outcome = run(prices[at], &count);
            let (saved, final_share) =
                (unmoved - outcome.communication(), outcome.final_shares(scenario).unwrap_or_default().part);
            (at, (SweepPoint { alpha: prices[at], moves: outcome.moves(), saved, final_share }, outcome))
        });
        points.collect::<Vec<_>>()
    };
    let threads = std::thread::available_parallelism().map_or(1, usize::from).min(prices.len());
    let mut points: Vec<_> = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        workers
            .into_iter()
            .flat_map(|worker| worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    });
    points.sort_by_key(|(at, _)| *at);
    points.into_iter().map(|(_, point)| point).collect()
}

/// The point that stands highest above the line from doing nothing to the most moves and the most saved.
/// `None` if no price saves anything.
pub fn knee(points: &[SweepPoint]) -> Option<SweepPoint> {
    let most_saved = points.iter().map(|point| point.saved).fold(0.0, f64::max);
    let most_moves = points.iter().map(|point| point.moves).max()?.max(1) as f64;
    let height = |point: &SweepPoint| point.saved / most_saved - point.moves as f64 / most_moves;
    // A point that saves under half of what can be saved is before the bend, however cheap it is.
    let worthy = points.iter().filter(|point| point.saved > 0.0 && point.saved >= most_saved / 2.0);
    dearest_of_best(worthy, height)
}

/// The point that saves the most with at most this many moves. `None` if none within the limit saves anything.
pub fn within(points: &[SweepPoint], moves: f64) -> Option<SweepPoint> {
    let allowed = points.iter().filter(|point| point.saved > 0.0 && point.moves as f64 <= moves);
    let most_saved = allowed.clone().map(|point| point.saved).fold(0.0, f64::max);
    dearest_of_best(allowed, |point| point.saved / most_saved)
}

/// A higher price is the safer one on traffic that the replay has not seen.
fn dearest_of_best<'a>(
    points: impl Iterator<Item = &'a SweepPoint> + Clone,
    score: impl Fn(&SweepPoint) -> f64,
) -> Option<SweepPoint> {
    let best = points.clone().map(&score).reduce(f64::max)?;
    points
        .filter(|point| score(point) >= best - TOLERANCE)
        .max_by(|one, other| one.alpha.total_cmp(&other.alpha))
        .copied()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn curve(points: &[(f64, usize, f64)]) -> Vec<SweepPoint> {
        points.iter().map(|&(alpha, moves, saved)| SweepPoint { alpha, moves, saved, final_share: 0.0 }).collect()
    }

    #[test]
    fn the_knee_is_where_more_moves_stop_buying_much() {
        let points =
            curve(&[(1.0, 900, 100.0), (10.0, 300, 97.0), (100.0, 60, 90.0), (1000.0, 10, 40.0), (1e4, 0, 0.0)]);
        assert_eq!(knee(&points).unwrap().alpha, 100.0);
        assert_eq!([299.0, 59.0].map(|moves| within(&points, moves).unwrap().alpha), [100.0, 1000.0]);
        assert_eq!(within(&points, 9.0), None);
    }

    #[test]
    fn of_prices_that_do_the_same_the_highest_is_chosen() {
        let points = curve(&[(1.0, 8, 100.0), (10.0, 8, 99.5), (100.0, 8, 80.0), (1000.0, 0, 0.0)]);
        assert_eq!(knee(&points).unwrap().alpha, 10.0);
    }

    #[test]
    fn traffic_with_nothing_to_save_has_no_knee() {
        assert_eq!(knee(&curve(&[(1.0, 40, -3.0), (10.0, 0, 0.0)])), None);
    }
}
