"""The rules on which pods may move, and when."""

from datetime import UTC, datetime

from harness import commgraph, deployment, merged, name_of, pod, service, stateful_set, wait_for
from harness.builders import READY_AFTER
from harness.placing import reference_to
from rules_scenes import OPT_IN, OPT_OUT, SURGE, budget, claim, labelled, requests, rule


def annotated(annotations):
    return {"metadata": {"annotations": annotations}}


def opted_out_by(name, key, value, harmless):
    @rule("OptedOut", name)
    def _(scene):
        scene.template(annotated({key: scene.either(value, harmless)}))


opted_out_by("pod-opted-out", "commgraph.dev/movable", "false", "true")
opted_out_by("steered-only", "commgraph.dev/movable", "steer", "true")
opted_out_by("karpenter-lapsing", "karpenter.sh/do-not-disrupt", "24h", "1ms")
opted_out_by("karpenter", "karpenter.sh/do-not-disrupt", "true", "false")
opted_out_by("autoscaler", "cluster-autoscaler.kubernetes.io/safe-to-evict", "false", "true")
opted_out_by("descheduler-preference", "descheduler.alpha.kubernetes.io/prefer-no-eviction", "", None)
opted_out_by("descheduler", "descheduler.alpha.kubernetes.io/evict", "false", "true")
opted_out_by("koordinator", "scheduling.koordinator.sh/eviction-cost", "2147483647", "5")


@rule("OptedOut")
def workload_opted_out(scene):
    scene.web = merged(scene.web, annotated(scene.either(OPT_OUT, {})))


@rule("OptedOut")
def opted_out_by_label(scene):
    scene.web = merged(scene.web, labelled(**scene.either(OPT_OUT, {})))


@rule("OptedOut")
def namespace_opted_out(scene):
    scene.after.append(lambda: scene.api.patch("namespace", scene.name, annotated(scene.either(OPT_OUT, {}))))


@rule("OptedOut")
def node_opted_out(scene):
    scene.nodes[scene.a] = annotated(scene.either(OPT_OUT, {}))


@rule(None)
def move_cost(scene):
    scene.web = merged(scene.web, annotated({"commgraph.dev/move-cost": scene.either("2000000", "500000")}))


@rule("UnsupportedOwner")
def bare_pod(scene):
    """The twin is a plain ReplicaSet."""
    scene.web = scene.either(pod("web", spec={"nodeName": scene.a}), merged(scene.web, {"kind": "ReplicaSet"}))
    scene.subject = scene.either("pod", "replicaset/web")


def run_by(name, api_version, kind, **template):
    @rule("UnsupportedOwner", name)
    def _(scene):
        if scene.obstacle:
            scene.spec(nodeSelector={"kubernetes.io/hostname": scene.a}, **template)
            fields = {"replicas": None} | ({"selector": None} if kind == "Job" else {})
            scene.web = merged(scene.web, {"apiVersion": api_version, "kind": kind, "spec": fields})
            scene.subject = f"{name}/web"


run_by("daemonset", "apps/v1", "DaemonSet")
run_by("job", "batch/v1", "Job", restartPolicy="Never")


@rule("UnsupportedOwner")
def static_pod(scene):
    def mirror():
        owner = [reference_to(scene.api.get("node", scene.a))]
        scene.api.patch("pod", "web", {"metadata": {"ownerReferences": owner}}, scene.name)

    if scene.obstacle:
        scene.web, scene.subject = pod("web", spec={"nodeName": scene.a}), "pod"
        scene.after.append(mirror)


@rule("UnsupportedOwner")
def unknown_owner(scene):
    def adopt():
        owner = scene.api.create(scene.within({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "web"}}))
        scene.api.patch("replicaset", "web", {"metadata": {"ownerReferences": [reference_to(owner)]}}, scene.name)

    scene.web = merged(scene.web, {"kind": "ReplicaSet"})
    scene.subject = scene.either("configmap/web", "replicaset/web")
    scene.after += scene.either([adopt], [])


@rule("Protected")
def system_critical(scene):
    scene.spec(priorityClassName=scene.either("system-cluster-critical", None))


@rule("Protected")
def own_pod(scene):
    scene.template({"metadata": {"labels": {"app.kubernetes.io/name": scene.either("commgraph", "web")}}})


@rule("StatefulSet")
def stateful(scene):
    scene.web = merged(stateful_set("web"), annotated(scene.either({}, OPT_IN)))
    scene.subject = "pod"


@rule("LocalData")
def empty_dir(scene):
    scene.spec(volumes=[{"name": scene.either("scratch", "istio-envoy"), "emptyDir": {}}])


@rule("LocalData")
def host_path(scene):
    scene.spec(volumes=[{"name": "logs", "hostPath": {"path": "/var/log"}}])
    scene.web = merged(scene.web, annotated(scene.either({}, OPT_IN)))


@rule("LocalData")
def withdrawn_opt_in(scene):
    """The ReplicaSet keeps its copy of an annotation that is removed from the Deployment."""
    scene.spec(volumes=[{"name": "scratch", "emptyDir": {}}])
    scene.web = merged(scene.web, annotated(OPT_IN))
    withdrawn = annotated(dict.fromkeys(scene.either(OPT_IN, {})))
    scene.after.append(lambda: scene.api.patch("deployment", "web", withdrawn, scene.name))
    scene.after.append(lambda: scene.cluster.wait_for_rollout("web", namespace=scene.name))


