//! One round of one CommGraph: observe, count the cost, plan, start moves, report.

use std::{collections::HashSet, sync::Arc, time::Duration};

use jiff::Timestamp;
use kube::ResourceExt;

use super::{
    Shared,
    conditions::State,
    ledger::Ledger,
    status::{self, Findings},
};
use crate::{
    api::{
        comm_graph::{AlgorithmName, CommGraph, Metric, Topology},
        status::CommGraphStatus,
    },
    cluster::{
        cache::state::ClusterState,
        inventory::inventory,
        scope,
        snapshot::{Snapshot, SnapshotInputs, cost::TrafficCost, forecast::NamedForecast},
    },
    migrate::{
        admit::{self, Admission},
        context::{Learnt, compute},
        proposal::Proposal,
        windows,
    },
    partition::{
        Algorithm,
        ag::Ag,
        hedged::Hedged,
        model::{NodeId, Problem, Round},
        plan::{AgProgress, Forecast, Plan},
    },
    traffic::{collector::Collector, observation::Observation},
};

/// The share of the interval that reading the traffic may take.
const READING_SHARE: f64 = 0.5;
const LONGEST_READING: Duration = Duration::from_secs(60);

/// What one graph carries from round to round.
pub struct Rounds {
    ledger: Ledger,
    /// Dropped while the graph is suspended, so that nothing from that time is counted.
    collector: Option<Collector>,
    planner: Option<Planner>,
}

/// The algorithm and what it has learnt, which hold only while the traffic means the same.
struct Planner {
    made_for: (AlgorithmName, Metric, Topology),
    algorithm: Box<dyn Algorithm>,
    problem: Arc<Problem>,
    learnt: Arc<Learnt>,
    /// The last plan, with the placement and the α that it was made for.
    last: Option<(Plan, Vec<NodeId>, f64)>,
}

/// What a round has worked out.
struct Planned {
    snapshot: Snapshot,
    cost: TrafficCost,
    plan: Plan,
    forecast: Forecast,
}

impl Rounds {
    pub fn new(graph: &CommGraph) -> Self {
        Self { ledger: Ledger::resume(graph), collector: None, planner: None }
    }

    pub async fn play(&mut self, shared: &Shared, graph: &Arc<CommGraph>) {
        let mut status = graph.status.clone().unwrap_or_default();
        let invalid = scope::malformed_selector(&graph.spec).or_else(|| {
            windows::is_open(&graph.spec.safety.windows, Timestamp::now()).err().map(|error| error.to_string())
        });
        let state = match invalid {
            Some(why) => State::Invalid(why),
            None if graph.spec.suspend => State::Suspended,
            None => self.run(shared, graph, &mut status).await,
        };
        if matches!(state, State::Invalid(_) | State::Suspended) {
            self.collector = None;
            (status.plan, status.planned_moves, status.planned_local_percent) = (Vec::new(), None, None);
        }
        self.ledger.count_moves(&shared.context.cache.cluster(), graph);
        self.ledger.report(graph, &mut status);
        status::publish(shared, graph, status, &state).await;
    }

