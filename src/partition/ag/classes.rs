//! Size classes (section 2), and what a component of each class takes up in a part.

use std::ops::{Add, Sub};

use crate::partition::model::Problem;

/// Keeps a power that is an integer, or nearly, from rounding into the next class.
const ROUNDING: f64 = 1e-9;

/// A component of class i has between q^(i-1) and q^i pods, where q = 1 + ε/4.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Classes {
    ratio: f64,
    /// Classes up to this one are small.
    small: f64,
}

/// What a component, or several, take up in a part.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Footprint {
    /// What counts against a signature's k: for a large component the least size of its class, which also names the
    /// class, and for a small one nothing.
    pub weight: i64,
    /// What counts against (1+ε)k: the upper end of the class.
    pub allocation: f64,
}

impl Classes {
    /// Where parts differ, a component is small only if it is so in the smallest.
    pub fn new(problem: &Problem) -> Self {
        let epsilon = problem.epsilon.max(ROUNDING);
        let share = problem.parts.iter().map(|part| part.share).filter(|&share| share > 0).min().unwrap_or(1);
        let small = (4.0 / epsilon * (epsilon * epsilon * f64::from(share) / 32.0).ln() - 2.0).floor();
        Self { ratio: 1.0 + epsilon / 4.0, small }
    }

    /// The footprint of a component with `volume` pods that count towards k.
    pub fn footprint(&self, volume: u32) -> Footprint {
        if volume == 0 {
            return Footprint::default();
        }
        let class = (f64::from(volume).log(self.ratio) + ROUNDING).floor() + 1.0;
        let allocation = self.ratio.powf(class);
        let least = ((allocation / self.ratio - ROUNDING).ceil() as i64).min(i64::from(volume));
        Footprint { weight: if class <= self.small { 0 } else { least }, allocation }
    }
}

impl Footprint {
    pub fn is_large(self) -> bool {
        self.weight > 0
    }
}

impl Add for Footprint {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { weight: self.weight + other.weight, allocation: self.allocation + other.allocation }
    }
}

impl Sub for Footprint {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { weight: self.weight - other.weight, allocation: self.allocation - other.allocation }
    }
}
