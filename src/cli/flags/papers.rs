//! The flags of `simulate` for the other papers' algorithms and adversaries.

use std::path::PathBuf;

use clap::value_parser;

use crate::input::sizes::{read_node_sizes, read_pod_sizes};
use crate::papers::icb::Overrides;
use crate::simulate::adversary::{Adversary, Game};
use crate::simulate::scenario::{Scenario, Sizing};
use crate::simulate::simulation::{Parameters, Simulation};

#[derive(clap::Args)]
#[command(next_help_heading = "The papers' algorithms and adversaries")]
pub struct PaperFlags {
    /// In place of a trace, choose each round's requests by where the pods are
    #[arg(long, value_enum, ignore_case = true, conflicts_with_all = ["trace", "placement", "node_sizes", "pod_sizes"])]
    adversary: Option<Adversary>,
    /// How many nodes the adversary plays on, each filled to its capacity
    #[arg(long, value_name = "N", default_value_t = 4, requires = "adversary", conflicts_with = "trace")]
    #[arg(value_parser = value_parser!(u32).range(2..))]
    nodes: u32,
    /// The most rounds that the adversary plays
    #[arg(long, value_name = "N", default_value_t = 1000, requires = "adversary", conflicts_with = "trace")]
    #[arg(value_parser = value_parser!(u32).range(1..=100_000))]
    rounds: u32,
    /// CSV of node,cpu,memory: what each node can hold. The capacity is then that of a node of mean CPU
    #[arg(long, value_name = "FILE", requires_all = ["pod_sizes", "placement"])]
    node_sizes: Option<PathBuf>,
    /// CSV of pod,cpu,memory: what each pod requests
    #[arg(long, value_name = "FILE", requires = "node_sizes")]
    pod_sizes: Option<PathBuf>,
    /// The seed of icb and nonuniform
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// The connectivity, in requests, at which pcrep-adj and pcrep-core merge [default: alpha]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    merge_threshold: Option<u64>,
    /// icb's q: a component of up to this many pods is small [default: the paper's]
    #[arg(long, value_name = "Q", value_parser = value_parser!(u16).range(1..))]
    icb_small: Option<u16>,
    /// icb's w: a size that this many components have is popular [default: the paper's]
    #[arg(long, value_name = "W", value_parser = value_parser!(u16).range(1..))]
    icb_popular: Option<u16>,
    /// icb's d: how many small components its first stage keeps on each node [default: the paper's]
    #[arg(long, value_name = "D", value_parser = value_parser!(u16).range(1..))]
    icb_balance: Option<u16>,
}

impl PaperFlags {
    /// The cluster that the adversary plays on, if there is one.
    pub fn cluster(&self, sizing: Sizing) -> anyhow::Result<Option<Scenario>> {
        Ok(self.adversary.map(|adversary| adversary.cluster(self.nodes, sizing)).transpose()?)
    }

    /// The files that these flags read.
    pub fn inputs(&self) -> impl Iterator<Item = &PathBuf> {
        self.node_sizes.iter().chain(&self.pod_sizes)
    }

    /// `scenario`, with the sizes that were given.
    pub fn sized(&self, scenario: Scenario) -> anyhow::Result<Scenario> {
        let (Some(nodes), Some(pods)) = (&self.node_sizes, &self.pod_sizes) else { return Ok(scenario) };
        Ok(scenario.sized(&read_node_sizes(nodes)?, &read_pod_sizes(pods)?)?)
    }

    pub fn simulation<'a>(&self, scenario: &'a Scenario, alpha: f64) -> Simulation<'a> {
        let [small, popular, balance] =
            [self.icb_small, self.icb_popular, self.icb_balance].map(|it| it.map(usize::from));
        let merge_threshold = self.merge_threshold.map(|threshold| threshold as f64);
        let parameters = Parameters { seed: self.seed, merge_threshold, icb: Overrides { small, popular, balance } };
        let game = self.adversary.map(|adversary| Game { adversary, rounds: self.rounds as usize });
        Simulation { scenario, game, alpha, parameters, pace: None }
    }
}