    async fn run(&mut self, shared: &Shared, graph: &Arc<CommGraph>, status: &mut CommGraphStatus) -> State {
        let (context, spec) = (&shared.context, &graph.spec);
        let collector = self.collector.get_or_insert_with(|| Collector::new(self.ledger.has_begun()));
        let (cluster, own) = (context.cache.cluster(), graph.clone());
        let listed = compute(move || Arc::new(inventory(&cluster, &own.spec))).await;
        let deadline = spec.interval.0.mul_f64(READING_SHARE).min(LONGEST_READING);
        let mut observation = collector.collect(spec, &listed, &shared.access, deadline).await;
        drop(listed);
        status.sources = std::mem::take(&mut observation.sources);
        let (stale, baseline) = (observation.stale.clone(), observation.baseline);

        let made_for = (spec.algorithm, spec.metric, spec.topology);
        let mut planner = self
            .planner
            .take()
            .filter(|planner| planner.made_for == made_for)
            .unwrap_or_else(|| Planner::new(made_for));
        let turn = shared.planning.lock().await;
        let (cluster, own) = (context.cache.cluster(), graph.clone());
        let (planned, planner) = compute(move || (planner.plan(&cluster, &own, &observation), planner)).await;
        drop(turn);
        context.learn(&graph.uid().unwrap_or_default(), Some(planner.learnt.clone()));
        self.planner = Some(planner);
        self.ledger.count_round(graph, planned.cost, planned.plan.progress);

        let Planned { snapshot, cost, plan, forecast } = &planned;
        let proposal = Proposal { snapshot, plan, traffic: &forecast.per_round, period: Some(spec.interval.0) };
        let admitted = match spec.migrates() && stale.is_none() {
            true => admit::admit(context, &proposal, forecast).await,
            false => Ok(Admission::default()),
        };
        let failure = admitted.as_ref().err().map(ToString::to_string);
        let findings = Findings { proposal: &proposal, cost: *cost, admission: admitted.unwrap_or_default() };
        tokio::task::block_in_place(|| findings.report(status));
        match (stale, failure) {
            (Some(why), _) => State::Stale(why),
            (None, Some(why)) => State::Failing(why),
            (None, None) if baseline => State::Starting,
            (None, None) if plan.is_early => State::Learning,
            (None, None) => State::Running,
        }
    }
}

impl Planner {
    fn new(made_for: (AlgorithmName, Metric, Topology)) -> Self {
        let algorithm: Box<dyn Algorithm> = match made_for.0 {
            AlgorithmName::Hedged => Box::new(Hedged::default()),
            AlgorithmName::Ag => Box::new(Ag::default()),
        };
        Self { made_for, algorithm, problem: Arc::default(), learnt: Arc::default(), last: None }
    }

    fn plan(&mut self, cluster: &Arc<ClusterState>, graph: &Arc<CommGraph>, observation: &Observation) -> Planned {
        let Learnt { call_graph, forecast } = Arc::make_mut(&mut self.learnt);
        call_graph.note(&observation.flows);
        let mut snapshot = Snapshot::take(&SnapshotInputs {
            cluster,
            graph,
            call_graph,
            unknown: &observation.unknown,
            new_pods: &[],
        });
        let in_problem: HashSet<_> = snapshot.candidates.iter().map(|candidate| &candidate.workload).collect();
        call_graph.retain(|workload| in_problem.contains(workload) || cluster.controller(workload).is_some());
        // The algorithms do less work on a problem that they know to be the last round's.
        if snapshot.problem == self.problem {
            snapshot.problem = self.problem.clone();
        } else {
            self.last = None;
        }
        self.problem = snapshot.problem.clone();

        // Traffic that is unknown must not be learnt as none.
        let blind = observation.flows.is_empty() && (observation.baseline || observation.stale.is_some());
        // A feeder that has written nothing has brought no news, so a recommendation stands. Evictions need fresh traffic.
        let spec = &graph.spec;
        let idle =
            observation.flows.is_empty() && spec.sources.is_empty() && !spec.edges.is_empty() && !spec.migrates();
        let standing = self
            .last
            .as_ref()
            .filter(|(_, placement, alpha)| idle && *placement == snapshot.placement && *alpha == spec.alpha);
        let mut plan = Plan::default();
        if let Some((last, ..)) = standing {
            plan = Plan { progress: AgProgress::default(), ..last.clone() };
        } else if !blind {
            let traffic = snapshot.links(&observation.flows);
            let (problem, placement, alpha) = (&snapshot.problem, &snapshot.placement, graph.spec.alpha);
            plan = self.algorithm.round(Round { problem, placement, traffic: &traffic, alpha });
            *forecast = NamedForecast::new(&snapshot, &self.algorithm.forecast());
            self.last = Some((plan.clone(), placement.clone(), alpha));
        }
        Planned { cost: snapshot.cost(&observation.flows), forecast: forecast.forecast(&snapshot), snapshot, plan }
    }
}
