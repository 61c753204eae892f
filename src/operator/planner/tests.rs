use super::*;
use crate::cluster::testing::{at, cluster};

const CACHE: &str = "cache: {metadata: {labels: null, ownerReferences: null}, spec: {nodeName: c}}";

/// The forecast of web's calls to db and to cache, after rounds in which two sources reported so many of each.
fn learnt(rounds: &[(f64, Option<f64>)]) -> Vec<f64> {
    let cluster = cluster(&[CACHE]);
    let graph = cluster.graphs.named("shop").unwrap();
    let end = |workload: &str| End { workload: workload.parse().unwrap(), pod: None };
    let flow = |to, count| Flow { from: end("shop/deployment/web"), to: end(to), count };
    let (mut planner, mut forecast) = (GraphPlanner::new(&graph.spec), Forecast::default());
    for (to_db, to_cache) in rounds {
        let flows = [flow("shop/pod/db", *to_db)].into_iter().chain(to_cache.map(|it| flow("shop/pod/cache", it)));
        let stale = to_cache.is_none().then(|| "the second source is down".to_owned());
        let observed = planner.observe(
            &cluster,
            graph,
            Observation { flows: flows.collect(), stale, ..Default::default() },
            Timestamp::MAX,
        );
        assert_eq!(observed.cost.traffic, to_db + to_cache.unwrap_or(0.0), "costs count traffic when it is read");
        planner.plan(&observed);
        forecast = planner.forecast(&observed.snapshot);
    }
    forecast.per_round.iter().map(|link| link.count).collect()
}

#[test]
fn the_traffic_of_a_source_that_is_down_is_not_learnt_as_none() {
    let (whole, down) = ([(100.0, Some(100.0)); 10], [(100.0, None); 20]);
    assert_eq!(learnt(&whole).len(), 2);
    assert_eq!(learnt(&[&whole[..], &down].concat()), learnt(&whole));

    let caught_up = learnt(&[&whole[..], &down, &[(100.0, Some(2100.0))]].concat());
    assert_eq!(caught_up, learnt(&[(100.0, Some(100.0)); 11]), "the outage is learnt as one ordinary round");
}

#[test]
fn the_traffic_that_piles_up_during_a_long_round_is_not_learnt_as_a_burst() {
    let cluster = cluster(&[]);
    let graph = cluster.graphs.named("shop").unwrap();
    let end = |workload: &str| End { workload: workload.parse().unwrap(), pod: None };
    let mut planner = GraphPlanner::new(&graph.spec);
    // The interval is 30 seconds.
    for (count, seconds) in [(100.0, 1), (100.0, 20), (100.0, 75), (250.0, 1), (100.0, 1)] {
        let flows = vec![Flow { from: end("shop/deployment/web"), to: end("shop/pod/db"), count }];
        let observed = planner.observe(&cluster, graph, Observation { flows, ..Default::default() }, at("13:00:00"));
        assert_eq!((observed.cost.traffic, observed.latest.unwrap()[0].count), (count, 100.0));
        planner.round_took(Duration::from_secs(seconds), &graph.spec);
    }
}
