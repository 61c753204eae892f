//! A restart must give the same pod back, on a node that can start it.

use super::*;
use crate::snapshot::replacement::Replacements;

const DIFFERS: Option<Reason> = Some(Reason::ReplacementDiffers);
/// Makes `web-1` a standalone ReplicaSet, whose template can be edited under its pods.
const STANDALONE: &str = "web-1: {metadata: {ownerReferences: null}}";

/// Gives the container `app` these fields in the template, and those in the pod `old`.
fn made(template: &str, pod: &str) -> String {
    format!(
        "web-1: {{spec: {{template: {{spec: {{containers: [{{name: app, {template}}}]}}}}}}}}
old: {{spec: {{containers: [{{name: app, {pod}}}]}}}}\n"
    )
}

#[test]
fn a_pod_that_was_changed_in_place_stays_and_one_that_admission_changed_moves() {
    let limit = |size: &str| format!("resources: {{limits: {{memory: {size}}}}}");
    let sidecar = "}, {name: istio-proxy, image: 'proxyv2:1', resources: {limits: {cpu: 100m}}";
    for (template, pod, expected) in [
        (&*limit("256Mi"), &*limit("1Gi"), DIFFERS),
        (&limit("1Gi"), &limit("256Mi"), DIFFERS),
        (&limit("1Gi"), &limit("1024Mi"), None),
        (&limit("1Gi"), "resources: {limits: {memory: 1Gi}, requests: {memory: 1Gi}}", None),
        ("resources: {requests: {cpu: 100m}}", "resources: {requests: {cpu: 200m}}", DIFFERS),
        ("", &limit("1Gi"), None),
        ("", sidecar, None),
        ("image: 'app:1'", "image: 'app:1-hotfix'", DIFFERS),
        ("image: 'app:1'", "image: 'other:1'", DIFFERS),
        ("image: 'app@sha256:1'", "image: 'app@sha256:2'", DIFFERS),
        ("image: app", "image: 'docker.io/library/app:latest'", None),
        ("image: 'app:1'", "image: 'mirror.invalid:5000/hub/app:1'", None),
        ("image: 'app:1'", "image: 'app:1@sha256:1'", None),
        ("image: 'app:1'", "image: 'app@sha256:1'", None),
        ("image: auto", "image: 'proxyv2:1'", None),
        ("env: [{name: A, value: one}]", "env: [{name: A, value: two}]", None),
    ] {
        assert_eq!(hold(&[&made(template, pod)]), expected, "{template} against {pod}");
    }
    let autoscaled = "old: {metadata: {annotations: {vpaUpdates: 'container 0: memory limit'}}}";
    assert_eq!(hold(&[&made(&limit("256Mi"), &limit("1Gi")), autoscaled]), None);
    let whole = "web-1: {spec: {template: {spec: {resources: {limits: {cpu: 1}}}}}}";
    let sized = |cpu| format!("old: {{spec: {{resources: {{limits: {{cpu: {cpu}}}, requests: {{cpu: 500m}}}}}}}}");
    check(whole, &[(&sized(1), None), (&sized(2), DIFFERS)]);
    let debugged = |state| format!("old: {{status: {{ephemeralContainerStatuses: [{{state: {{{state}}}}}]}}}}");
    check(
        "",
        &[(&debugged("running: {startedAt: 2026-01-15T12:30:00Z}"), DIFFERS), (&debugged("terminated: {}"), None)],
    );
}

#[test]
fn a_pod_stays_once_its_template_has_been_edited() {
    check(
        STANDALONE,
        &[
            ("", None),
            (&made("env: [{name: A, value: one}]", "env: [{name: A, value: two}]"), DIFFERS),
            (&made("env: [{name: A, value: -x}]", "env: [{name: A, value: -x -agent}, {name: B}]"), None),
            (&made("args: [--new]", "args: [--old]"), DIFFERS),
            (&made("command: [serve]", "command: [/vault/env], args: [serve]"), None),
            (&made("resources: {limits: {memory: 1Gi}}", ""), DIFFERS),
            (&made("}, {name: helper", ""), DIFFERS),
        ],
    );
}

