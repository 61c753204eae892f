//! No move loses data or requests, or goes against an owner's word.

use super::*;
use crate::{snapshot::eligibility::steerable, traffic::observation::End};

const MOVABLE: &str = "web: {metadata: {annotations: {commgraph.dev/movable: 'true'}}}";
const SERVICE: &str =
    "svc: {apiVersion: v1, kind: Service, spec: {selector: {app: web}, ports: [{port: 80, targetPort: 8080}]}}";
const VOLUME: &str = "old: {spec: {volumes: [{name: work, emptyDir: {}}]}}";
const OWN: &str = "web-1: {spec: {template: {spec: {volumes: [{name: work, emptyDir: {}}]}}}}";
const DATA: Option<Reason> = Some(Reason::LocalData);
const NO_DRAIN: Option<Reason> = Some(Reason::NoDrain);

fn containers(pod: &str, list: &str) -> String {
    format!("{pod}: {{spec: {{containers: [{list}]}}}}")
}

fn mounts(container: &str, path: &str) -> String {
    containers("old", &format!("{{name: app, volumeMounts: [{{name: work, mountPath: {path}}}], {container}}}"))
}

fn message(patches: &[&str]) -> String {
    let snapshot = snapshot(patches, &[]);
    snapshot.candidate(snapshot.pod_named("shop", "old").unwrap()).strategy.clone().unwrap_err().message
}

#[test]
fn an_empty_dir_is_scratch_only_on_evidence() {
    let memory = "old: {spec: {volumes: [{name: work, emptyDir: {medium: Memory}}]}}";
    let safe = |it: &str| format!("old: {{metadata: {{annotations: {{cluster-autoscaler.kubernetes.io/{it}}}}}}}");
    let claimed = "
old: {spec: {volumes: [{name: work, emptyDir: {medium: Memory}}, {name: disk, persistentVolumeClaim: {claimName: disk}}]}}
disk: {apiVersion: v1, kind: PersistentVolumeClaim, spec: {volumeName: pv}}
pv: {apiVersion: v1, kind: PersistentVolume}";
    let shipper = "old: {spec: {initContainers: [{name: shipper, restartPolicy: Always, volumeMounts: [{name: work, mountPath: /work}]}]}}";
    for (container, path, more, expected) in [
        ("", "/data", "", DATA),
        ("", "/tmp/", "", None),
        ("", "/var/cache/nginx", "", None),
        ("", "/tmpfiles", "", DATA),
        ("", "/tmp", shipper, DATA),
        ("", "'/data', readOnly: true", "", None),
        ("", "/data", memory, None),
        ("", "/data", &safe("safe-to-evict: 'true'"), None),
        ("", "/data", &safe("safe-to-evict-local-volumes: 'logs, work'"), None),
        ("", "/data", &safe("safe-to-evict-local-volumes: works"), DATA),
        ("", "/data", MOVABLE, None),
        ("image: redis", "/data", memory, DATA),
        ("image: redis", "/data", claimed, DATA),
        ("image: kafka", "/tmp/kafka-logs", claimed, DATA),
        ("image: redis, args: [--dir, /tmp]", "/tmp", claimed, DATA),
        ("image: redis", "/tmp", claimed, None),
        ("image: postgres", "/dev/shm", claimed, None),
        ("image: postgres", "/dev/shm", "", DATA),
        ("image: 'neo4j:5'", "/data", memory, DATA),
        ("image: pgbouncer, ports: [{containerPort: 5432}]", "/tmp", "", None),
    ] {
        assert_eq!(hold(&[VOLUME, OWN, &mounts(container, path), more]), expected, "{container} {path} {more}");
    }
}

