# Written by `make generate`. Do not edit.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  namespace: commgraph-system
  name: commgraph
  labels:
    app.kubernetes.io/name: commgraph
    app.kubernetes.io/instance: commgraph
    app.kubernetes.io/version: 0.2.0
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: commgraph
      app.kubernetes.io/instance: commgraph
      app.kubernetes.io/component: operator
---
apiVersion: v1
kind: ServiceAccount
metadata:
  namespace: commgraph-system
  name: commgraph
  labels:
    app.kubernetes.io/name: commgraph
    app.kubernetes.io/instance: commgraph
    app.kubernetes.io/version: 0.2.0
---
apiVersion: v1
kind: Secret
metadata:
  name: commgraph-tls
  namespace: commgraph-system
  labels:
    app.kubernetes.io/name: commgraph
    app.kubernetes.io/instance: commgraph
    app.kubernetes.io/version: 0.2.0
type: Opaque
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  labels:
    app.kubernetes.io/instance: commgraph
    app.kubernetes.io/name: commgraph
    app.kubernetes.io/version: 0.2.0
  name: commgraphs.commgraph.dev
spec:
  group: commgraph.dev
  names:
    kind: CommGraph
    plural: commgraphs
    shortNames:
    - cg
    singular: commgraph
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.mode
      name: Mode
      type: string
    - jsonPath: .spec.alpha
      name: Alpha
      type: number
    - jsonPath: .status.localPercent
      name: Local%
      type: number
    - jsonPath: .status.costs.moves
      name: Moves
      type: integer
    - jsonPath: .status.costs.total
      name: Cost
      type: integer
    - jsonPath: .status.costs.neverMoving
      name: Never-Moving
      type: integer
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .spec.algorithm
      name: Algorithm
      priority: 1
      type: string
    - jsonPath: .status.plannedLocalPercent
      name: Planned%
      priority: 1
      type: number
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Status
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A CommGraph co-locates the pods that it selects, when the traffic saved repays the move.
        properties:
          spec:
            description: Which pods to co-locate, where their traffic is read, and what a move costs.
            properties:
              algorithm:
                default: Hedged
                description: Hedged plans from recent traffic and keeps A_G's bound. AG is Rajaraman and Wasim's A_G by itself.
                enum:
                - Hedged
                - AG
                type: string
              alpha:
                description: 'α: the price of one move, in the metric''s unit. A higher price means fewer moves.'
                format: double
                maximum: 1000000000000000
                type: number
                x-kubernetes-validations:
                - message: alpha, the price of one move, must be at least 1
                  rule: self >= 1.0
              capacity:
                description: 'k: the share of selected pods for a node of mean allocatable CPU. By default the fair share,
                  but at least ⌈4/ε⌉.'
                format: int32
                maximum: 1000000
                minimum: 1
                nullable: true
                type: integer
              edges:
                description: Running totals of traffic, written by any feeder. A new edge counts from zero, and a drop is
                  a reset.
                items:
                  description: A running total of the traffic from one workload or pod to another.
                  properties:
                    count:
                      description: The total so far, in the metric's unit.
                      format: int64
                      minimum: 0
                      type: integer
                    from:
                      description: 'The caller, as namespace/kind/name: shop/deployment/frontend.'
                      maxLength: 381
                      pattern: ^[a-z0-9][-a-z0-9]*/[A-Za-z][A-Za-z0-9]*/[a-z0-9][-a-z0-9.]*$
                      type: string
                    to:
                      description: 'The callee, as namespace/kind/name: shop/pod/redis-0.'
                      maxLength: 381
                      pattern: ^[a-z0-9][-a-z0-9]*/[A-Za-z][A-Za-z0-9]*/[a-z0-9][-a-z0-9.]*$
                      type: string
                  required:
                  - count
                  - from
                  - to
                  type: object
                maxItems: 15000
                type: array
                x-kubernetes-list-type: atomic
              epsilon:
                default: 0.25
                description: 'ε: a node may hold up to ⌊(1+ε)k⌋ selected pods.'
                format: double
                type: number
                x-kubernetes-validations:
                - message: epsilon must be above 0 and at most 10
                  rule: self > 0.0 && self <= 10.0
              interval:
                default: 30s
                description: The time between rounds. A round reads the traffic, plans, and starts moves.
                maxLength: 32
                minLength: 2
                pattern: ^([0-9]{1,5}h)?([0-9]{1,6}m)?([0-9]{1,7}s)?([0-9]{1,7}ms)?$
                type: string
                x-kubernetes-validations:
                - message: interval must be between 1s and 24h
                  rule: duration(self) >= duration('1s') && duration(self) <= duration('24h')
              metric:
                default: Requests
                description: 'What is counted: Requests, or Bytes in both directions. Changing it starts the costs again.'
                enum:
                - Requests
                - Bytes
                type: string
              mode:
                default: Recommend
                description: Recommend only reports. Steer places new pods and never evicts. Migrate places new pods and moves
                  running ones.
                enum:
                - Recommend
                - Steer
                - Migrate
                type: string
              namespaceSelector:
                description: Selects namespaces by label; `{}` selects all. Set this or namespaces.
                nullable: true
                properties:
                  matchExpressions:
                    description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                    items:
                      description: A label selector requirement is a selector that contains values, a key, and an operator
                        that relates the key and values.
                      properties:
                        key:
                          description: key is the label key that the selector applies to.
                          type: string
                        operator:
                          description: operator represents a key's relationship to a set of values. Valid operators are In,
                            NotIn, Exists and DoesNotExist.
                          type: string
                        values:
                          description: values is an array of string values. If the operator is In or NotIn, the values array
                            must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty.
                            This array is replaced during a strategic merge patch.
                          items:
                            type: string
                          type: array
                      required:
                      - key
                      - operator
                      type: object
                    type: array
                  matchLabels:
                    additionalProperties:
                      type: string
                    description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is
                      equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the
                      values array contains only "value". The requirements are ANDed.
                    type: object
                type: object
              namespaces:
                description: The namespaces whose pods are selected. Set this or namespaceSelector.
                items:
                  maxLength: 63
                  minLength: 1
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                  type: string
                maxItems: 1000
                type: array
              nodeSelector:
                description: Narrows the nodes by label. Pods on other nodes stay there, and no pod is sent to one.
                nullable: true
                properties:
                  matchExpressions:
                    description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                    items:
                      description: A label selector requirement is a selector that contains values, a key, and an operator
                        that relates the key and values.
                      properties:
                        key:
                          description: key is the label key that the selector applies to.
                          type: string
                        operator:
                          description: operator represents a key's relationship to a set of values. Valid operators are In,
                            NotIn, Exists and DoesNotExist.
                          type: string
                        values:
                          description: values is an array of string values. If the operator is In or NotIn, the values array
                            must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty.
                            This array is replaced during a strategic merge patch.
                          items:
                            type: string
                          type: array
                      required:
                      - key
                      - operator
                      type: object
                    type: array
                  matchLabels:
                    additionalProperties:
                      type: string
                    description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is
                      equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the
                      values array contains only "value". The requirements are ANDed.
                    type: object
                type: object
              podSelector:
                description: Narrows the selected pods by label.
                nullable: true
                properties:
                  matchExpressions:
                    description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                    items:
                      description: A label selector requirement is a selector that contains values, a key, and an operator
                        that relates the key and values.
                      properties:
                        key:
                          description: key is the label key that the selector applies to.
                          type: string
                        operator:
                          description: operator represents a key's relationship to a set of values. Valid operators are In,
                            NotIn, Exists and DoesNotExist.
                          type: string
                        values:
                          description: values is an array of string values. If the operator is In or NotIn, the values array
                            must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty.
                            This array is replaced during a strategic merge patch.
                          items:
                            type: string
                          type: array
                      required:
                      - key
                      - operator
                      type: object
                    type: array
                  matchLabels:
                    additionalProperties:
                      type: string
                    description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is
                      equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the
                      values array contains only "value". The requirements are ANDed.
                    type: object
                type: object
              pricePerGiB:
                description: What a GiB of remote traffic costs, in any currency. Status then gives the saving in money.
                format: double
                maximum: 1000000
                minimum: 0
                nullable: true
                type: number
              safety:
                default:
                  cooldown: 30m
                  maxConcurrent: 2
                  maxLoad: 2
                  maxPerHour: 20
                  minNodes: 2
                  minZones: 2
                  singleReplica: Skip
                  windows: []
                description: Limits on what may move, and how fast.
                properties:
                  cooldown:
                    default: 30m
                    description: How long a workload rests after a move. Each failure in a row doubles it.
                    maxLength: 32
                    minLength: 2
                    pattern: ^([0-9]{1,5}h)?([0-9]{1,6}m)?([0-9]{1,7}s)?([0-9]{1,7}ms)?$
                    type: string
                  maxConcurrent:
                    default: 2
                    description: The most moves under way at once.
                    format: int32
                    maximum: 1000
                    minimum: 1
                    type: integer
                  maxLoad:
                    default: 2
                    description: No move raises a replica's load past this many times its even share, where its Service prefers
                      local endpoints.
                    format: double
                    minimum: 1
                    type: number
                  maxPerHour:
                    default: 20
                    description: The most moves in any hour.
                    format: int32
                    maximum: 100000
                    minimum: 0
                    type: integer
                  minNodes:
                    default: 2
                    description: A replicated workload is never gathered onto fewer nodes than this.
                    format: int32
                    maximum: 10000
                    minimum: 1
                    type: integer
                  minZones:
                    default: 2
                    description: A replicated workload is never gathered into fewer zones than this.
                    format: int32
                    maximum: 100
                    minimum: 1
                    type: integer
                  singleReplica:
                    default: Skip
                    description: What to do with a workload of one replica. Skip leaves it. Surge starts the new pod first.
                      Evict accepts the gap.
                    enum:
                    - Skip
                    - Surge
                    - Evict
                    type: string
                  windows:
                    default: []
                    description: The times at which moves may start. With none, any time.
                    items:
                      description: A recurring time in which moves may start.
                      properties:
                        duration:
                          description: How long it stays open.
                          maxLength: 32
                          minLength: 2
                          pattern: ^([0-9]{1,5}h)?([0-9]{1,6}m)?([0-9]{1,7}s)?([0-9]{1,7}ms)?$
                          type: string
                          x-kubernetes-validations:
                          - message: a window lasts at least 1m
                            rule: duration(self) >= duration('1m')
                        schedule:
                          description: 'When it opens, as a cron schedule of five fields: "0 2 * * MON-FRI".'
                          maxLength: 128
                          minLength: 1
                          type: string
                        timeZone:
                          default: UTC
                          description: 'The schedule''s time zone, by its IANA name: Europe/Berlin.'
                          maxLength: 64
                          minLength: 1
                          type: string
                      required:
                      - duration
                      - schedule
                      type: object
                    maxItems: 32
                    type: array
                type: object
              sources:
                description: Where traffic is read. With no sources and no edges, each selected pod's sidecar is found and
                  scraped.
                items:
                  description: One place to read traffic from. Where two sources see one edge, only one of them counts it.
                  properties:
                    prometheus:
                      description: Queries Prometheus, Thanos, Mimir or VictoriaMetrics.
                      nullable: true
                      properties:
                        delay:
                          description: How far behind the present to read, for a store whose samples arrive late. By default
                            0s.
                          maxLength: 32
                          minLength: 2
                          nullable: true
                          pattern: ^([0-9]{1,5}h)?([0-9]{1,6}m)?([0-9]{1,7}s)?([0-9]{1,7}ms)?$
                          type: string
                          x-kubernetes-validations:
                          - message: delay must be at most 1h
                            rule: duration(self) <= duration('1h')
                        labels:
                          description: Which labels of the query's result name the two ends.
                          nullable: true
                          properties:
                            from:
                              description: The caller's labels.
                              properties:
                                address:
                                  description: The label that holds its pod's IP address, with or without a port.
                                  maxLength: 128
                                  minLength: 1
                                  nullable: true
                                  type: string
                                namespace:
                                  description: The label that holds its namespace. Without one, a name must be unique among
                                    the selected pods.
                                  maxLength: 128
                                  minLength: 1
                                  nullable: true
                                  type: string
                                pod:
                                  description: The label that holds its pod's name.
                                  maxLength: 128
                                  minLength: 1
                                  nullable: true
                                  type: string
                                workload:
                                  description: The label that holds the name of its workload, of any kind, or of its Service.
                                  maxLength: 128
                                  minLength: 1
                                  nullable: true
                                  type: string
                              type: object
                              x-kubernetes-validations:
                              - message: set at least one of workload, pod and address
                                rule: has(self.workload) || has(self.pod) || has(self.address)
                            to:
                              description: The callee's labels.
                              properties:
                                address:
                                  description: The label that holds its pod's IP address, with or without a port.
                                  maxLength: 128
                                  minLength: 1
                                  nullable: true
                                  type: string
                                namespace:
                                  description: The label that holds its namespace. Without one, a name must be unique among
                                    the selected pods.
                                  maxLength: 128
                                  minLength: 1
                                  nullable: true
                                  type: string
                                pod:
                                  description: The label that holds its pod's name.
                                  maxLength: 128
                                  minLength: 1
                                  nullable: true
                                  type: string
                                workload:
                                  description: The label that holds the name of its workload, of any kind, or of its Service.
                                  maxLength: 128
                                  minLength: 1
                                  nullable: true
                                  type: string
                              type: object
                              x-kubernetes-validations:
                              - message: set at least one of workload, pod and address
                                rule: has(self.workload) || has(self.pod) || has(self.address)
                          required:
                          - from
                          - to
                          type: object
                        matchLabels:
                          additionalProperties:
                            maxLength: 256
                            type: string
                          description: Narrows a preset to the series with these label values, such as one cluster's in a
                            shared store.
                          maxProperties: 16
                          type: object
                          x-kubernetes-validations:
                          - message: each key of matchLabels must be a Prometheus label name
                            rule: self.all(name, name.matches('^[a-zA-Z_][a-zA-Z0-9_]*$'))
                        preset:
                          description: 'Whose counters to read: Istio, IstioAmbient, Linkerd, Envoy, Hubble, OpenTelemetry
                            or Beyla. With no preset

                            and no query, the first of these that has series.'
                          enum:
                          - Istio
                          - IstioAmbient
                          - Linkerd
                          - Envoy
                          - Hubble
                          - OpenTelemetry
                          - Beyla
                          - null
                          nullable: true
                          type: string
                        query:
                          description: 'PromQL that gives requests or bytes per second for each edge, with $window for the
                            range:

                            sum by (namespace, app, peer) (rate(calls_total[$window])).'
                          maxLength: 8192
                          minLength: 1
                          nullable: true
                          type: string
                        secretRef:
                          description: 'A Secret in the operator''s namespace, with any of the keys token, username, password,
                            tenant, ca.crt, tls.crt

                            and tls.key.'
                          nullable: true
                          properties:
                            name:
                              description: Its name.
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                          required:
                          - name
                          type: object
                        url:
                          description: 'Its address, with any path prefix and without /api/v1: http://prometheus.monitoring:9090.
                            Credentials go in

                            secretRef.'
                          maxLength: 2048
                          pattern: ^https?://[^\s/?#@]+(/[^\s?#]*)?$
                          type: string
                        window:
                          description: 'The shortest range over which a rate is taken. By default four scrape intervals, as
                            measured for a preset, or

                            2m for a query.'
                          maxLength: 32
                          minLength: 2
                          nullable: true
                          pattern: ^([0-9]{1,5}h)?([0-9]{1,6}m)?([0-9]{1,7}s)?([0-9]{1,7}ms)?$
                          type: string
                          x-kubernetes-validations:
                          - message: window must be between 1s and 1h
                            rule: duration(self) >= duration('1s') && duration(self) <= duration('1h')
                      required:
                      - url
                      type: object
                      x-kubernetes-validations:
                      - message: set at most one of preset and query
                        rule: '!(has(self.preset) && has(self.query))'
                      - message: query and labels go together
                        rule: has(self.query) == has(self.labels)
                      - message: matchLabels narrows a preset; write the matchers in query instead
                        rule: '!(has(self.query) && has(self.matchLabels))'
                    sidecars:
                      description: Scrapes the proxy beside each selected pod.
                      nullable: true
                      properties:
                        mesh:
                          description: 'The kind of proxy: Istio, Linkerd or Envoy. By default it is found from each pod''s
                            containers.'
                          enum:
                          - Istio
                          - Linkerd
                          - Envoy
                          - null
                          nullable: true
                          type: string
                        port:
                          description: 'The port that serves its counters. By default the container''s port named http-envoy-prom,
                            linkerd-admin or

                            envoy-admin, or else 15090, 4191 or 9901.'
                          format: int32
                          maximum: 65535
                          minimum: 1
                          nullable: true
                          type: integer
                      type: object
                      x-kubernetes-validations:
                      - message: port needs mesh
                        rule: '!has(self.port) || has(self.mesh)'
                  type: object
                  x-kubernetes-validations:
                  - message: set exactly one of sidecars and prometheus
                    rule: has(self.sidecars) != has(self.prometheus)
                maxItems: 8
                type: array
              suspend:
                default: false
                description: Stops rounds and steering, and calls off the moves that have evicted nothing yet.
                type: boolean
              topology:
                default: Node
                description: 'What traffic is free: that within a Node, or within a Zone. Changing it starts the costs again.'
                enum:
                - Node
                - Zone
                type: string
            required:
            - alpha
            type: object
            x-kubernetes-validations:
            - message: set exactly one of namespaces and namespaceSelector
              rule: (has(self.namespaces) && size(self.namespaces) > 0) != has(self.namespaceSelector)
            - message: 'pricePerGiB needs metric: Bytes'
              rule: '!has(self.pricePerGiB) || self.metric == ''Bytes'''
          status:
            description: What the operator has seen, decided and spent.
            nullable: true
            properties:
              advice:
                description: Changes to Services that would save traffic, with the amount.
                items:
                  description: A change to a Service that would save traffic with no move.
                  properties:
                    message:
                      description: All this in words.
                      type: string
                    saving:
                      description: The same as an amount. In status it is that of one interval.
                      format: int64
                      type: integer
                    savingPercent:
                      description: The share of all traffic that this would keep local, once the plan is carried out.
                      format: double
                      type: number
                    service:
                      description: The Service, as namespace/name.
                      type: string
                    trafficDistribution:
                      description: The value to give its spec.trafficDistribution.
                      type: string
                  required:
                  - message
                  - saving
                  - savingPercent
                  - service
                  - trafficDistribution
                  type: object
                type: array
              capacity:
                description: k, as given or as worked out.
                format: int64
                nullable: true
                type: integer
              conditions:
                description: 'Ready sums up. Reconciling and Stalled exist only while true. TrafficFresh says whether the
                  traffic is known

                  well enough to move pods, and Settled that no move is planned or under way.'
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another.
                        This should be when the underlying condition changed.  If that is not known, then using the time when
                        the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be
                        an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based
                        upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration
                        is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last
                        transition. Producers of specific condition types may define expected values and meanings for this
                        field, and whether the values are considered a guaranteed API. The value should be a CamelCase string.
                        This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              costs:
                description: The costs so far, in the metric's unit.
                nullable: true
                properties:
                  ag:
                    description: What A_G would have cost, with its moves made at once.
                    format: int64
                    type: integer
                  communication:
                    description: The traffic that crossed nodes or zones.
                    format: int64
                    type: integer
                  lastOrdinal:
                    description: The ordinal of the last PodMigration counted here, so that none is counted twice.
                    format: int64
                    type: integer
                  metric:
                    description: The unit of these costs.
                    enum:
                    - Requests
                    - Bytes
                    type: string
                  migration:
                    description: 'The price of those moves: α each, as α was at the time.'
                    format: int64
                    type: integer
                  moneySaved:
                    description: neverMoving − communication, at spec.pricePerGiB. The price of the moves is not taken off.
                    format: double
                    nullable: true
                    type: number
                  moves:
                    description: The pods that were replaced, whether or not the replacement landed on its target.
                    format: int64
                    type: integer
                  netSaving:
                    description: neverMoving − total. It is negative until the moves have paid for themselves.
                    format: int64
                    type: integer
                  neverMoving:
                    description: What the same traffic would have cost had no pod been moved or steered.
                    format: int64
                    type: integer
                  since:
                    description: When counting began.
                    format: date-time
                    nullable: true
                    type: string
                  topology:
                    description: The boundary that remote traffic crosses.
                    enum:
                    - Node
                    - Zone
                    type: string
                  total:
                    description: communication + migration.
                    format: int64
                    type: integer
                  traffic:
                    description: All traffic seen, local or remote.
                    format: int64
                    type: integer
                required:
                - ag
                - communication
                - lastOrdinal
                - metric
                - migration
                - moves
                - netSaving
                - neverMoving
                - topology
                - total
                - traffic
                type: object
              decisions:
                description: The last moves that were started, newest first.
                items:
                  description: A move that was started.
                  properties:
                    from:
                      description: The node that it was on.
                      type: string
                    migration:
                      description: Its PodMigration, as namespace/name.
                      type: string
                    phase:
                      description: How far the move has come.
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
                    pod:
                      description: The pod, as namespace/name.
                      type: string
                    reason:
                      description: Why, in words.
                      type: string
                    time:
                      description: When it was decided.
                      format: date-time
                      nullable: true
                      type: string
                    to:
                      description: The node that it was sent to.
                      type: string
                  required:
                  - from
                  - migration
                  - phase
                  - pod
                  - reason
                  - to
                  type: object
                type: array
              heaviestEdges:
                description: The links that carry the most traffic.
                items:
                  description: A link that carries much traffic.
                  properties:
                    count:
                      description: Its recent traffic in one interval.
                      format: int64
                      type: integer
                    from:
                      description: The caller.
                      type: string
                    localPercent:
                      description: The share of it that stays local.
                      format: double
                      type: number
                    to:
                      description: The callee.
                      type: string
                  required:
                  - count
                  - from
                  - localPercent
                  - to
                  type: object
                type: array
              heldBack:
                description: How many pods are held back for each reason.
                items:
                  description: The pods that stay where they are for one reason.
                  properties:
                    example:
                      description: One of them, as namespace/name.
                      type: string
                    message:
                      description: What holds that one, in words.
                      type: string
                    pods:
                      description: How many pods.
                      format: int64
                      type: integer
                    reason:
                      description: The reason, in one word.
                      type: string
                  required:
                  - example
                  - message
                  - pods
                  - reason
                  type: object
                type: array
              localPercent:
                description: The share of recent traffic that stayed within a node or zone.
                format: double
                nullable: true
                type: number
              observedGeneration:
                default: -1
                description: The generation of the spec that the last round used.
                format: int64
                type: integer
              phase:
                description: The number of A_G's current phase, from 1. A phase ends when its components no longer fit the
                  nodes.
                format: int64
                nullable: true
                type: integer
              plan:
                description: The first of those moves, best first.
                items:
                  description: A move that the algorithm wants.
                  properties:
                    expectedSaving:
                      description: The remote traffic that its group is expected to save, before the price of the moves.
                      format: int64
                      type: integer
                    from:
                      description: The node that it is on.
                      type: string
                    group:
                      description: Moves with one number belong together, such as the two halves of a swap.
                      format: int64
                      type: integer
                    payback:
                      description: How long its group takes to repay its moves, at the recent rate of traffic.
                      nullable: true
                      type: string
                    pod:
                      description: The pod, as namespace/name.
                      type: string
                    reason:
                      description: Why, in words.
                      type: string
                    to:
                      description: The node that it should go to.
                      type: string
                    workload:
                      description: Its workload, as namespace/kind/name.
                      type: string
                  required:
                  - expectedSaving
                  - from
                  - group
                  - pod
                  - reason
                  - to
                  - workload
                  type: object
                type: array
              plannedLocalPercent:
                description: The share that would, once the plan is carried out.
                format: double
                nullable: true
                type: number
              plannedMoves:
                description: How many moves are planned and not yet started.
                format: int64
                nullable: true
                type: integer
              pods:
                description: How many running pods the graph selects.
                format: int64
                nullable: true
                type: integer
              solverGaveUp:
                description: How many phases ended because the solver gave up, with no proof that the components do not fit.
                format: int64
                nullable: true
                type: integer
              sources:
                description: How reading each source of traffic is going.
                items:
                  description: How reading one source is going.
                  properties:
                    coveragePercent:
                      description: 'For sidecars, the share of the selected, serving pods whose proxy answered. For other
                        sources, the share of

                        the selected workloads that the data names.'
                      format: double
                      nullable: true
                      type: number
                    healthy:
                      default: false
                      description: Whether the last round could use it.
                      type: boolean
                    id:
                      default: ''
                      description: Its kind and its position in spec.sources, such as prometheus-0, or else edges. Metrics
                        are labelled with it.
                      type: string
                    lastSuccess:
                      description: When it last gave data, as of the last change to status.
                      format: date-time
                      nullable: true
                      type: string
                    message:
                      description: What went wrong, and what to do about it.
                      type: string
                    name:
                      default: ''
                      description: Which source this is, in words.
                      type: string
                    unresolved:
                      default: 0
                      description: How many names or addresses had traffic in the last round, and matched no workload or more
                        than one.
                      format: int64
                      type: integer
                    unresolvedNames:
                      description: The first of those names.
                      items:
                        type: string
                      maxItems: 10
                      type: array
                  type: object
                type: array
            type: object
        required:
        - spec
        title: CommGraph
        type: object
    served: true
    storage: true
    subresources:
      status: {}
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  labels:
    app.kubernetes.io/instance: commgraph
    app.kubernetes.io/name: commgraph
    app.kubernetes.io/version: 0.2.0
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
    - jsonPath: .spec.pod
      name: Pod
      type: string
    - jsonPath: .spec.from
      name: From
      type: string
    - jsonPath: .spec.to
      name: To
      type: string
    - jsonPath: .status.phase
      name: Phase
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .spec.reason
      name: Reason
      type: string
    - jsonPath: .spec.payback
      name: Payback
      priority: 1
      type: string
    - jsonPath: .status.replacement
      name: Replacement
      priority: 1
      type: string
    - jsonPath: .status.message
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
                default: ''
                description: Moves that belong together, such as the two halves of a swap, share a group and run one after
                  another.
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
                default: ''
                description: The pod's UID. No other pod of that name is ever evicted.
                maxLength: 64
                type: string
              price:
                default: 0
                description: 'What the move costs: α, or the workload''s own price.'
                format: double
                minimum: 0
                type: number
              reason:
                default: ''
                description: Why the pod moves, in words.
                maxLength: 1024
                type: string
              step:
                default: 0
                description: The move's place in its group, from 0.
                format: int32
                minimum: 0
                type: integer
              strategy:
                default: Evict
                description: Evict removes the pod and then steers its replacement. Surge removes it once the replacement
                  is serving.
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
                pattern: ^[a-z0-9][-a-z0-9]*/[A-Za-z][A-Za-z0-9]*/[a-z0-9][-a-z0-9.]*$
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
                default: ''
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
                description: 'Pending, then Evicting or Releasing, Steering, Verifying and, after a surge, Retiring. It ends
                  as Succeeded,

                  Missed (serving on another node), Failed (not serving in time), RolledBack or Cancelled (nothing was disturbed).'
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
    - jsonPath: .status.phase
    - jsonPath: .spec.graph
    - jsonPath: .spec.workload
    served: true
    storage: true
    subresources:
      status: {}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: commgraph
  labels:
    app.kubernetes.io/name: commgraph
    app.kubernetes.io/instance: commgraph
    app.kubernetes.io/version: 0.2.0
