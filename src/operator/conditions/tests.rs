use super::*;
use crate::cluster::testing::{at, cluster};

/// The conditions after rounds with these outcomes, a minute apart. Each round has a status, and moves under way.
fn after(mode: &str, rounds: &[(RoundResult, &str, usize)]) -> Vec<Condition> {
    let cluster = cluster(&[&format!("shop: {{metadata: {{generation: 1}}, spec: {{mode: {mode}}}}}")]);
    rounds.iter().enumerate().fold(Vec::new(), |before, (minute, (outcome, status, under_way))| {
        let status = CommGraphStatus { conditions: before, ..serde_yaml::from_str(status).unwrap() };
        conditions(
            cluster.graphs.named("shop").unwrap(),
            &cluster.installation,
            &status,
            outcome,
            *under_way,
            at(&format!("12:0{minute}:00")),
        )
    })
}

fn short(conditions: &[Condition]) -> String {
    let values: Vec<_> = conditions.iter().map(|it| format!("{}={}", it.type_, it.status)).collect();
    format!("{} {}", conditions[0].reason, values.join(" "))
}

#[test]
fn each_outcome_has_its_conditions() {
    use RoundResult::*;
    let why = || "why".to_owned();
    for (mode, round, expected) in [
        ("Migrate", (Invalid(why()), "{}", 0), "InvalidSpec Ready=False Stalled=True"),
        ("Migrate", (Suspended, "{}", 0), "Suspended Ready=True"),
        (
            "Migrate",
            (Starting, "{}", 0),
            "FirstRound Ready=Unknown Reconciling=True TrafficFresh=Unknown Settled=Unknown",
        ),
        ("Migrate", (Stale(why()), "{}", 0), "TrafficStale Ready=False TrafficFresh=False Settled=Unknown"),
        (
            "Migrate",
            (Failing(why()), "{}", 0),
            "RecordFailed Ready=False Reconciling=True Settled=False TrafficFresh=True",
        ),
        ("Migrate", (Late, "{}", 0), "RoundLate Ready=Unknown Reconciling=True TrafficFresh=True Settled=Unknown"),
        ("Migrate", (Learning, "localPercent: 50", 0), "Learning Ready=True TrafficFresh=True Settled=Unknown"),
        ("Migrate", (Learning, "localPercent: 100", 0), "NothingToMove Ready=True TrafficFresh=True Settled=True"),
        ("Migrate", (Learning, "localPercent: 50", 1), "Moving Ready=True TrafficFresh=True Settled=False"),
        ("Migrate", (Running, "pods: 0", 0), "NoPods Ready=True TrafficFresh=True Settled=True"),
        ("Migrate", (Running, "plannedMoves: 2", 0), "MovesWaiting Ready=True TrafficFresh=True Settled=False"),
        ("Recommend", (Running, "plannedMoves: 2", 0), "MovesRecommended Ready=True TrafficFresh=True Settled=False"),
    ] {
        assert_eq!(short(&after(mode, &[round])), expected);
    }
}

#[test]
fn a_new_leaders_conditions_describe_the_status_that_they_are_written_with() {
    let taken_over = |status| {
        after("Recommend", &[(RoundResult::Running, "plannedMoves: 2", 0), (RoundResult::Starting, status, 0)])
    };
    assert!(taken_over("plannedMoves: 2")[0].message.starts_with("2 moves in status.plan"));
    assert_eq!(taken_over("plannedMoves: 0")[0].reason, "NothingToMove");

    let stale = after("Migrate", &[(RoundResult::Stale(String::new()), "{}", 0), (RoundResult::Starting, "{}", 0)]);
    assert_eq!(stale[0].reason, "TrafficStale");
}

#[test]
fn a_transition_time_moves_only_when_the_status_flips() {
    let conditions = after("Migrate", &[(RoundResult::Running, "{}", 1), (RoundResult::Running, "{}", 0)]);
    let times: Vec<_> = conditions.iter().map(|it| (&*it.type_, it.last_transition_time.0)).collect();
    assert_eq!(times, [(READY, at("12:00:00")), (TRAFFIC_FRESH, at("12:00:00")), (SETTLED, at("12:01:00"))]);
}

#[test]
fn manage_without_its_right_is_not_ready() {
    for (routing, keeps_routing, expected) in [
        ("Manage", true, "NotPermitted Ready=False"),
        ("Manage", false, "NothingToMove Ready=True"),
        ("Keep", true, "NothingToMove Ready=True"),
    ] {
        let cluster = cluster(&[&format!("shop: {{spec: {{routing: {routing}}}}}")]);
        let (graph, installation) =
            (cluster.graphs.named("shop").unwrap(), Installation { keeps_routing, ..Default::default() });
        let all =
            conditions(graph, &installation, &CommGraphStatus::default(), &RoundResult::Running, 0, at("12:00:00"));
        assert_eq!(short(&all), format!("{expected} TrafficFresh=True Settled=True"));
    }
}
