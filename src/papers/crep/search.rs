//! Finds the sets X and Y of CREP's lines 7 and 19 exactly, by branch and bound.
//!
//! No set qualified before the request, so one that does now holds both its ends and is connected. Each component in it
//! also brings nearly as many requests as it adds to the threshold, or the set would have qualified earlier without it.

use crate::papers::components::Components;
use crate::papers::instance::Refusal;
use crate::partition::model::PodId;

/// Which set is sought.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Goal {
    /// The most components, with at most k pods, that have exchanged α for each component but one.
    Merge,
    /// The fewest components, with more than k pods, that have exchanged α for each pod.
    EndEpoch,
}

pub(super) struct BranchAndBound<'a> {
    components: &'a Components,
    goal: Goal,
    share: usize,
    alpha: f64,
    steps_left: &'a mut u64,
    /// Sets that need more requests than this are of no interest.
    within: f64,
    best: Option<Vec<PodId>>,
}

/// A set, and the components that may still join it.
#[derive(Clone)]
struct Branch {
    /// The first two are the request's ends.
    chosen: Vec<PodId>,
    open: Vec<PodId>,
    /// For each leader, its requests with `chosen`,
    inner: Vec<f64>,
    /// and with `chosen` and `open` together.
    degrees: Vec<f64>,
    /// How many requests `chosen` is short of its threshold.
    shortfall: f64,
}

impl<'a> BranchAndBound<'a> {
    pub fn new(components: &'a Components, goal: Goal, share: usize, alpha: f64, steps_left: &'a mut u64) -> Self {
        Self { components, goal, share, alpha, steps_left, within: 0.0, best: None }
    }

    /// The fewest requests between `ends`, at most `within`, that make a set qualify, and that set.
    pub fn run(mut self, ends: [PodId; 2], within: u64) -> Result<Option<(u64, Vec<PodId>)>, Refusal> {
        self.within = within as f64;
        let degree = |pod| self.components.neighbours(PodId::at(pod)).map(|(_, weight)| weight as f64).sum();
        let mut root = Branch {
            chosen: Vec::new(),
            open: self.components.leaders().filter(|leader| !ends.contains(leader)).collect(),
            inner: vec![0.0; self.components.pods()],
            degrees: (0..self.components.pods()).map(degree).collect(),
            shortfall: if self.goal == Goal::Merge { -self.alpha } else { 0.0 },
        };
        ends.into_iter().for_each(|end| self.choose(&mut root, end));
        self.explore(root)?;
        Ok(self.best.map(|set| (self.within as u64, set)))
    }

    /// Considers `branch.chosen`, and every connected set that adds open components to it.
    fn explore(&mut self, mut branch: Branch) -> Result<(), Refusal> {
        let volume = self.components.volume(&branch.chosen);
        let space = match (self.goal, self.share.checked_sub(volume)) {
            (Goal::Merge, None) => return Ok(()),
            (Goal::Merge, Some(space)) => space,
            (Goal::EndEpoch, _) => usize::MAX,
        };
        if self.goal == Goal::Merge || volume > self.share {
            self.consider(&branch);
        }
        loop {
            *self.steps_left = self.steps_left.checked_sub(1).ok_or(Refusal::Search)?;
            self.peel(&mut branch, space);
            let is_hopeless = branch.chosen[2..].iter().any(|&leader| self.is_weak(&branch, leader))
                || branch.shortfall - self.most_gain(&branch, space) > self.within;
            let inner = |&index: &usize| branch.inner[branch.open[index].index()];
            let next = (0..branch.open.len()).max_by(|a, b| inner(a).total_cmp(&inner(b)));
            let Some(index) = next.filter(|index| !is_hopeless && inner(index) > 0.0) else { return Ok(()) };
            let leader = branch.open.swap_remove(index);
            let mut with = branch.clone();
            self.choose(&mut with, leader);
            self.explore(with)?;
            self.exclude(&mut branch.degrees, leader);
        }
    }

    fn consider(&mut self, branch: &Branch) {
        let after = branch.shortfall.ceil().max(1.0);
        let wins_tie = self.best.as_ref().is_none_or(|best| match self.goal {
            Goal::Merge => branch.chosen.len() > best.len(),
            Goal::EndEpoch => branch.chosen.len() < best.len(),
        });
        if after < self.within || (after == self.within && wins_tie) {
            (self.within, self.best) = (after, Some(branch.chosen.clone()));
        }
    }

    /// Closes the components that do not fit in `space` or bring too little, until none is left.
    fn peel(&self, branch: &mut Branch, space: usize) {
        let mut before = usize::MAX;
        while branch.open.len() < before {
            before = branch.open.len();
            for leader in std::mem::replace(&mut branch.open, Vec::with_capacity(before)) {
                if self.components.members(leader).len() > space || self.is_weak(branch, leader) {
                    self.exclude(&mut branch.degrees, leader);
                } else {
                    branch.open.push(leader);
                }
            }
        }
    }

    /// A bound on what `space` more components can take off the shortfall. Two open ones share their requests.
    fn most_gain(&self, branch: &Branch, space: usize) -> f64 {
        let gain = |&at: &PodId| (branch.inner[at.index()] + branch.degrees[at.index()]) / 2.0 - self.price(at);
        let mut gains: Vec<_> = branch.open.iter().map(gain).filter(|&gain| gain > 0.0).collect();
        if gains.len() > space {
            gains.select_nth_unstable_by(space, |a, b| b.total_cmp(a));
        }
        gains.into_iter().take(space).sum()
    }

    fn is_weak(&self, branch: &Branch, leader: PodId) -> bool {
        branch.degrees[leader.index()] <= self.price(leader) - 1.0
    }

    /// What a component adds to the threshold.
    fn price(&self, leader: PodId) -> f64 {
        match self.goal {
            Goal::Merge => self.alpha,
            Goal::EndEpoch => self.alpha * self.components.members(leader).len() as f64,
        }
    }

    fn choose(&self, branch: &mut Branch, leader: PodId) {
        branch.shortfall += self.price(leader) - branch.inner[leader.index()];
        branch.chosen.push(leader);
        self.components.neighbours(leader).for_each(|(other, weight)| branch.inner[other.index()] += weight as f64);
    }

    fn exclude(&self, degrees: &mut [f64], leader: PodId) {
        self.components.neighbours(leader).for_each(|(other, weight)| degrees[other.index()] -= weight as f64);
    }
}
