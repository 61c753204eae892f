//! Sparse counts, for pods in domains and replicas in parts.

use smallvec::SmallVec;

/// Counts above zero, in the order of their keys. Most tallies have one or two keys, and allocate nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tally<K>(SmallVec<[(K, u32); 2]>);

impl<K> Default for Tally<K> {
    fn default() -> Self {
        Self(SmallVec::new())
    }
}

impl<K: Copy + Ord> Tally<K> {
    /// The count of `key`.
    pub fn get(&self, key: K) -> u32 {
        self.find(key).map_or(0, |index| self.0[index].1)
    }

    /// Raises the count of `key` by `amount`.
    pub fn add(&mut self, key: K, amount: u32) {
        match self.find(key) {
            Ok(index) => self.0[index].1 += amount,
            Err(index) if amount > 0 => self.0.insert(index, (key, amount)),
            Err(_) => {}
        }
    }

    /// Lowers the count of `key`, which is above zero, by one.
    pub fn remove(&mut self, key: K) {
        let index = self.find(key).expect("only what was added is removed");
        self.0[index].1 -= 1;
        if self.0[index].1 == 0 {
            self.0.remove(index);
        }
    }

    /// The keys with a count above zero, and their counts.
    pub fn entries(&self) -> &[(K, u32)] {
        &self.0
    }

    /// The sum of all counts.
    pub fn total(&self) -> u32 {
        self.0.iter().map(|&(_, count)| count).sum()
    }

    fn find(&self, key: K) -> Result<usize, usize> {
        self.0.binary_search_by_key(&key, |&(key, _)| key)
    }
}