rules:
- apiGroups:
  - ''
  resources:
  - namespaces
  - nodes
  - pods
  verbs:
  - get
  - list
  - watch
- apiGroups:
  - ''
  resources:
  - persistentvolumeclaims
  - persistentvolumes
  - services
  verbs:
  - list
  - watch
- apiGroups:
  - apps
  resources:
  - deployments
  - replicasets
  - statefulsets
  verbs:
  - get
  - list
  - watch
- apiGroups:
  - policy
  resources:
  - poddisruptionbudgets
  verbs:
  - list
  - watch
- apiGroups:
  - storage.k8s.io
  resources:
  - csinodes
  verbs:
  - list
  - watch
- apiGroups:
  - ''
  resources:
  - pods
  verbs:
  - create
  - patch
- apiGroups:
  - ''
  resources:
  - pods/eviction
  verbs:
  - create
- apiGroups:
  - ''
  resources:
  - pods/status
  verbs:
  - patch
- apiGroups:
  - commgraph.dev
  resources:
  - commgraphs
  verbs:
  - get
  - list
  - watch
- apiGroups:
  - commgraph.dev
  resources:
  - podmigrations
  verbs:
  - get
  - list
  - watch
  - create
  - delete
- apiGroups:
  - commgraph.dev
  resources:
  - commgraphs/status
  - podmigrations/status
  verbs:
  - patch