#[test]
fn a_label_that_the_template_lacks_holds_a_pod_if_something_selects_by_it() {
    let service = |labels: &str| format!("svc: {{apiVersion: v1, kind: Service, spec: {{selector: {{{labels}}}}}}}");
    let policy = |namespace: &str, spec: &str| {
        format!(
            "np: {{apiVersion: networking.k8s.io/v1, kind: NetworkPolicy, metadata: {{namespace: {namespace}}}, spec: {{{spec}}}}}"
        )
    };
    let active = "podSelector: {matchLabels: {role: active}}";
    let budget = "pdb: {apiVersion: policy/v1, kind: PodDisruptionBudget, spec: {selector: {matchLabels: {role: active}}}, status: {disruptionsAllowed: 1}}";
    check(
        "old: {metadata: {labels: {role: active, security.istio.io/tlsMode: istio}}}",
        &[
            ("", None),
            (&service("app: web"), None),
            (&service("app: web, role: active"), DIFFERS),
            (&service("app: other, role: active"), None),
            (&service("app: web, pod-template-hash: '1', security.istio.io/tlsMode: istio"), None),
            (budget, DIFFERS),
            (&policy("shop", active), DIFFERS),
            (&policy("bank", &format!("ingress: [{{from: [{{{active}, namespaceSelector: {{}}}}]}}]")), DIFFERS),
            (&policy("bank", &format!("ingress: [{{from: [{{{active}}}]}}]")), None),
        ],
    );
    let taken_out = "web-1: {spec: {template: {metadata: {labels: {serving: 'yes'}}}}}";
    check(taken_out, &[("", None), (&service("serving: 'yes'"), DIFFERS)]);
}

#[test]
fn a_dry_run_must_lack_nothing_that_admission_gave_the_pod() {
    let given = "env: [{name: ROLE, value: a}], resources: {limits: {memory: 1Gi}}";
    let proxy = |tag| format!("{given}}}, {{name: proxy, image: 'proxy:{tag}'");
    for (dry_run, expected) in [
        (proxy(1), None),
        (proxy(2), None),
        (given.to_owned(), Some(Reason::InjectorDown)),
        (proxy(1).replace("ROLE", "OTHER"), Some(Reason::InjectorDown)),
        (proxy(1).replace("1Gi", "512Mi"), DIFFERS),
        (proxy(1).replace("memory: 1Gi", ""), DIFFERS),
        (proxy(1) + "}, {name: another", DIFFERS),
    ] {
        let new = format!("new: {{spec: {{containers: [{{name: app, {dry_run}}}]}}}}");
        let cluster = cluster(&[&made("", &proxy(1)), &new]);
        let [old, new] = ["old", "new"].map(|name| cluster.pods.get("shop", name).unwrap());
        let result = Replacements::new(&cluster).compare(old, Some(new));
        assert_eq!(result.err().map(|hold| hold.reason), expected, "{dry_run}");
    }
}

/// The pod runs `app:1` under a pull policy, with these fields in its container's status.
fn runs(pod: &str, policy: &str, status: &str) -> String {
    format!(
        "{pod}: {{spec: {{containers: [{{name: app, image: 'app:1', imagePullPolicy: {policy}}}]}}, status: {{containerStatuses: [{{name: app, {status}}}]}}}}\n"
    )
}

fn lists(node: &str, names: &str) -> String {
    format!("{node}: {{status: {{images: [{{names: [{names}]}}]}}}}\n")
}

#[test]
fn a_pod_stays_once_its_tag_has_moved() {
    let build = |pod, policy, digest, time| {
        let state = format!("state: {{running: {{startedAt: 2026-01-15T{time}:00Z}}}}");
        runs(pod, policy, &format!("imageID: 'docker-pullable://app@sha256:{digest}', {state}"))
    };
    let (other, unavailable) = ("'app:1', 'app@sha256:2'", Some(Reason::ImageUnavailable));
    check(
        &build("old", "Always", 1, "12:10"),
        &[
            (&build("sibling", "Always", 1, "12:20"), None),
            (&build("sibling", "Always", 2, "12:20"), DIFFERS),
            (&build("db", "Always", 2, "12:20"), DIFFERS),
            (&build("sibling", "Always", 2, "12:05"), None),
            (&(build("sibling", "Always", 2, "12:20") + &labelled("c", "kubernetes.io/arch: arm64")), None),
            (&lists("a", other), DIFFERS),
            (&lists("b", other), None),
        ],
    );
    check(
        &build("old", "IfNotPresent", 1, "12:10"),
        &[
            (&lists("b", other), unavailable),
            (&lists("b", "'app:1', 'app@sha256:2', 'app@sha256:1'"), None),
            (&lists("c", other), None),
            (&build("db", "IfNotPresent", 2, "12:05"), unavailable),
        ],
    );
}

#[test]
fn an_image_that_cannot_be_pulled_must_be_on_the_node() {
    let (has, lacks) = (lists("b", "'docker.io/library/app:1'"), lists("b", "'pause:3'"));
    let unavailable = Some(Reason::ImageUnavailable);
    let never = runs("old", "Never", "");
    check(&never, &[("", unavailable), (&lacks, unavailable), (&has, None), (&runs("db", "Never", ""), None)]);
    assert_eq!(starts(&[&has, &runs("new", "Never", "")]), "b");
    check(&runs("old", "IfNotPresent", "imageID: 'sha256:1'"), &[("", None), (&lacks, unavailable), (&has, None)]);

    let failing = runs("job", "Always", "state: {waiting: {reason: ImagePullBackOff}}");
    let failing =
        [&*failing, "job: {metadata: {ownerReferences: null}, spec: {nodeName: c}, status: {conditions: null}}"];
    for (policy, node, expected) in
        [("IfNotPresent", &lacks, unavailable), ("IfNotPresent", &has, None), ("Always", &has, unavailable)]
    {
        assert_eq!(hold(&[failing[0], failing[1], &runs("old", policy, ""), node]), expected, "{policy} {node}");
    }
}

