use proptest::prelude::*;

use super::{
    fixture::{TestCluster, seeded},
    properties::worlds,
};
use crate::partition::{
    admit::{Ledger, RateLimits, UnderWay, admit},
    dry_run::DryRun,
    model::{Budget, Role},
    plan::Group,
};

const LIMITS: RateLimits = RateLimits { max_concurrent: 2, max_per_hour: 3, cooldown: 1800.0, move_time: 30.0 };

/// When each group starts, if time passes and nothing else changes. `None` for one that never does.
fn starts(cluster: &TestCluster, groups: &[Group]) -> Vec<Option<f64>> {
    let mut dry_run = DryRun::new(&cluster.problem, &cluster.placement, &cluster.forecast(), cluster.alpha);
    let (mut ledger, mut starts, mut now) = (Ledger::new(&cluster.problem), vec![None; groups.len()], 0.0_f64);
    while now.is_finite() {
        let waiting: Vec<usize> = (0..groups.len()).filter(|&at| starts[at].is_none()).collect();
        let offered: Vec<Group> = waiting.iter().map(|&at| groups[at].clone()).collect();
        let verdicts = admit(&offered, true, &mut dry_run, UnderWay::default(), LIMITS, &mut ledger, now);
        waiting.iter().zip(verdicts).for_each(|(&at, verdict)| starts[at] = verdict.ok().map(|()| now));
        now = ledger.next_change(now);
    }
    starts
}

#[test]
fn the_cooldown_holds_between_groups_and_within_one() {
    let cluster = TestCluster::new(4, 8).with("db", &[0]).role(Role::Pinned).with("web", &[1, 2, 3]);
    let cluster = cluster.calling("web", "db", 900.0);
    let mut groups = cluster.plan().groups;
    assert_eq!(starts(&cluster, &groups), [0.0, 1830.0, 3660.0].map(Some));
    let second = groups.remove(1);
    groups[0].moves.extend(second.moves);
    assert_eq!(starts(&cluster, &groups), [0.0, 3660.0].map(Some));
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn every_group_of_a_plan_starts_in_the_end(mut cluster in worlds()) {
        cluster.problem.budget = Some(Budget { hourly: LIMITS.max_per_hour, daily: 24 * LIMITS.max_per_hour });
        let groups = cluster.plan().groups;
        prop_assert!(starts(&cluster, &groups).iter().all(Option::is_some), "{groups:?}");
    }
}