- apiGroups:
  - events.k8s.io
  resources:
  - events
  verbs:
  - create
  - patch
- apiGroups:
  - admissionregistration.k8s.io
  resources:
  - mutatingwebhookconfigurations
  resourceNames:
  - commgraph
  verbs:
  - get
  - patch
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: commgraph-view
  labels:
    app.kubernetes.io/name: commgraph
    app.kubernetes.io/instance: commgraph
    app.kubernetes.io/version: 0.2.0
    rbac.authorization.k8s.io/aggregate-to-view: 'true'
rules:
- apiGroups:
  - commgraph.dev
  resources:
  - commgraphs
  - podmigrations
  verbs:
  - get
  - list
  - watch
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: commgraph-admin
  labels:
    app.kubernetes.io/name: commgraph
    app.kubernetes.io/instance: commgraph
    app.kubernetes.io/version: 0.2.0
    rbac.authorization.k8s.io/aggregate-to-admin: 'true'
rules:
- apiGroups:
  - commgraph.dev
  resources:
  - commgraphs
  verbs:
  - get
  - list
  - watch
  - create
  - update
  - patch
  - delete
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: commgraph
  labels:
    app.kubernetes.io/name: commgraph
    app.kubernetes.io/instance: commgraph
    app.kubernetes.io/version: 0.2.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: commgraph
