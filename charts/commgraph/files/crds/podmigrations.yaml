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
            description: Which pod moves where, and why. It cannot be changed.
            properties:
              expectedSaving:
                default: 0
                description: The remote traffic that the move's group is expected to save, before the price of the moves.
                format: int64
                type: integer
              from:
                description: The node that the pod is on.
                maxLength: 253
                minLength: 1
                type: string
              graph:
                description: The CommGraph that decided the move.
                maxLength: 253
                minLength: 1
                type: string
              group:
                default: ""
                description: Moves that belong together, such as the two halves of a swap, share a group and run one after another.
                maxLength: 64
                type: string
              payback:
                description: How long the group takes to repay its moves, at the recent rate of traffic.
                maxLength: 32
                nullable: true
                type: string
              pod:
                description: The pod's name.
                maxLength: 253
                minLength: 1
                type: string
              podUid:
                default: ""
                description: The pod's UID. No other pod of that name is ever evicted.
                maxLength: 64
                type: string
              price:
                default: 0.0
                description: "What the move costs: α, or the workload's own price."
                format: double
                minimum: 0.0
                type: number
              reason:
                default: ""
                description: Why the pod moves, in words.
                maxLength: 1024
                type: string
              step:
                default: 0
                description: The move's place in its group, from 0.
                format: int32
                minimum: 0.0
                type: integer
              strategy:
                default: Evict
                description: Evict removes the pod and then steers its replacement. Surge removes it once the replacement is serving.
                enum:
                - Evict
                - Surge
                type: string
              to:
                description: The node that its replacement is steered to.
                maxLength: 253
                minLength: 1
                type: string
              workload:
                description: The pod's workload, as namespace/kind/name.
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
            description: How far the move has come.
            nullable: true
            properties:
              cause:
                description: For a move that did not succeed, the cause in one word.
                nullable: true
                type: string
              deadline:
                description: When the move is given up. It steers no pod after this.
                format: date-time
                nullable: true
                type: string
              finishedAt:
                description: When the move ended.
                format: date-time
                nullable: true
                type: string
              landedOn:
                description: The node that the replacement was scheduled to.
                nullable: true
                type: string
              message:
                default: ""
                description: What happened last, in words.
                type: string
              ordinal:
                description: The move's number among its CommGraph's moves, from 1. It is set once the move has cost its price.
                format: int64
                nullable: true
                type: integer
              ownerUid:
                description: The UID of the ReplicaSet or StatefulSet that makes the replacement.
                nullable: true
                type: string
              phase:
                description: "Pending, then Evicting or Releasing, Steering, Verifying and, after a surge, Retiring. It ends as Succeeded,\nMissed (serving on another node), Failed (not serving in time), RolledBack or Cancelled (nothing was disturbed)."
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
                description: The replacement's name.
                nullable: true
                type: string
              replacementUid:
                description: The replacement's UID.
                nullable: true
                type: string
              startedAt:
                description: When the checks passed and the move began.
                format: date-time
                nullable: true
                type: string
              unmovedNode:
                description: The node that the pod would be on had it never been moved.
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
