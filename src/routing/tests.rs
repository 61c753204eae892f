use super::{
    changes::{Hysteresis, withdrawals},
    plan::RoutingPlan,
};
use crate::{
    analysis::Analysis,
    cluster::testing::cluster,
    partition::{plan::Plan, planner::Effort, stop::Stop},
    snapshot::proposal::Proposal,
    traffic::observation::{End, Flow, Observation, PodAt},
};

/// The bare pod `db` on b calls the Service `web`, which has an endpoint on each of a and b in zone x, and c in zone z.
const BASE: &str = "
a: {metadata: {labels: &x {topology.kubernetes.io/zone: x}}}
b: {metadata: {labels: *x}}
c: {metadata: {labels: {topology.kubernetes.io/zone: z}}}
third: {spec: {nodeName: b}}
service: {apiVersion: v1, kind: Service, metadata: {name: web}, spec: {selector: {app: web}}}
";
const MANAGE: &str = "shop: {spec: {routing: Manage}}";
const ISTIO: &str = "db: {spec: {containers: [{name: istio-proxy, image: 'proxyv2:1.27.1'}]}}";
const LINKERD: &str = "db: {spec: {containers: [{name: linkerd-proxy}]}}";

fn owners(value: &str) -> String {
    format!("service: {{spec: {{trafficDistribution: {value}}}}}")
}

fn ours(value: &str) -> String {
    let fields = "{manager: commgraph/shop, fieldsV1: {'f:spec': {'f:trafficDistribution': {}}}}";
    format!("service: {{metadata: {{managedFields: [{fields}]}}, spec: {{trafficDistribution: {value}}}}}")
}

fn annotated(annotation: &str) -> String {
    format!("service: {{metadata: {{annotations: {{{annotation}}}}}}}")
}

fn rule(host: &str, policy: &str) -> String {
    format!(
        "rule: {{apiVersion: networking.istio.io/v1, kind: DestinationRule, spec: {{host: '{host}', trafficPolicy: {policy}}}}}"
    )
}

/// 900 calls from `db`, which name no pod, or else are dealt among the named ones.
fn analysis(patches: &[&str], reached: &[(&str, &str)]) -> Analysis {
    let cluster = &cluster(&[&[BASE], patches].concat());
    let end = |workload: &str, at: Option<&(&str, &str)>| End {
        workload: workload.parse().unwrap(),
        pod: at.map(|(name, node)| PodAt { name: (*name).into(), node: (*node).into(), is_member: false }),
    };
    let flow = |to: Option<&(&str, &str)>| Flow {
        from: end("shop/pod/db", to.and(Some(&("db", "b")))),
        to: end("shop/deployment/web", to),
        count: 900.0 / reached.len().max(1) as f64,
    };
    let flows = if reached.is_empty() { vec![flow(None)] } else { reached.iter().map(Some).map(flow).collect() };
    let observation = Observation { flows, ..Observation::default() };
    Analysis::new(cluster, cluster.graphs.named("shop").unwrap(), &observation, None)
}

