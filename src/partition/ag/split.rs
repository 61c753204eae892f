//! The integer program for two parts, where it is a subset sum and needs no solver.

use super::program::{Bin, Failure, Signature};

/// It gives up on a larger table, which takes a k in the thousands.
const MAX_CELLS: usize = 1 << 22;

/// Signatures that hold what `bins` hold now and `extra`, such that the least weight changes its bin.
pub(super) fn split(bins: &[Bin; 2], extra: Option<i64>) -> Result<Vec<Signature>, Failure> {
    let held = |bin: usize| bins[bin].current.iter().flatten().map(move |&weight| (weight, Some(bin)));
    let items: Vec<_> = held(0).chain(held(1)).chain(extra.map(|weight| (weight, None))).collect();
    let width = usize::try_from(bins[0].limit + 1)
        .ok()
        .filter(|width| width * items.len() <= MAX_CELLS)
        .ok_or(Failure::GaveUp)?;

    // For each weight in the first bin, the least that has moved, and whether each item went there on the way.
    let mut moved: Vec<Option<i64>> = (0..width).map(|sum| (sum == 0).then_some(0)).collect();
    let mut is_first = vec![false; width * items.len()];
    for (&(weight, home), is_first) in items.iter().zip(is_first.chunks_mut(width)) {
        let price = |bin| if home.is_some_and(|home| home != bin) { weight } else { 0 };
        for sum in (0..width).rev() {
            let first = sum.checked_sub(weight as usize).and_then(|rest| moved[rest]).map(|moved| moved + price(0));
            let second = moved[sum].map(|moved| moved + price(1));
            is_first[sum] = first.is_some_and(|first| second.is_none_or(|second| first < second));
            moved[sum] = if is_first[sum] { first } else { second };
        }
    }
    let total: i64 = items.iter().map(|&(weight, _)| weight).sum();
    let fitting = (0..width).filter(|&sum| total - sum as i64 <= bins[1].limit);
    let (_, mut sum) = fitting.filter_map(|sum| Some((moved[sum]?, sum))).min().ok_or(Failure::Infeasible)?;

    let mut signatures = vec![Signature::new(); 2];
    for (&(weight, _), is_first) in items.iter().zip(is_first.chunks(width)).rev() {
        signatures[usize::from(!is_first[sum])].push(weight);
        sum -= if is_first[sum] { weight as usize } else { 0 };
    }
    signatures.iter_mut().for_each(|signature| signature.sort_unstable_by(|a, b| b.cmp(a)));
    Ok(signatures)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;
    use crate::partition::ag::program::solve;

    #[test]
    fn an_exchange_moves_no_more_than_it_must() {
        let bin = |current: &[i64]| Bin { limit: 20, current: Some(current.to_vec()) };
        let signatures = split(&[bin(&[8, 6, 5]), bin(&[7, 4, 3])], Some(7));
        assert_eq!(signatures, Ok(vec![vec![8, 7, 5], vec![7, 6, 4, 3]]));
    }

    #[test]
    fn it_finds_signatures_exactly_when_the_solver_does() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut outcomes = [0, 0];
        for _ in 0..200 {
            let bins = [(); 2].map(|()| {
                let current: Vec<i64> = (0..3).map(|_| random.random_range(2..=7)).collect();
                Bin { limit: current.iter().sum::<i64>() + random.random_range(0..=3), current: Some(current) }
            });
            let extra = random.random_range(1..=5);
            let mut weights: Vec<_> = bins.iter().flat_map(|bin| bin.current.clone().unwrap()).chain([extra]).collect();
            let found = split(&bins, Some(extra));
            assert_eq!(found.is_ok(), solve(&weights, &bins).is_ok(), "{bins:?} and {extra}");
            outcomes[usize::from(found.is_ok())] += 1;
            let Ok(signatures) = found else { continue };
            assert!(signatures.iter().zip(&bins).all(|(signature, bin)| signature.iter().sum::<i64>() <= bin.limit));
            let mut seated = signatures.concat();
            seated.sort_unstable();
            weights.sort_unstable();
            assert_eq!(seated, weights);
        }
        assert!(outcomes.iter().all(|&count| count > 20), "{outcomes:?}");
    }
}