subjects:
- kind: ServiceAccount
  name: commgraph
  namespace: commgraph-system
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  namespace: commgraph-system
  name: commgraph
  labels:
    app.kubernetes.io/name: commgraph
    app.kubernetes.io/instance: commgraph
    app.kubernetes.io/version: 0.2.0
rules:
- apiGroups:
  - ''
  resources:
  - secrets
  verbs:
  - get
- apiGroups:
  - ''
  resources:
  - secrets
  resourceNames:
  - commgraph-tls
  verbs:
  - update
- apiGroups:
  - coordination.k8s.io
  resources:
  - leases
  verbs:
  - create
- apiGroups:
  - coordination.k8s.io
  resources:
  - leases
  resourceNames:
  - commgraph
  verbs:
  - get
  - update
  - patch
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  namespace: commgraph-system
  name: commgraph
  labels:
    app.kubernetes.io/name: commgraph
    app.kubernetes.io/instance: commgraph
    app.kubernetes.io/version: 0.2.0
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: commgraph
subjects:
- kind: ServiceAccount
  name: commgraph
  namespace: commgraph-system
---
apiVersion: v1
kind: Service
metadata:
  namespace: commgraph-system
  name: commgraph
  labels:
    app.kubernetes.io/name: commgraph
    app.kubernetes.io/instance: commgraph
    app.kubernetes.io/version: 0.2.0
