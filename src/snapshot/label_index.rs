//! Finds what a selector matches without trying it on everything.

use std::collections::HashMap;

use crate::cluster::objects::selector::{Labels, Selector};

/// The positions of label sets in a list.
pub struct LabelIndex<'a> {
    all: Vec<&'a Labels>,
    by_label: HashMap<(&'a str, &'a str), Vec<usize>>,
}

impl<'a> LabelIndex<'a> {
    pub fn new(labels: impl IntoIterator<Item = &'a Labels>) -> Self {
        let all: Vec<&Labels> = labels.into_iter().collect();
        let mut by_label: HashMap<_, Vec<usize>> = HashMap::new();
        for (position, labels) in all.iter().enumerate() {
            for (key, value) in *labels {
                by_label.entry((key.as_str(), value.as_str())).or_default().push(position);
            }
        }
        Self { all, by_label }
    }

    /// The positions that match, in order.
    pub fn matching(&self, selector: &Selector) -> Vec<usize> {
        let lists = selector.required_labels().map(|(key, values)| {
            values.iter().filter_map(|value| self.by_label.get(&(key, value.as_str()))).collect::<Vec<_>>()
        });
        let mut candidates = match lists.min_by_key(|lists| lists.iter().map(|list| list.len()).sum::<usize>()) {
            Some(lists) => lists.into_iter().flatten().copied().collect(),
            None => (0..self.all.len()).collect::<Vec<_>>(),
        };
        candidates.retain(|position| selector.matches(self.all[*position]));
        candidates.sort_unstable();
        candidates.dedup();
        candidates
    }
}
