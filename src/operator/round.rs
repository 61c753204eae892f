//! One round of one CommGraph: read the traffic, plan, start moves, and write the status.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use jiff::Timestamp;
use kube::ResourceExt;

use super::{
    Shared,
    conditions::RoundResult,
    costs::CostTotals,
    past,
    planner::{GraphPlanner, Planned},
    routing::RoutingRounds,
    status,
};
use crate::{
    api::{comm_graph::CommGraph, status::CommGraphStatus},
    cluster::{inventory::inventory, scope, windows},
    migrate::{
        context::compute,
        proposal::Proposal,
        routing::plan::RoutingPlan,
        start::{StartedGroups, start},
    },
    partition::checkpoint::Learnt,
    traffic::collector::Collector,
};

/// The share of the interval that reading the traffic may take.
const READING_SHARE: f64 = 0.5;
const LONGEST_READING: Duration = Duration::from_secs(60);

/// What one graph keeps from round to round.
pub struct RoundState {
    costs: CostTotals,
    /// Dropped while the graph is suspended, so that nothing from that time is counted.
    collector: Option<Collector>,
    planner: Option<GraphPlanner>,
    /// What the last leader had learnt, until the first round takes it up.
    restored: Option<Learnt>,
    routing: RoutingRounds,
}

impl RoundState {
    pub fn new(graph: &CommGraph, restored: Option<Learnt>) -> Self {
        Self {
            costs: CostTotals::resume(graph),
            collector: None,
            planner: None,
            restored,
            routing: RoutingRounds::default(),
        }
    }

    /// What has been learnt, if it is for this graph's present settings.
    pub fn checkpoint(&self, graph: &CommGraph) -> Option<Learnt> {
        self.planner.as_ref().filter(|planner| planner.suits(&graph.spec))?.checkpoint()
    }

    pub async fn run(&mut self, shared: &Shared, graph: &Arc<CommGraph>) {
        let (began, mut status) = (Instant::now(), graph.status.clone().unwrap_or_default());
        let invalid = scope::malformed_selector(&graph.spec).or_else(|| {
            windows::is_open(&graph.spec.safety.windows, Timestamp::now()).err().map(|error| error.to_string())
        });
        let outcome = match invalid {
            Some(why) => RoundResult::Invalid(why),
            None if graph.spec.suspend => RoundResult::Suspended,
            None => self.plan_and_start(shared, graph, &mut status).await,
        };
        if matches!(outcome, RoundResult::Invalid(_) | RoundResult::Suspended) {
            self.collector = None;
            (status.plan, status.planned_moves, status.planned_local_percent) = (Vec::new(), None, None);
            (status.routing, status.planned_zone_local_percent) = (Vec::new(), None);
        }
        if matches!(outcome, RoundResult::Invalid(_) | RoundResult::Stale(_) | RoundResult::CacheStale(_)) {
            self.routing.withdraw_all(&shared.context, graph).await;
            status.routing.clear();
        }
        self.costs.count_moves(&shared.context.cache.cluster(), graph);
        self.costs.report(graph, &mut status);
        status::publish(shared, graph, status, &outcome).await;
        self.planner.iter_mut().for_each(|planner| planner.round_took(began.elapsed(), &graph.spec));
    }

    async fn plan_and_start(
        &mut self,
        shared: &Shared,
        graph: &Arc<CommGraph>,
        status: &mut CommGraphStatus,
    ) -> RoundResult {
        let (context, spec) = (&shared.context, &graph.spec);
        let collector = self.collector.get_or_insert_with(|| Collector::new(self.costs.has_begun()));
        let (cluster, own) = (context.cache.cluster(), graph.clone());
        let listed = compute(move || Arc::new(inventory(&cluster, &own.spec))).await;
        let deadline = spec.interval.0.mul_f64(READING_SHARE).min(LONGEST_READING);
        let mut observation = collector.collect(spec, &listed, &shared.access, deadline).await;
        let is_new = self.planner.as_ref().is_none_or(|planner| !planner.suits(spec)) && self.restored.is_none();
        let past = match is_new && observation.baseline && observation.stale.is_none() {
            true => past::read(spec, &listed, &shared.access, deadline).await,
            false => Vec::new(),
        };
        observation.baseline &= past.is_empty();
        drop(listed);
        status.sources = std::mem::take(&mut observation.sources);
        // Traffic cannot be told to be whose while pods come and go unseen.
        let blind = context.cache.staleness();
        observation.stale = blind.clone().or(observation.stale);
        let (stale, baseline) = (observation.stale.clone(), observation.baseline);
        let takes_over = self.planner.is_none() && graph.metadata.generation == Some(status.observed_generation);

        let mut planner = self.planner.take().filter(|it| it.suits(spec)).unwrap_or_else(|| GraphPlanner::new(spec));
        self.restored.take().into_iter().for_each(|learnt| planner.restore(learnt));
        planner.recall(past);
        let alone = shared.planning.lock().await;
        let (cluster, own) = (context.cache.cluster(), graph.clone());
        let (planned, planner) =
            compute(move || (planner.plan(&cluster, &own, observation, Timestamp::now()), planner)).await;
        drop(alone);
        context.learn(&graph.uid().unwrap_or_default(), Some(planner.learnt.clone()));
        self.planner = Some(planner);
        let Planned { snapshot, cost, latest, plan, forecast } = &planned;
        self.costs.count_round(graph, *cost, plan.progress);

        let proposal = Proposal { snapshot, plan, traffic: &forecast.per_round, period: Some(spec.interval.0) };
        let routing = tokio::task::block_in_place(|| RoutingPlan::new(&proposal));
        if let Some(latest) = latest {
            self.routing.change(context, &routing, latest).await;
        }
        let started = match spec.migrates() && stale.is_none() {
            true => start(context, &proposal, forecast).await,
            false => Ok(StartedGroups::default()),
        };
        let outcome = match (stale, &started) {
            (Some(why), _) if blind.is_some() => RoundResult::CacheStale(why),
            (Some(why), _) => RoundResult::Stale(why),
            (None, Err(error)) => RoundResult::Failing(error.to_string()),
            // The last leader's findings stand until there are new ones.
            (None, Ok(_)) if baseline && takes_over => return RoundResult::Starting,
            (None, Ok(_)) if baseline => RoundResult::Starting,
            (None, Ok(_)) if plan.is_early => RoundResult::Learning,
            (None, Ok(_)) => RoundResult::Running,
        };
        tokio::task::block_in_place(|| {
            status::report(&routing, *cost, started.unwrap_or_default(), status);
            // An estimate that merely fades is no news.
            if cost.traffic > 0.0 || !status.routing.is_empty() {
                self.routing.report(&routing, forecast.rounds, status);
            }
        });
        outcome
    }
}