fn with_plan<T>(analysis: &Analysis, read: impl FnOnce(&RoutingPlan<'_>) -> T) -> T {
    let proposal =
        Proposal { snapshot: &analysis.snapshot, plan: &Plan::default(), traffic: &analysis.traffic, period: None };
    read(&proposal.routing())
}

/// The percentage of the calls that stay on their node: 33 if dealt evenly, 50 within the zone, and 100 on the node.
fn local(patches: &[&str]) -> f64 {
    with_plan(&analysis(patches, &[]), |plan| (100.0 * plan.real_shares().unwrap().part).round())
}

fn chosen(patches: &[&str]) -> Option<String> {
    with_plan(&analysis(&[&[MANAGE], patches].concat(), &[]), |plan| plan.choices().pop()?.traffic_distribution)
}

fn advice(patches: &[&str]) -> Option<String> {
    with_plan(&analysis(patches, &[]), |plan| plan.advice(1).pop().map(|advice| advice.message))
}

#[test]
fn each_place_where_a_wish_can_be_written_is_read_by_the_callers_that_read_it() {
    let istio_annotation = annotated("networking.istio.io/traffic-distribution: PreferSameNode");
    let namespace = "ns: {apiVersion: v1, kind: Namespace, metadata: {name: shop, annotations: {networking.istio.io/traffic-distribution: PreferClose}}}";
    let ambient = "db: {metadata: {labels: {istio.io/dataplane-mode: ambient}}}";
    let outliers = |host| rule(host, "{outlierDetection: {interval: 10s}}");
    let explicit =
        |setting| rule("web", &format!("{{outlierDetection: {{}}, loadBalancer: {{localityLbSetting: {setting}}}}}"));
    let old_istio = |tag| ISTIO.replace("1.27.1", tag);
    for (patches, expected) in [
        (&[][..], 33.0),
        (&[&*owners("PreferClose")], 50.0),
        (&[&owners("PreferSameNode")], 100.0),
        (&[&owners("example.com/other")], 33.0),
        (&[&owners("PreferSameNode"), LINKERD], 50.0),
        (&[&owners("PreferSameNode"), ISTIO], 100.0),
        (&[&owners("PreferSameNode"), &old_istio("1.26.0")], 33.0),
        (&[&owners("PreferClose"), &old_istio("1.26.0")], 50.0),
        (&[&owners("PreferClose"), &old_istio("1.24.3@sha256:ab")], 33.0),
        (&[&owners("PreferSameNode"), "service: {spec: {clusterIP: None}}"], 33.0),
        (&["service: {spec: {internalTrafficPolicy: Local}}", LINKERD], 100.0),
        (&[&istio_annotation], 33.0),
        (&[&istio_annotation, ISTIO], 100.0),
        (&[&istio_annotation, ambient], 100.0),
        (&[&istio_annotation, ISTIO, &owners("PreferClose")], 50.0),
        (&[namespace, ISTIO], 50.0),
        (&[&outliers("web"), ISTIO], 50.0),
        (&[&outliers("web.shop.svc.cluster.local"), ISTIO], 50.0),
        (&[&outliers("*.shop.svc.cluster.local"), ISTIO], 50.0),
        (&[&outliers("*.local"), ISTIO, "rule: {metadata: {namespace: istio-system}}"], 50.0),
        (&[&outliers("web.other.svc.cluster.local"), ISTIO], 33.0),
        (&[&outliers("*.example.com"), ISTIO], 33.0),
        (&[&outliers("web"), ambient], 33.0),
        (&[&explicit("{enabled: false}"), ISTIO, &owners("PreferSameNode")], 33.0),
        (&[&explicit("{failoverPriority: [topology.kubernetes.io/region]}"), ISTIO], 33.0),
        (&[&explicit("{failoverPriority: [kubernetes.io/hostname]}"), ISTIO], 100.0),
        (&[&explicit("{distribute: [{from: r/x/*, to: {r/x/*: 90, r/z/*: 10}}]}"), ISTIO], 50.0),
    ] {
        assert_eq!(local(patches), expected, "{patches:?}");
    }
}

#[test]
fn automatic_hints_override_the_field_and_hold_only_while_the_endpoints_match_the_cpu() {
    let auto = annotated("service.kubernetes.io/topology-mode: Auto");
    assert_eq!(local(&[&auto, &owners("PreferSameNode")]), 50.0);
    assert_eq!(local(&[&auto, &owners("PreferSameNode"), "old: {spec: {nodeName: c}}"]), 33.0);
}

#[test]
fn manage_chooses_the_narrowest_safe_setting_where_it_is_free_to() {
    let (roomy, zone) = ("shop: {spec: {safety: {maxLoad: 3}}}", Some("PreferSameZone"));
    for (patches, expected) in [
        (&[][..], zone),
        (&[roomy], Some("PreferSameNode")),
        (&[roomy, LINKERD], zone),
        (&[roomy, "shop: {spec: {topology: Zone}}"], zone),
        (&[roomy, "c: {status: {nodeInfo: {kubeletVersion: v1.33.4-eks-1}}}"], Some("PreferClose")),
        (&[&ISTIO.replace("1.27.1", "1.24.0")], None),
        (&["shop: {spec: {safety: {maxLoad: 1.4}}}"], None),
        (&["shop: {spec: {routing: Keep}}"], None),
        (&[&owners("PreferClose")], None),
        (&[&annotated("commgraph.dev/movable: 'false'")], None),
        (&[&annotated("service.kubernetes.io/topology-mode: Auto")], None),
        (&["service: {spec: {type: LoadBalancer}}"], None),
        (&["other: {apiVersion: v1, kind: Service, spec: {selector: {app: web}}}"], None),
        (&["shop: {spec: {podSelector: {matchLabels: {app: none}}}}"], None),
    ] {
        assert_eq!(chosen(patches).as_deref(), expected, "{patches:?}");
    }
}

#[test]
fn advice_names_what_it_depends_on_and_nothing_that_callers_would_ignore() {
    let expected = "Set trafficDistribution: PreferSameZone on the Service shop/web to keep 16.7% of all traffic \
                    (150 requests) within a node; this needs Kubernetes 1.34";
    assert_eq!(advice(&[]).unwrap(), expected);
    assert_eq!(advice(&[ISTIO]).unwrap(), format!("{expected} and Istio 1.27"));
    assert!(advice(&["sibling: {spec: {containers: [{name: cilium-agent}]}}"]).unwrap().contains("serviceTopology"));
    assert_eq!(advice(&[LINKERD, &owners("PreferClose"), "shop: {spec: {safety: {maxLoad: 3}}}"]), None);
    assert_eq!(advice(&[&ISTIO.replace("1.27.1", "1.24.0")]), None);
    assert_eq!(advice(&[MANAGE]), None);
}

#[test]
fn keep_says_what_the_joint_plan_would_save() {
    let analysis = analysis(&["shop: {spec: {safety: {maxLoad: 3}}}"], &[]);
    let joint =
        with_plan(&analysis, |plan| plan.joint_plan(analysis.inputs(10.0, Effort::ROUGH), &Stop::default())).unwrap();
    assert_eq!((joint.moves, joint.services, joint.local_percent), (0, 1, 100.0));
}

#[test]
fn the_measurement_overrides_a_model_that_it_refutes() {
    let all = [("old", "a"), ("third", "b"), ("sibling", "c")];
    let found = |patches: &[&str], reached: &[(&str, &str)]| {
        with_plan(&analysis(patches, reached), |plan| {
            (plan.mismatches().next().map(|it| it.measured), (100.0 * plan.real_shares().unwrap().part).round())
        })
    };
    assert_eq!(found(&[], &all), (None, 33.0));
    assert_eq!(found(&[&owners("PreferSameNode")], &all[1..2]), (None, 100.0));
    assert_eq!(found(&[&owners("PreferSameNode")], &all), (Some("Any".to_owned()), 33.0));
    assert_eq!(found(&[], &all[..2]), (Some("SameZone".to_owned()), 50.0));
    assert_eq!(found(&[], &[("third", "b"), ("gone", "b")]), (None, 33.0), "the endpoints have changed since");
}

/// The rounds, counted from 1, in which the Service is changed, and its new value.
fn changes(rounds: &[(usize, &[&str])]) -> Vec<(usize, Option<&'static str>)> {
    let (mut hysteresis, mut value, mut made, mut number) = (Hysteresis::default(), None, Vec::new(), 0);
    for (times, patches) in rounds {
        for _ in 0..*times {
            number += 1;
            let applied = value.map(ours).unwrap_or_default();
            let analysis = analysis(&[&[MANAGE, &applied], *patches].concat(), &[]);
            let withdrawn = withdrawals(&analysis.snapshot.routing(), &analysis.traffic, &analysis.traffic);
            let applied = with_plan(&analysis, |plan| hysteresis.round(plan, &analysis.traffic, !withdrawn.is_empty()));
            for change in withdrawn.into_iter().chain(applied) {
                value = change.value;
                made.push((number, value));
            }
        }
    }
    made
}

#[test]
fn a_setting_waits_for_three_safe_rounds_and_is_withdrawn_at_once_and_then_waits_longer_each_time() {
    let (lost, zone) = (&["old: {status: null}", "fourth: {spec: {nodeName: c}}"][..], Some("PreferSameZone"));
    assert_eq!(changes(&[(2, &[]), (1, lost), (2, &[])]), []);
    let expected = [(3, zone), (5, None), (16, zone), (26, None), (47, zone)];
    assert_eq!(changes(&[(4, &[]), (1, lost), (20, &[]), (1, lost), (30, &[])]), expected);
}

#[test]
fn a_setting_that_overloads_gives_way_to_a_wider_one_that_does_not() {
    let rounds = [(3, &["shop: {spec: {safety: {maxLoad: 3}}}"][..]), (20, &[])];
    assert_eq!(changes(&rounds), [(3, Some("PreferSameNode")), (4, Some("PreferSameZone"))]);
}

#[test]
fn an_opt_out_takes_the_setting_back() {
    let rounds = [(3, &[][..]), (20, &[&*annotated("commgraph.dev/movable: 'false'")])];
    assert_eq!(changes(&rounds), [(3, Some("PreferSameZone")), (4, None)]);
}