@rule("NoDrain")
def no_pre_stop(scene):
    scene.web = deployment("web", pre_stop=not scene.obstacle)
    scene.before.append(service("web"))


def change_pod(scene, patch, **options):
    scene.after.append(lambda: scene.api.patch("pod", name_of(scene.pods()[0]), patch, scene.name, **options))


@rule("ReplacementDiffers")
def resized_in_place(scene):
    def report_size():
        """The API server resizes only a pod whose kubelet does this."""
        status = scene.pods()[0]["status"]["containerStatuses"][0] | {"resources": {"requests": {"cpu": "100m"}}}
        scene.api.patch_pod_status(scene.pods()[0], {"containerStatuses": [status]})

    scene.spec(containers=[requests("app", cpu="100m")])
    scene.after.append(report_size)
    cpu = {"op": "replace", "path": "/spec/containers/0/resources/requests/cpu", "value": scene.either("200m", "0.1")}
    change_pod(scene, [cpu], subresource="resize")


@rule("ReplacementDiffers")
def image_set_in_place(scene):
    image = scene.either("app:2", "mirror.test/app:1")
    change_pod(scene, [{"op": "replace", "path": "/spec/containers/0/image", "value": image}])


@rule("ReplacementDiffers")
def label_of_a_service(scene):
    scene.before.append(service("web", selector={"app": "web", **scene.either({"role": "active"}, {})}))
    change_pod(scene, labelled(role="active"))


@rule("ReplacementDiffers")
def label_of_a_network_policy(scene):
    policy = {"apiVersion": "networking.k8s.io/v1", "kind": "NetworkPolicy", "metadata": {"name": "web"}}
    scene.before.append(policy | {"spec": {"podSelector": {"matchLabels": {scene.either("role", "app"): "web"}}}})
    change_pod(scene, labelled(role="web"))


@rule("SharedVolume")
def shared_claim(scene):
    scene.bystander("backup", scene.a, spec=claim(scene, scene.either("ReadWriteOnce", "ReadWriteMany")))


@rule("SharedVolume")
def shared_claim_that_may_be_written(scene):
    scene.bystander("backup", scene.a, spec=claim(scene, scene.either("ReadWriteOnce ReadOnlyMany", "ReadOnlyMany")))


@rule("CannotJudge")
def other_scheduler(scene):
    scene.spec(schedulerName=scene.either("volcano", "default-scheduler"))


@rule("CannotJudge")
def resource_claim(scene):
    scene.spec(resourceClaims=scene.either([{"name": "gpu", "resourceClaimName": "gpu"}], None))


@rule("NotReady")
def not_ready(scene):
    def fail():
        patch = annotated({READY_AFTER: "never"})
        failing = scene.api.patch("pod", name_of(scene.pods()[0]), patch, scene.name)
        scene.api.patch_pod_status(failing, {"conditions": [{"type": "Ready", "status": "False"}]})

    scene.after += scene.either([fail], [])


@rule("Unsettled")
def rolling_out(scene):
    def stall():
        stuck = {"spec": {"template": {"spec": {"nodeSelector": {"no": "such-node"}}}}}
        scene.api.patch("deployment", "web", stuck, scene.name)
        wait_for("the new revision's pod", lambda: len(scene.pods()) == 2)

    scene.after += scene.either([stall], [])


@rule("SingleReplica")
def single_replica(scene):
    scene.graph = {"safety": {"singleReplica": scene.either("Skip", "Surge")}}


@rule("CannotSurge")
def surge_of_recreate(scene):
    scene.graph = SURGE
    scene.web = merged(scene.web, {"spec": {"strategy": {"type": scene.either("Recreate", "RollingUpdate")}}})


@rule("CannotSurge")
def surge_with_claim(scene):
    scene.graph = SURGE
    claim(scene, scene.either("ReadWriteOnce", "ReadWriteMany"))


@rule("DisruptionBudget")
def disruption_budget(scene):
    budget(scene, minAvailable=scene.either(1, 0))


@rule("DisruptionBudget")
def two_budgets(scene):
    for name in scene.either(["one", "two"], ["one"]):
        budget(scene, name, maxUnavailable=1)


@rule("DisruptionBudget")
def surge_past_budget(scene):
    scene.graph = SURGE
    budget(scene, minAvailable=scene.either("100%", 1))


@rule("NotSelected")
def node_not_selected(scene):
    scene.nodes[scene.b] = {"metadata": {"labels": {"scene": scene.either("other", scene.name)}}}


@rule("OtherGraph")
def older_graph(scene):
    older = commgraph(
        scene.name, f"a-{scene.name}", suspend=True, podSelector={"matchLabels": {"app": scene.either("web", "db")}}
    )
    scene.after.append(lambda: scene.api.create(older))


@rule("MaxPerHour")
def max_per_hour(scene):
    scene.graph = {"safety": {"maxPerHour": scene.either(0, 1)}}


@rule("OutsideWindow")
def window(scene):
    opens = (datetime.now(UTC).hour + scene.either(12, 0)) % 24
    scene.graph = {"safety": {"windows": [{"schedule": f"0 {opens} * * *", "duration": "3h"}]}}
