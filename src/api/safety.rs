//! `spec.safety`: limits on what may move, and how fast.

use kube::KubeSchema;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::duration::Duration;

/// Limits on what may move, and how fast.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Safety {
    /// What to do with a workload of one replica. Skip leaves it. Surge starts the new pod first. Evict accepts the gap.
    pub single_replica: SingleReplica,
    /// A replicated workload is never gathered onto fewer nodes than this.
    #[schemars(range(min = 1, max = 10_000))]
    pub min_nodes: i32,
    /// A replicated workload is never gathered into fewer zones than this.
    #[schemars(range(min = 1, max = 100))]
    pub min_zones: i32,
    /// No move raises a replica's load past this many times its even share, where its Service prefers local endpoints.
    #[schemars(range(min = 1))]
    pub max_load: f64,
    /// The most moves under way at once.
    #[schemars(range(min = 1, max = 1000))]
    pub max_concurrent: i32,
    /// The most moves in any hour.
    #[schemars(range(min = 0, max = 100_000))]
    pub max_per_hour: i32,
    /// How long a workload rests after a move. Each failure in a row doubles it.
    pub cooldown: Duration,
    /// The times at which moves may start. With none, any time.
    #[schemars(length(max = 32))]
    pub windows: Vec<Window>,
}

impl Default for Safety {
    fn default() -> Self {
        Self {
            single_replica: SingleReplica::Skip,
            min_nodes: 2,
            min_zones: 2,
            max_load: 2.0,
            max_concurrent: 2,
            max_per_hour: 20,
            cooldown: Duration::from_secs(30 * 60),
            windows: Vec::new(),
        }
    }
}

/// What to do with a workload of one replica.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, clap::ValueEnum)]
pub enum SingleReplica {
    Skip,
    Surge,
    Evict,
}

/// A recurring time in which moves may start.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, KubeSchema)]
#[serde(rename_all = "camelCase")]
pub struct Window {
    /// When it opens, as a cron schedule of five fields: "0 2 * * MON-FRI".
    #[schemars(length(min = 1, max = 128))]
    pub schedule: String,
    /// How long it stays open.
    #[x_kube(validation = Rule::new("duration(self) >= duration('1m')").message("a window lasts at least 1m"))]
    pub duration: Duration,
    /// The schedule's time zone, by its IANA name: Europe/Berlin.
    #[serde(default = "utc")]
    #[schemars(length(min = 1, max = 64))]
    pub time_zone: String,
}

fn utc() -> String {
    "UTC".to_owned()
}
