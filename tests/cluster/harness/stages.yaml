# How KWOK plays the kubelets. Two pod annotations slow a pod down:
#   test.commgraph.dev/ready-after: a duration, or "never"
#   test.commgraph.dev/stop-after:  a duration
# Pods of the commgraph image are left to kubelet.py, which really runs them.
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata:
  name: node-start
spec:
  resourceRef: {apiGroup: v1, kind: Node}
  selector:
    matchExpressions:
    - jq: {key: '.status.conditions.[].type', operator: DoesNotExist}
  steps:
  - patch:
      subresource: status
      root: status
      template: |
        addresses:
        - {type: InternalIP, address: {{ NodeIP | Quote }}}
        conditions:
        - type: Ready
          status: "True"
          reason: KubeletReady
          lastHeartbeatTime: {{ Now | Quote }}
          lastTransitionTime: {{ Now | Quote }}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata:
  name: pod-start
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
    - jq: {key: '.spec.containers[0].image | select(test("(^|/)commgraph[:@]"))', operator: DoesNotExist}
    - jq: {key: '.metadata.deletionTimestamp', operator: DoesNotExist}
    - jq: {key: '.status.phase', operator: In, values: [Pending]}
  steps:
  - patch:
      subresource: status
      root: status
      type: strategic
      template: |
        {{ $now := Now | Quote }}
        {{ $ready := "True" }}
        {{ with .metadata.annotations }}{{ if index . "test.commgraph.dev/ready-after" }}
        {{ $ready = "False" }}
        {{ end }}{{ end }}
        phase: Running
        startTime: {{ $now }}
        hostIP: {{ NodeIPWith .spec.nodeName | Quote }}
        podIP: {{ PodIPWith .spec.nodeName (or .spec.hostNetwork false) .metadata.uid .metadata.name .metadata.namespace | Quote }}
        conditions:
        - {type: Initialized, status: "True", lastTransitionTime: {{ $now }}}
        - {type: Ready, status: "{{ $ready }}", lastTransitionTime: {{ $now }}}
        containerStatuses:
        {{ range .spec.containers }}
        - name: {{ .name | Quote }}
          image: {{ .image | Quote }}
          ready: {{ eq $ready "True" }}
          state: {running: {startedAt: {{ $now }}}}
        {{ end }}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata:
  name: pod-ready
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
    - jq: {key: '.metadata.annotations["test.commgraph.dev/ready-after"] | select(. != "never")', operator: Exists}
    - jq: {key: '.metadata.deletionTimestamp', operator: DoesNotExist}
    - jq: {key: '.status.conditions.[] | select(.type == "Ready") | .status', operator: In, values: ["False"]}
  delay:
    durationMilliseconds: 0
    durationFrom:
      jq: {expression: '.metadata.annotations["test.commgraph.dev/ready-after"]'}
  steps:
  - patch:
      subresource: status
      root: status
      type: strategic
      template: |
        conditions:
        - {type: Ready, status: "True", lastTransitionTime: {{ Now | Quote }}}
        containerStatuses:
        {{ range .status.containerStatuses }}
        - name: {{ .name | Quote }}
          image: {{ .image | Quote }}
          ready: true
          state: {running: {startedAt: {{ .state.running.startedAt | Quote }}}}
        {{ end }}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata:
  name: pod-stop
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
    - jq: {key: '.spec.containers[0].image | select(test("(^|/)commgraph[:@]"))', operator: DoesNotExist}
    - jq: {key: '.metadata.deletionTimestamp', operator: Exists}
  delay:
    durationMilliseconds: 0
    durationFrom:
      jq: {expression: '.metadata.annotations["test.commgraph.dev/stop-after"]'}
  steps:
  - delete: true