spec:
  selector:
    app.kubernetes.io/name: commgraph
    app.kubernetes.io/instance: commgraph
    app.kubernetes.io/component: operator
  ports:
  - name: webhook
    port: 9443
    targetPort: webhook
  - name: http
    port: 8080
    targetPort: http
---
apiVersion: apps/v1
kind: Deployment
metadata:
  namespace: commgraph-system
  name: commgraph
  labels:
    app.kubernetes.io/name: commgraph
    app.kubernetes.io/instance: commgraph
    app.kubernetes.io/version: 0.2.0
spec:
  replicas: 2
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: commgraph
      app.kubernetes.io/instance: commgraph
      app.kubernetes.io/component: operator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: commgraph
        app.kubernetes.io/instance: commgraph
        app.kubernetes.io/version: 0.2.0
        app.kubernetes.io/component: operator
    spec:
      serviceAccountName: commgraph
      enableServiceLinks: false
      securityContext:
        runAsGroup: 65532
        runAsNonRoot: true
        runAsUser: 65532
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
      - topologyKey: kubernetes.io/hostname
        maxSkew: 1
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels:
            app.kubernetes.io/name: commgraph
            app.kubernetes.io/instance: commgraph
            app.kubernetes.io/component: operator
      - topologyKey: topology.kubernetes.io/zone
        maxSkew: 1
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels:
            app.kubernetes.io/name: commgraph
            app.kubernetes.io/instance: commgraph
            app.kubernetes.io/component: operator
      containers:
      - name: operator
        image: commgraph:0.2.0
        imagePullPolicy: IfNotPresent
        terminationMessagePolicy: FallbackToLogsOnError
        resources:
          limits:
            memory: 512Mi
          requests:
            cpu: 100m
            memory: 160Mi
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop:
            - ALL
          readOnlyRootFilesystem: true
        args:
        - operator
        - --name=commgraph
        - --namespace=$(POD_NAMESPACE)
        - --identity=$(POD_NAME)
        - --address=$(POD_IP)
        - --webhook-port=9443
        - --http-port=8080
        - --log-format=json
        - --log-level=info
        - --certificates=self
        - --certificate-lifetime=8760h
        - --settle-time=10s
        - --move-timeout=5m
        - --keep-finished=24h
        - --lease-duration=15s
        env:
        - name: POD_NAME
          valueFrom:
            fieldRef:
              fieldPath: metadata.name
        - name: POD_NAMESPACE
          valueFrom:
            fieldRef:
              fieldPath: metadata.namespace
        - name: POD_IP
          valueFrom:
            fieldRef:
              fieldPath: status.podIP
        - name: MALLOC_ARENA_MAX
          value: '1'
        - name: MALLOC_MMAP_THRESHOLD_
          value: '131072'
        ports:
        - name: webhook
          containerPort: 9443
        - name: http
          containerPort: 8080
        readinessProbe:
          httpGet:
            path: /readyz
            port: http
          periodSeconds: 5
          timeoutSeconds: 3
        livenessProbe:
          httpGet:
            path: /healthz
            port: http
          periodSeconds: 10
          timeoutSeconds: 5
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: commgraph
  labels:
    app.kubernetes.io/name: commgraph
    app.kubernetes.io/instance: commgraph
    app.kubernetes.io/version: 0.2.0