#[test]
fn an_init_container_makes_a_volume_scratch_only_by_filling_it() {
    let init = |fields: &str| {
        format!(
            "old: {{spec: {{initContainers: [{{name: init, volumeMounts: [{{name: work, mountPath: /work}}], {fields}}}]}}}}"
        )
    };
    let held = |fields: &str| hold(&[VOLUME, OWN, &mounts("", "/data"), &init(fields)]);
    for (script, expected) in [
        ("cp -r /static/. /work", None),
        ("mkdir -p /work/www && /bin/cp -a /static /work/www/ && chown -R 1 /work", None),
        ("cd /work; git clone https://example.invalid/site", None),
        ("envsubst < /in/app.conf >/work/app.conf", None),
        ("mkdir -p /work/uploads", DATA),
        ("chown 1 /work", DATA),
        ("touch /work/app.log", DATA),
        ("install -d /work/uploads", DATA),
        ("until curl http://api; do sleep 1; done", DATA),
        ("cp /a /elsewhere", DATA),
        ("cp /conf /work/conf; mkdir /work/uploads", DATA),
        ("cp /shop.sqlite /work", DATA),
        ("cp -n /defaults/* /work", DATA),
    ] {
        assert_eq!(held(&format!("command: [sh, -c, '{script}']")), expected, "{script}");
    }
    assert_eq!((held("image: 'git-sync:v4', args: [--root=/work]"), held("image: 'setup:1'")), (None, DATA));
    assert_eq!(hold(&[VOLUME, &mounts("", "/data"), &init("image: 'agent:1'")]), None, "the volume was injected");
}

#[test]
fn advice_that_leads_to_a_restart_says_what_would_be_lost() {
    let stateful = "old: {metadata: {ownerReferences: [{apiVersion: apps/v1, kind: StatefulSet, name: s, uid: s, controller: true}]}}";
    let alone = [ALONE, "shop: {spec: {safety: {singleReplica: Skip}}}"];
    for (path, more) in [("/data", &[][..]), ("/data", &[stateful]), ("/tmp", &[SERVICE]), ("/tmp", &alone)] {
        let said = message(&[&[VOLUME, &mounts("", path)], more].concat());
        assert!(said.ends_with("if the contents of the emptyDir volume work may be lost"), "{said}");
    }
}

#[test]
fn a_pod_that_serves_a_service_needs_a_hook_on_the_container_that_serves() {
    let hook = |handler: &str| format!("lifecycle: {{preStop: {{{handler}}}}}");
    let (sleep, port) = (hook("sleep: {seconds: 5}"), "ports: [{containerPort: 8080}]");
    for (list, expected) in [
        ("{name: app}".to_owned(), NO_DRAIN),
        (format!("{{name: app, {sleep}}}"), None),
        (format!("{{name: app, {}}}", hook("exec: {command: [/bin/sh, -c, sleep 10]}")), None),
        (format!("{{name: app, {}}}", hook("exec: {command: [sleep, '31']}")), NO_DRAIN),
        (format!("{{name: app, {}}}", hook("httpGet: {port: 80}")), None),
        (format!("{{name: app, {}}}", hook("sleep: {seconds: 0}")), NO_DRAIN),
        (format!("{{name: app, {}}}", hook("exec: {command: [/bin/true]}")), NO_DRAIN),
        (format!("{{name: app, {}}}", hook("tcpSocket: {port: 80}")), NO_DRAIN),
        (format!("{{name: logs, {sleep}}}, {{name: app}}"), NO_DRAIN),
        (format!("{{name: logs}}, {{name: app, {sleep}}}"), None),
        (format!("{{name: app, {sleep}}}, {{name: front, {port}}}"), NO_DRAIN),
        (format!("{{name: app}}, {{name: front, {port}, {sleep}}}"), None),
    ] {
        assert_eq!(hold(&[SERVICE, &containers("old", &list)]), expected, "{list}");
    }
    assert_eq!(hold(&[SERVICE, "old: {spec: {terminationGracePeriodSeconds: 0}}"]), NO_DRAIN);

    assert_eq!(hold(&[SERVICE, "svc: {spec: {publishNotReadyAddresses: true}}"]), NO_DRAIN);

    let abrupt = format!("{SERVICE}\n{}", containers("old", "{name: app}"));
    check(
        &abrupt,
        &[
            (MOVABLE, None),
            ("svc: null", None),
            ("svc: {metadata: {namespace: other}}", None),
            ("svc: {spec: {selector: {tier: back}}}", None),
            ("svc: {spec: {type: ExternalName}}", None),
            ("svc: {spec: {ports: [{name: http-metrics, port: 9090}]}}", None),
            ("svc: {spec: {clusterIP: None, ports: null}}", NO_DRAIN),
        ],
    );
    assert_eq!(starts(&[&abrupt, &containers("new", "{name: app}")]), "abc");
}

