//! The names that `simulate --algorithm` takes.

use std::fmt;

use clap::ValueEnum;
use serde::Serialize;

/// Every algorithm that `simulate` runs: the operator's own, which take any scenario, and the papers', which may refuse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum AlgorithmChoice {
    /// A planner with a learnt look-ahead, which falls back to A_G
    Hedged,
    /// Rajaraman and Wasim's A_G
    Ag,
    /// Leave every pod where it starts
    Never,
    /// Rajaraman and Wasim's simpler A_S
    As,
    /// Avin et al.'s CREP. Needs --epsilon 3
    Crep,
    /// Avin et al.'s rematching. Needs --capacity 2
    Greedy,
    /// Forner's pCREP, deleting adjacent edges. Needs --epsilon above 1
    PcrepAdj,
    /// Forner's pCREP, deleting only inner edges. Needs --epsilon above 1
    PcrepCore,
    /// Bienkowski and Schmid's ICB. Needs two full nodes
    Icb,
    /// Makarychev and Makarychev's offline partition, which may overfill nodes
    Nonuniform,
    /// The exact offline optimum with no spare room, for small cases
    Opt,
}

impl fmt::Display for AlgorithmChoice {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| formatter.write_str(value.get_name()))
    }
}