webhooks:
- name: steer.commgraph.dev
  admissionReviewVersions:
  - v1
  clientConfig:
    service:
      name: commgraph
      namespace: commgraph-system
      port: 9443
      path: /mutate
  rules:
  - apiGroups:
    - ''
    apiVersions:
    - v1
    resources:
    - pods
    operations:
    - CREATE
    scope: Namespaced
  namespaceSelector:
    matchExpressions:
    - key: kubernetes.io/metadata.name
      operator: NotIn
      values:
      - kube-system
      - commgraph-system
  matchConditions:
  - name: not-yet-bound
    expression: '!has(object.spec.nodeName)'
  failurePolicy: Ignore
  sideEffects: None
  timeoutSeconds: 2
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: commgraph
  labels:
    app.kubernetes.io/name: commgraph
    app.kubernetes.io/instance: commgraph
    app.kubernetes.io/version: 0.2.0
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
    - apiGroups:
      - ''
      apiVersions:
      - v1
      resources:
      - pods
      operations:
      - CREATE
  matchConditions:
  - name: by-the-operator
    expression: request.userInfo.username == "system:serviceaccount:commgraph-system:commgraph"
  validations:
  - expression: has(request.dryRun) && request.dryRun
    message: commgraph may create pods only as a dry run
    reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: commgraph
  labels:
    app.kubernetes.io/name: commgraph
    app.kubernetes.io/instance: commgraph
    app.kubernetes.io/version: 0.2.0
spec:
  policyName: commgraph
  validationActions:
  - Deny