#[test]
fn a_node_whose_conditions_report_a_fault_receives_nothing() {
    let with = |name: &str, status: &str| {
        format!(
            "b: {{status: {{conditions: [{{type: Ready, status: 'True'}}, {{type: {name}, status: '{status}'}}]}}}}"
        )
    };
    let faults = "ReadonlyFilesystem KernelDeadlock DiskPressure NetworkUnavailable FrequentContainerdRestart \
        ContainerRuntimeProblem VMEventScheduled KubeletUnhealthy";
    let by_absence = ["NetworkingReady", "StorageReady"].map(|name| (name, "False", "True"));
    for (name, bad, good) in faults.split_whitespace().map(|name| (name, "True", "False")).chain(by_absence) {
        check("", &[(&with(name, bad), Some(Reason::NodeUnavailable)), (&with(name, good), None)]);
        assert_eq!(starts(&[&with(name, bad)]), "ac", "{name}");
    }
    for harmless in ["EtcdIsVoter", "SysctlChanged", "DeprecatedUsingV1Alpha2Cri"] {
        check("", &[(&with(harmless, "True"), None), (&with(harmless, "False"), None)]);
    }
}

#[test]
fn a_node_on_which_pods_are_stuck_receives_nothing() {
    // A pod is named after its owner, and has no reason to wait if it serves.
    let pod = |name: &str, kind: &str, node: &str, since: &str, reason: &str| {
        let owner = name.split('-').next().unwrap();
        let waits = format!("conditions: null, containerStatuses: [{{state: {{waiting: {{reason: {reason}}}}}}}]");
        format!(
            "{name}:
  metadata:
    creationTimestamp: 2026-01-15T{since}:00Z
    labels: null
    ownerReferences: [{{apiVersion: apps/v1, kind: {kind}, name: {owner}, uid: {owner}, controller: true}}]
  spec: {{nodeName: {node}, containers: [{{name: {}, resources: {{requests: {{cpu: 1m}}}}}}]}}
  status: {{{}}}\n",
            owner.replace("cni", "aws-node"),
            if reason.is_empty() { "" } else { &waits }
        )
    };
    let creating = |name, node, since| pod(name, "ReplicaSet", node, since, "ContainerCreating");
    let serving = |name, node, since| pod(name, "ReplicaSet", node, since, "");
    let crashing = |name, kind, node| pod(name, kind, node, "12:30", "CrashLoopBackOff");
    let two = creating("x-1", "b", "12:30") + &creating("y-1", "b", "12:30");
    let elsewhere = serving("x-2", "c", "12:30") + &serving("y-2", "c", "12:30");
    let pulling = |name, image: &str| {
        let waiting = pod(name, "ReplicaSet", "b", "12:30", "ImagePullBackOff").replace("[{state", "[{name: c, state");
        waiting.replace(&format!("[{{name: {}, ", &name[..1]), &format!("[{{name: c, image: {image}, "))
    };
    for (pods, is_stuck) in [
        (pulling("x-1", "one") + &pulling("y-1", "two"), true),
        (pulling("x-1", "typo") + &pulling("y-1", "typo"), false),
        (crashing("x-1", "ReplicaSet", "b") + &elsewhere, false),
        (crashing("x-1", "ReplicaSet", "b") + &crashing("y-1", "ReplicaSet", "b") + &elsewhere, true),
        (two.clone(), true),
        (two.clone() + &serving("z-1", "b", "12:40"), false),
        (two + &creating("x-2", "c", "12:30") + &creating("y-2", "c", "12:30"), false),
        (creating("x-1", "b", "12:59") + &creating("y-1", "b", "12:59"), false),
        (creating("x-1", "b", "12:30") + &creating("x-2", "b", "12:30"), false),
        (creating("x-1", "b", "12:30") + &serving("x-2", "c", "12:30"), true),
        (crashing("x-1", "ReplicaSet", "b") + &crashing("y-1", "ReplicaSet", "b"), false),
        (crashing("logs-1", "DaemonSet", "b"), false),
        (crashing("cni-1", "DaemonSet", "b"), true),
        (crashing("cni-1", "DaemonSet", "b") + &crashing("cni-2", "DaemonSet", "c"), false),
    ] {
        assert_eq!(hold(&[&pods]), is_stuck.then_some(Reason::NodeUnavailable), "{pods}");
        assert_eq!(starts(&[&pods]), if is_stuck { "ac" } else { "abc" }, "{pods}");
    }
}
