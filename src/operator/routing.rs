//! A round's part in routing: it changes the Services that are due, and says so in the status.

use kube::ResourceExt;

use crate::{
    api::{
        comm_graph::{CommGraph, Routing},
        status::{CommGraphStatus, MAX_LISTED},
    },
    cluster::snapshot::Snapshot,
    format::count,
    migrate::{
        context::Context,
        routing::{
            apply::carry_out,
            changes::{Change, Hysteresis, managed, withdrawals},
            plan::RoutingPlan,
        },
    },
    partition::{
        model::Link,
        plan::Forecast,
        planner::{Effort, Inputs},
        stop::Stop,
    },
};

const MAX_ADVICE: usize = 5;
/// The joint plan is a search of its own, so it is made only once in this many rounds.
const JOINT_PLAN_ROUNDS: u32 = 20;

#[derive(Default)]
pub struct RoutingRounds {
    hysteresis: Hysteresis,
    until_joint_plan: u32,
    has_withdrawn: bool,
}

impl RoutingRounds {
    /// Withdraws the settings that are no longer safe. This comes before the plan, so that it never waits for a search.
    pub async fn withdraw(&mut self, context: &Context, snapshot: &Snapshot, recent: &[Link], latest: &[Link]) {
        if snapshot.graph.spec.manages_routing() {
            let changes = tokio::task::block_in_place(|| withdrawals(snapshot, recent, latest));
            self.has_withdrawn = !changes.is_empty();
            carry_out_or_log(context, &snapshot.graph, changes).await;
        }
    }

    /// Applies the settings that are due, after a round whose traffic was `latest`.
    pub async fn change(&mut self, context: &Context, plan: &RoutingPlan<'_>, latest: &[Link]) {
        let graph = &plan.snapshot().graph;
        if graph.spec.manages_routing() {
            let changes = tokio::task::block_in_place(|| self.hysteresis.round(plan, latest, self.has_withdrawn));
            carry_out_or_log(context, graph, changes).await;
        }
    }

    /// Withdraws every setting of a graph whose traffic is not known.
    pub async fn withdraw_all(&mut self, context: &Context, graph: &CommGraph) {
        self.hysteresis.interrupt();
        let why = "its traffic can no longer be read";
        let changes = managed(&context.cache.cluster(), graph).map(|service| Change::release(service, why)).collect();
        carry_out_or_log(context, graph, changes).await;
    }

    pub fn report(&mut self, plan: &RoutingPlan<'_>, forecast: &Forecast, stop: &Stop, status: &mut CommGraphStatus) {
        status.hottest_replica = plan.hottest();
        status.advice = plan.advice(MAX_ADVICE);
        status.routing_mismatches = plan.mismatches().take(MAX_LISTED).collect();
        status.routing = plan.choices();
        status.routing.truncate(MAX_LISTED);
        for choice in status.routing.iter_mut().filter(|choice| choice.applied != choice.traffic_distribution) {
            if let rounds @ 1.. = self.hysteresis.back_off(&choice.service) {
                choice.message += &format!(". After a withdrawal, it waits {} more", count(rounds as usize, "round"));
            }
        }
        self.until_joint_plan = self.until_joint_plan.saturating_sub(1);
        if self.until_joint_plan == 0 || plan.snapshot().graph.spec.routing == Routing::Manage {
            let (Snapshot { problem, placement, graph, .. }, rounds) = (plan.snapshot(), forecast.rounds);
            let traffic: &Vec<_> = &forecast.per_round.iter().map(|link| link.times(rounds)).collect();
            let inputs = Inputs {
                problem,
                placement,
                traffic,
                intervals: rounds,
                alpha: graph.spec.alpha,
                effort: Effort::ROUGH,
            };
            status.joint_plan = if rounds > 0.0 { plan.joint_plan(inputs, stop) } else { None };
            self.until_joint_plan = if rounds > 0.0 { JOINT_PLAN_ROUNDS } else { 0 };
        }
    }
}

async fn carry_out_or_log(context: &Context, graph: &CommGraph, changes: Vec<Change>) {
    if let Err(error) = carry_out(context, &graph.name_any(), changes).await {
        tracing::warn!(%error, "a Service's routing could not be changed");
    }
}
