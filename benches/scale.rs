//! How a round of Hedged grows with the cluster, and how it compares with one run of METIS on the same graph.

#[path = "shared/kway.rs"]
mod kway;

use std::time::Instant;

use commgraph::partition::Algorithm;
use commgraph::partition::cost::overall_shares;
use commgraph::partition::hedged::Hedged;
use commgraph::partition::model::{Link, Problem, Round, WorkloadId};
use commgraph::simulate::scenario::{Scenario, Sizing};
use cpu_time::ProcessTime;
use peak_alloc::PeakAlloc;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

const PODS_PER_NODE: usize = 30;
const TEAM: usize = 6;
/// Each pod calls two others of its team this often in a round, and one pod anywhere a tenth as often.
const RATE: f64 = 20.0;
const ALPHA: f64 = 200.0;
/// Two pods change places for every this many in each round. A link has two ends, so 1% of the traffic changes. With
/// churn, one more goes and another comes.
const PODS_PER_CHANGE: usize = 400;
const WARM_UP: usize = 12;
/// More than a phase of A_G, so that the round in which it merges every team at once is among them.
const MEASURED: usize = 26;
/// METIS runs once in this many of them, so that both meet the same load on the machine.
const METIS_EVERY: usize = 5;

struct Figures {
    round_seconds: f64,
    peak_mib: f64,
}

/// The name and the node of the pod in each seat, team by team.
type Seats = Vec<(String, String)>;

fn main() {
    println!("   PODS  CHURN   ROUND      CPU  SLOWEST    METIS     HEAP  RATIO  MOVES   LOCAL");
    let (large, small) = (measure(150_000, true), measure(15_000, true));
    measure(150_000, false);
    let (time, memory) = (large.round_seconds / small.round_seconds, large.peak_mib / small.peak_mib);
    println!("Ten times the pods: {time:.1} times the time and {memory:.1} times the memory");
}

/// Starts with every team on one node, and prints the mean time of a round once Hedged is following the changes.
///
/// With `churn` the cluster is described anew in each round, as it is in the operator once any pod has come or gone.
fn measure(pods: usize, churn: bool) -> Figures {
    let mut seats: Seats =
        (0..pods).map(|pod| (format!("pod-{pod:06}"), format!("node-{:04}", pod / PODS_PER_NODE))).collect();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let strangers: Vec<_> = (0..pods).map(|_| random.random_range(0..pods)).collect();
    let (mut problem, mut local) = (describe(&seats).0.problem, 0.0);

    let (mut hedged, mut seconds, mut cpu, mut moves) = (Hedged::default(), Vec::new(), 0.0, 0);
    let (mut metis, mut peak) = (Vec::new(), 0.0_f32);
    let before = HEAP.current_usage_as_mb();
    for round in 0..WARM_UP + MEASURED {
        for change in 0..pods / PODS_PER_CHANGE {
            let [one, other, gone, place] = [(); 4].map(|()| random.random_range(0..pods));
            seats.swap(one, other);
            if churn {
                seats[gone].0 = format!("pod-{place:06}-{round}-{change}");
            }
        }
        let (Scenario { problem: new, mut placement, .. }, workloads) = describe(&seats);
        problem = if churn { new } else { problem };
        let traffic = &traffic(&workloads, &strangers);
        HEAP.reset_peak_usage();
        let (clock, cpu_clock) = (Instant::now(), ProcessTime::now());
        let plan = hedged.round(Round { problem: &problem, placement: &placement, traffic, alpha: ALPHA });
        if round >= WARM_UP {
            seconds.push(clock.elapsed().as_secs_f64());
            (cpu, moves) = (cpu + cpu_clock.elapsed().as_secs_f64() / MEASURED as f64, moves + plan.moves());
        }
        peak = peak.max(HEAP.peak_usage_as_mb());
        plan.groups.iter().flat_map(|group| &group.moves).for_each(|step| placement[step.pod.index()] = step.to);
        for (seat, workload) in seats.iter_mut().zip(&workloads) {
            seat.1 = problem.nodes[placement[workload.index()].index()].name.to_string();
        }
        local = 100.0 * overall_shares(&problem, &placement, traffic).unwrap_or_default().part;
        if round >= WARM_UP && round.is_multiple_of(METIS_EVERY) {
            metis.push(time_metis(&problem, traffic));
        }
    }
    let (round_seconds, slowest) =
        (seconds.iter().sum::<f64>() / MEASURED as f64, seconds.into_iter().fold(0.0, f64::max));
    let (peak_mib, metis) = (f64::from(peak - before), metis.iter().sum::<f64>() / metis.len() as f64);
    let (ratio, moves) = (round_seconds / metis, moves / MEASURED);
    println!(
        "{pods:>7}  {churn:<5} {round_seconds:>5.3} s {cpu:>6.3} s {slowest:>6.2} s {metis:>6.2} s {peak_mib:>4.0} MiB {ratio:>6.3} {moves:>6} {local:>6.1}%"
    );
    Figures { round_seconds, peak_mib }
}

/// The cluster with its pods in order of name, and the workload in each seat.
fn describe(seats: &Seats) -> (Scenario, Vec<WorkloadId>) {
    let mut sorted = seats.clone();
    sorted.sort_unstable();
    let workloads = seats.iter().map(|seat| WorkloadId::at(sorted.partition_point(|other| other < seat))).collect();
    (Scenario::uniform(&sorted, Sizing { capacity: None, epsilon: 0.25 }), workloads)
}

/// `seats` has the pods team by team, and `strangers` the seat that each seat calls outside its team.
fn traffic(seats: &[WorkloadId], strangers: &[usize]) -> Vec<Link> {
    let calls = |seat: usize| {
        let teammate = |offset| seat / TEAM * TEAM + (seat + offset) % TEAM;
        let callees = [(teammate(1), RATE), (teammate(2), RATE), (strangers[seat], RATE / 10.0)];
        callees.map(|(callee, count)| Link { from: seats[seat], to: seats[callee], count })
    };
    (0..seats.len()).flat_map(calls).collect()
}

fn time_metis(problem: &Problem, traffic: &[Link]) -> f64 {
    let graph = kway::Kway::new(problem.pods.len(), traffic);
    let clock = Instant::now();
    graph.partition(problem.nodes.len(), problem.epsilon);
    clock.elapsed().as_secs_f64()
}
