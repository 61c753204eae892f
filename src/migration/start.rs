//! Step 1 of a move: chooses the groups of a plan that may start now, and records them.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::{rate_limits::verdicts, record};
use crate::{
    cluster::api_call::CallError,
    controller::context::Context,
    partition::plan::Forecast,
    snapshot::proposal::{HeldPod, Proposal},
};

/// What became of a plan's groups.
#[derive(Default)]
pub struct StartedGroups {
    /// The numbers of the groups that were started.
    pub numbers: BTreeSet<usize>,
    /// The pods of the groups that must wait.
    pub waiting: Vec<HeldPod>,
}

/// Starts the groups that the rate limits allow, that fit without those passed over, and that are still a gain.
pub async fn start(
    context: &Context,
    proposal: &Proposal<'_>,
    forecast: &Forecast,
) -> Result<StartedGroups, CallError> {
    if proposal.plan.groups.is_empty() {
        return Ok(StartedGroups::default());
    }
    let _alone = context.starting.lock().await;
    let (plan, mut started) = (proposal.plan, StartedGroups::default());
    let verdicts = tokio::task::block_in_place(|| {
        let groups = (&plan.groups[..], !plan.progress.followed);
        verdicts(&context.cache.cluster(), proposal.snapshot, groups, forecast, Timestamp::now())
    });
    for (number, verdict) in verdicts.into_iter().enumerate() {
        if let Err(hold) = verdict {
            let moves = plan.groups[number].moves.iter();
            started.waiting.extend(moves.map(|step| HeldPod {
                pod: step.pod,
                wanted: Some(step.to),
                hold: hold.clone(),
            }));
        } else {
            context.confirm_lease().await?;
            record::create_group(context, proposal, number).await?;
            started.numbers.insert(number);
        }
    }
    started.waiting.sort_by_key(|held| held.pod);
    started.waiting.dedup_by_key(|held| held.pod);
    Ok(started)
}
