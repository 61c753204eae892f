# Gives a workload's new pods a ready-after annotation with no change to its template, which would start a rollout.
# The namespace's annotation next.test.commgraph.dev/APP holds the value.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  name: next-pods
spec:
  matchConstraints:
    resourceRules:
    - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}
  reinvocationPolicy: Never
  variables:
  - name: key
    expression: '"next.test.commgraph.dev/" + object.metadata.?labels.?app.orValue("")'
  mutations:
  - patchType: ApplyConfiguration
    applyConfiguration:
      expression: |
        has(namespaceObject.metadata.annotations) && variables.key in namespaceObject.metadata.annotations
          ? Object{metadata: Object.metadata{
              annotations: {"test.commgraph.dev/ready-after": namespaceObject.metadata.annotations[variables.key]}
            }}
          : Object{}
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  name: next-pods
spec:
  policyName: next-pods
  matchResources:
    namespaceSelector:
      matchLabels: {test.commgraph.dev/next-pods: "true"}
