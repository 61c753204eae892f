# Written by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: podmigrations.commgraph.dev
spec:
  group: commgraph.dev
  names:
    kind: PodMigration
    plural: podmigrations
    shortNames:
    - pm
    singular: podmigration
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: ".spec.pod"
      name: Pod
      type: string
    - jsonPath: ".spec.from"
      name: From
      type: string
    - jsonPath: ".spec.to"
      name: To
      type: string
    - jsonPath: ".status.phase"
      name: Phase
      type: string
    - jsonPath: ".metadata.creationTimestamp"
      name: Age
      type: date
    - jsonPath: ".spec.reason"
      name: Reason
      type: string
    - jsonPath: ".spec.payback"
      name: Payback
      priority: 1
      type: string
    - jsonPath: ".status.replacement"
      name: Replacement
      priority: 1
      type: string
    - jsonPath: ".status.message"
      name: Message
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A PodMigration records one move of a pod. The operator writes them, and cancels any that it did not write.
        properties:
          spec:
            description: The spec says which pod moves to which node, and why. It cannot be changed.
            properties:
              expectedSaving:
                default: 0
                description: "The traffic between nodes or zones that this move is expected to save, together with the other moves that have\nthe same spec.group. It is in requests or bytes according to the CommGraph's spec.metric, and the price of the\nmoves is not subtracted."
                format: int64
                type: integer
              from:
                description: The name of the node that the pod was on when the move was decided.
                maxLength: 253
                minLength: 1
                type: string
              graph:
                description: The name of the CommGraph that decided on this move.
                maxLength: 253
                minLength: 1
                type: string
              group:
                default: ""
                description: "An identifier shared by moves that only make sense together, such as the two halves of a swap. The moves of a\ngroup run one after another, in the order of spec.step."
                maxLength: 64
                type: string
              payback:
                description: "How long this move and the others with the same spec.group will take to save as much traffic as they cost, at\nthe recent rate of traffic. It is an approximate duration, and is absent if they save nothing at that rate."
                maxLength: 32
                nullable: true
                type: string
              pod:
                description: The name of the pod to move, which is in the same namespace as this PodMigration.
                maxLength: 253
                minLength: 1
                type: string
              podUid:
                default: ""
                description: The UID of the pod to move. The eviction is conditional on it, so another pod of the same name is never evicted.
                maxLength: 64
                type: string
              price:
                default: 0.0
                description: "The price of this move, in requests or bytes according to the CommGraph's spec.metric. It is the CommGraph's\nspec.alpha, or the commgraph.dev/move-cost annotation of the pod, its workload or its namespace if that is\nhigher."
                format: double
                minimum: 0.0
                type: number
              reason:
                default: ""
                description: A sentence that explains why the pod is being moved.
                maxLength: 1024
                type: string
              step:
                default: 0
                description: The position of this move among the moves that have the same spec.group, counted from 0.
                format: int32
                minimum: 0.0
                type: integer
              strategy:
                default: Evict
                description: "The order in which the pod is replaced. Evict, the default, evicts the pod and then directs its replacement to\nthe target node. Surge starts the replacement first, and evicts the pod once the replacement is serving."
                enum:
                - Evict
                - Surge
                type: string
              to:
                description: The name of the target node, on which the pod's replacement should be scheduled.
                maxLength: 253
                minLength: 1
                type: string
              workload:
                description: The workload that the pod belongs to, as namespace/kind/name, such as shop/deployment/frontend.
                maxLength: 381
                pattern: "^[a-z0-9][-a-z0-9]*/[A-Za-z][A-Za-z0-9]*/[a-z0-9][-a-z0-9.]*$"
                type: string
            required:
            - from
            - graph
            - pod
            - to
            - workload
            type: object
            x-kubernetes-validations:
            - message: a PodMigration's spec cannot be changed
              rule: self == oldSelf
            - message: from and to must be different nodes
              rule: self.from != self.to
          status:
            description: The status says how far the move has come and how it ended. Only the operator writes it.
            nullable: true
            properties:
              cause:
                description: "The reason why the move did not succeed, as one CamelCase word such as WebhookDown or Deadline. It is absent\nwhile the move is under way and after a success."
                nullable: true
                type: string
              deadline:
                description: "The time at which the operator gives the move up if it has not finished. No pod is directed to the target node\nfor this move after that time."
                format: date-time
                nullable: true
                type: string
              finishedAt:
                description: The time at which the move reached its final phase.
                format: date-time
                nullable: true
                type: string
              landedOn:
                description: The name of the node on which the replacement pod was scheduled, which may differ from spec.to.
                nullable: true
                type: string
              message:
                default: ""
                description: A sentence that says what last happened to the move, or what it is waiting for.
                type: string
              ordinal:
                description: "The sequence number of this move among the moves of its CommGraph, counted from 1. It is set once the pod has\nbeen evicted or released from its ReplicaSet, which is when the move's price is added to the costs."
                format: int64
                nullable: true
                type: integer
              ownerUid:
                description: The UID of the ReplicaSet or StatefulSet that owns the pod and will create its replacement.
                nullable: true
                type: string
              phase:
                description: "The stage that the move has reached. It is Pending until it may start. It is then Evicting, or under the Surge\nstrategy Releasing, which detaches the pod from its ReplicaSet. It is Steering until the replacement pod has\nbeen directed to the target node, and Verifying until that pod is serving. A surge is then Retiring while the\nold pod is evicted. The move ends as Succeeded, Missed (the replacement is serving, but not on the target),\nFailed (the replacement was lost or did not serve in time), RolledBack (a surge was undone and the old pod\nstays) or Cancelled (no pod was disturbed)."
                enum:
                - Pending
                - Evicting
                - Releasing
                - Steering
                - Verifying
                - Retiring
                - Succeeded
                - Missed
                - Failed
                - RolledBack
                - Cancelled
                type: string
              replacement:
                description: The name of the new pod that replaces the one being moved.
                nullable: true
                type: string
              replacementUid:
                description: The UID of the new pod that replaces the one being moved.
                nullable: true
                type: string
              startedAt:
                description: The time at which the last checks passed and the operator began to replace the pod.
                format: date-time
                nullable: true
                type: string
              unmovedNode:
                description: "The node that the pod would be on if the operator had never moved or placed it or the pods that it replaced. The\nCommGraph's status.costs.neverMoving is computed from it."
                nullable: true
                type: string
            required:
            - phase
            type: object
        required:
        - spec
        title: PodMigration
        type: object
    selectableFields:
    - jsonPath: ".status.phase"
    - jsonPath: ".spec.graph"
    - jsonPath: ".spec.workload"
    served: true
    storage: true
    subresources:
      status: {}
