//! A list for each of many keys, in two allocations.

use std::ops::{Index, Range};

/// Lists that are built once and then only read (compressed sparse rows).
#[derive(Clone, Debug)]
pub struct Lists<T> {
    starts: Vec<u32>,
    items: Vec<T>,
}

impl<T: Copy> Lists<T> {
    /// Sorts `pairs` of a key below `keys` and an item into lists, each in the order given.
    pub fn new(keys: usize, pairs: impl Iterator<Item = (usize, T)> + Clone) -> Self {
        let mut starts = vec![0; keys + 1];
        pairs.clone().for_each(|(key, _)| starts[key + 1] += 1);
        for key in 0..keys {
            starts[key + 1] += starts[key];
        }
        let mut items = pairs.clone().next().map_or_else(Vec::new, |(_, any)| vec![any; starts[keys] as usize]);
        let mut next = starts.clone();
        pairs.for_each(|(key, item)| {
            items[next[key] as usize] = item;
            next[key] += 1;
        });
        Self { starts, items }
    }
}

impl<T> Lists<T> {
    /// For each list, the running sum of `value`.
    pub fn running_sums(&self, value: impl Fn(&T) -> f64) -> Lists<f64> {
        let mut items = Vec::with_capacity(self.items.len());
        for key in 0..self.starts.len() - 1 {
            let mut sum = 0.0;
            items.extend(self[key].iter().map(|item| {
                sum += value(item);
                sum
            }));
        }
        Lists { starts: self.starts.clone(), items }
    }

    /// The same with each list sorted.
    pub fn sorted_by_key<K: Ord>(mut self, key: impl Fn(&T) -> K) -> Self {
        for bounds in self.starts.windows(2) {
            self.items[bounds[0] as usize..bounds[1] as usize].sort_by_key(&key);
        }
        self
    }

    /// All the items, list after list.
    pub fn into_items(self) -> Vec<T> {
        self.items
    }

    fn range(&self, key: usize) -> Range<usize> {
        self.starts[key] as usize..self.starts[key + 1] as usize
    }
}

impl<T> Index<usize> for Lists<T> {
    type Output = [T];

    fn index(&self, key: usize) -> &[T] {
        &self.items[self.range(key)]
    }
}