#[test]
fn a_mesh_drains_a_pod_only_if_every_caller_tries_another_replica() {
    let meshed = |pod, proxy| containers(pod, &format!("{{name: app}}, {{name: {proxy}-proxy}}"));
    let retries = "svc: {metadata: {annotations: {retry.linkerd.io/http: 5xx}}}";
    for (own, callers, service, expected) in [
        ("istio", "istio", "", None),
        ("istio", "no", "", NO_DRAIN),
        ("no", "istio", "", NO_DRAIN),
        ("istio", "istio", "svc: {spec: {type: LoadBalancer}}", NO_DRAIN),
        ("istio", "istio", "svc: {spec: {clusterIP: None}}", NO_DRAIN),
        ("istio", "istio", "svc: {spec: {ports: [{name: tcp-feed, port: 80}]}}", NO_DRAIN),
        ("linkerd", "linkerd", "", NO_DRAIN),
        ("linkerd", "linkerd", retries, None),
    ] {
        let cluster = &cluster(&[SERVICE, service, &meshed("old", own), &meshed("db", callers)]);
        let (mut call_graph, end) =
            (CallGraph::default(), |name: &str| End { workload: name.parse().unwrap(), pod: None });
        call_graph.note(&[Flow { from: end("shop/pod/db"), to: end("shop/deployment/web"), count: 1.0 }]);
        let eligibility = Eligibility::new(cluster, cluster.graphs.named("shop").unwrap(), &call_graph, at("13:00:00"));
        let old = cluster.pods.get("shop", "old").unwrap();
        let hold = eligibility.check(old, &cluster.workload_of(old)).err();
        assert_eq!(hold.map(|hold| hold.reason), expected, "{own} {callers} {service}");
    }
}

#[test]
fn an_opt_out_is_a_label_or_an_annotation_at_any_level_and_may_leave_steering_on() {
    let namespace = "ns: {apiVersion: v1, kind: Namespace, metadata: {name: shop}}";
    for (mark, evicts, steers) in [
        ("commgraph.dev/movable: 'false'", false, false),
        ("commgraph.dev/movable: never", false, false),
        ("commgraph.dev/movable: Steer", false, true),
        ("commgraph.dev/movable: 'true'", true, true),
        ("karpenter.sh/do-not-disrupt: 'true'", false, true),
        ("karpenter.sh/do-not-disrupt: 1h1m", false, true),
        ("karpenter.sh/do-not-disrupt: 59m", true, true),
        ("karpenter.sh/do-not-disrupt: soon", false, true),
        ("karpenter.sh/do-not-evict: 'true'", false, true),
        ("cluster-autoscaler.kubernetes.io/safe-to-evict: 'false'", false, true),
        ("cluster-autoscaler.kubernetes.io/safe-to-evict: on-completion", false, true),
        ("descheduler.alpha.kubernetes.io/prefer-no-eviction: ''", false, true),
    ] {
        for (object, field) in ["old", "web", "ns"].iter().flat_map(|it| [(it, "labels"), (it, "annotations")]) {
            let patch = format!("{object}: {{metadata: {{{field}: {{{mark}}}}}}}");
            assert_eq!(hold(&[namespace, &patch]), (!evicts).then_some(Reason::OptedOut), "{patch}");
            let cluster = cluster(&[namespace, &patch]);
            assert_eq!(steerable(&cluster, cluster.pods.get("shop", "old").unwrap()).is_ok(), steers, "{patch}");

            let snapshot = snapshot(&[namespace, SERVICE, &patch], &[]);
            assert_eq!(snapshot.service(ServiceId::at(0)).unmanaged.is_none(), steers, "{patch}");
        }
        assert_eq!(hold(&[&labelled("a", mark)]), (!evicts).then_some(Reason::OptedOut), "{mark} on its node");
        assert_eq!(starts(&[&labelled("b", mark)]), if steers { "abc" } else { "ac" }, "{mark} on the target");
    }
    assert_eq!(hold(&[MOVABLE, "web: {metadata: {labels: {commgraph.dev/movable: 'false'}}}"]), Some(Reason::OptedOut));
}
