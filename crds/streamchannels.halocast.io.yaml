# Generated from operator/channel/ by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: streamchannels.halocast.io
spec:
  group: halocast.io
  scope: Namespaced
  names:
    kind: StreamChannel
    listKind: StreamChannelList
    plural: streamchannels
    singular: streamchannel
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Edges
          type: integer
          jsonPath: .status.edges
        - name: Angels
          type: integer
          jsonPath: .status.angels
        - name: Helpers
          type: integer
          jsonPath: .status.helpers
        - name: Continuity
          type: number
          jsonPath: .status.continuity
        - name: Offload
          type: number
          jsonPath: .status.offload
        - name: Cost/h
          type: number
          jsonPath: .status.costPerHour
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: A live stream that edges pass to one another, with cloud pods for what they cannot carry.
          type: object
          required:
            - spec
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
              properties:
                name:
                  type: string
                  maxLength: 40
                  pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
            spec:
              type: object
              properties:
                source:
                  type: object
                  properties:
                    url:
                      type: string
                      minLength: 1
                      maxLength: 4096
                      description: "Where the MPEG-TS stream comes from: udp://, rtp://, http(s)://, file: or sample:."
                    bitrate:
                      default: 4M
                      description: The stream's rate in bit/s, used until it is measured.
                      anyOf:
                        - type: integer
                        - type: string
                      pattern: ^([0-9]+(?:\.[0-9]+)?(?:[eE][0-9]+)?)(k|M|G|Ki|Mi|Gi)?$
                      x-kubernetes-int-or-string: true
                    upload:
                      default: 12M
                      description: The most that the source sends to peers, in bit/s.
                      anyOf:
                        - type: integer
                        - type: string
                      pattern: ^([0-9]+(?:\.[0-9]+)?(?:[eE][0-9]+)?)(k|M|G|Ki|Mi|Gi)?$
                      x-kubernetes-int-or-string: true
                  required:
                    - url
                  description: The stream, and the pod that takes it in.
                qos:
                  description: The targets to hold.
                  default: {}
                  type: object
                  properties:
                    latency:
                      default: 3s
                      description: The time that a block has to reach every edge.
                      type: string
                      pattern: ^(?:[0-9]+(?:\.[0-9]+)?(?:ms|s|m|h))+$
                    continuity:
                      default: 99.9
                      description: The percentage of blocks that must be on time.
                      type: number
                      minimum: 1
                      maximum: 100
                overlay:
                  description: The paths that blocks take between peers.
                  default: {}
                  type: object
                  properties:
                    topology:
                      default: MultiTree
                      description: How peers are joined to one another.
                      type: string
                      enum:
                        - MultiTree
                    stripes:
                      default: 16
                      description: The parts into which the stream is split, a tree each.
                      type: integer
                      minimum: 1
                      maximum: 64
                edge:
                  description: The pods that receive the stream, pass it on and serve players.
                  default: {}
                  type: object
                  properties:
                    upload:
                      default: 3M
                      description: The most that each edge sends to peers, in bit/s.
                      anyOf:
                        - type: integer
                        - type: string
                      pattern: ^([0-9]+(?:\.[0-9]+)?(?:[eE][0-9]+)?)(k|M|G|Ki|Mi|Gi)?$
                      x-kubernetes-int-or-string: true
                    nodeSelector:
                      default: {}
                      description: Edges run only on nodes with these labels.
                      type: object
                      additionalProperties:
                        type: string
                        pattern: ^([A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?)?$
                    replicas:
                      description: If given, this many edges instead of one a node.
                      type: integer
                      minimum: 0
                      maximum: 10000
                angels:
                  description: Cloud pods that fan out a few stripes each, to buy bandwidth.
                  default: {}
                  type: object
                  properties:
                    min:
                      default: 0
                      description: The angels to keep even when they are not needed.
                      type: integer
                      minimum: 0
                      maximum: 1000
                    max:
                      default: 8
                      description: The most angels to rent.
                      type: integer
                      minimum: 0
                      maximum: 1000
                    upload:
                      default: 20M
                      description: The most that each angel sends to peers, in bit/s.
                      anyOf:
                        - type: integer
                        - type: string
                      pattern: ^([0-9]+(?:\.[0-9]+)?(?:[eE][0-9]+)?)(k|M|G|Ki|Mi|Gi)?$
                      x-kubernetes-int-or-string: true
                helpers:
                  description: Cloud pods that push the whole stream to root peers, to buy time.
                  default: {}
                  type: object
                  properties:
                    min:
                      default: 0
                      description: The helpers to keep even when they are not needed.
                      type: integer
                      minimum: 0
                      maximum: 1000
                    max:
                      default: 2
                      description: The most helpers to rent.
                      type: integer
                      minimum: 0
                      maximum: 1000
                    upload:
                      default: 40M
                      description: The most that each helper sends to peers, in bit/s.
                      anyOf:
                        - type: integer
                        - type: string
                      pattern: ^([0-9]+(?:\.[0-9]+)?(?:[eE][0-9]+)?)(k|M|G|Ki|Mi|Gi)?$
                      x-kubernetes-int-or-string: true
                store:
                  description: The pod that serves the blocks which the overlay does not deliver.
                  default: {}
                  type: object
                  properties:
                    upload:
                      default: 40M
                      description: The most that the store sends to peers, in bit/s.
                      anyOf:
                        - type: integer
                        - type: string
                      pattern: ^([0-9]+(?:\.[0-9]+)?(?:[eE][0-9]+)?)(k|M|G|Ki|Mi|Gi)?$
                      x-kubernetes-int-or-string: true
                playout:
                  description: How edges serve players.
                  default: {}
                  type: object
                  properties:
                    targetDuration:
                      description: The HLS target duration, rounded to seconds. If absent, the first keyframe interval, from 2s to 10s.
                      type: string
                      pattern: ^(?:[0-9]+(?:\.[0-9]+)?(?:ms|s|m|h))+$
                scaling:
                  description: How angels and helpers are added and removed.
                  default: {}
                  type: object
                  properties:
                    policy:
                      default: Adaptive
                      description: CLive takes one step a period. Adaptive closes a gap at once and prices a pod by its real traffic.
                      type: string
                      enum:
                        - Adaptive
                        - CLive
                    period:
                      default: 5s
                      description: The time between scaling decisions.
                      type: string
                      pattern: ^(?:[0-9]+(?:\.[0-9]+)?(?:ms|s|m|h))+$
                cost:
                  description: Your cloud's prices, in any one currency.
                  default: {}
                  type: object
                  properties:
                    podPerHour:
                      default: 0.05
                      description: The price of one cloud pod for an hour.
                      type: number
                      minimum: 0
                      maximum: 1000000
                    egressPerGB:
                      default: 0.09
                      description: The price of 10^9 bytes from the cloud to edges.
                      type: number
                      minimum: 0
                      maximum: 1000000
                    per10kRequests:
                      default: 0.004
                      description: The price of 10,000 blocks from the store, beside their bytes.
                      type: number
                      minimum: 0
                      maximum: 1000000
                    maxPerHour:
                      description: No pod is added that takes the cost above this.
                      type: number
                      minimum: 0
                      maximum: 1000000000
              required:
                - source
              description: A live stream, its targets, and the resources that may be used to meet them.
            status:
              type: object
              properties:
                observedGeneration:
                  type: integer
                  description: The generation of the spec that this status describes.
                edges:
                  type: integer
                  description: The edges in the swarm.
                angels:
                  type: integer
                  description: The angels that are ready.
                helpers:
                  type: integer
                  description: The helpers that are ready.
                bitrate:
                  description: The rate in bit/s that the overlay is built for.
                  type: string
                continuity:
                  description: The percentage of blocks that were on time, over the last 15 s.
                  type: number
                offload:
                  description: The percentage of the edges' bytes that did not come from the cloud.
                  type: number
                costPerHour:
                  type: number
                  description: The cost of an hour like the last 15 s.
                lastDecision:
                  description: The last change of scale, or why there has been none.
                  type: object
                  properties:
                    time:
                      type: string
                      format: date-time
                      description: When it was taken.
                    action:
                      type: string
                      enum:
                        - Add
                        - Remove
                        - Hold
                      description: What was decided.
                    message:
                      type: string
                      description: The decision and its numbers, for a person.
                    edges:
                      type: integer
                      description: The edges in the swarm.
                    bandwidthReach:
                      type: number
                      description: The edges that the upload could carry.
                    deadlineReach:
                      type: number
                      description: The edges that a block could reach in time.
                    breakEven:
                      type: number
                      description: The shortfall, in edges, up to which the store is left to serve.
                    gain:
                      type: number
                      description: The edges' worth of reach that the pods added or removed stand for.
                  required:
                    - time
                    - action
                    - message
                    - edges
                    - bandwidthReach
                    - deadlineReach
                    - breakEven
                    - gain
                conditions:
                  type: array
                  items:
                    type: object
                    properties:
                      type:
                        type: string
                        description: Ready, QoSMet or ScalingLimited.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether the condition holds.
                      reason:
                        type: string
                        description: The cause, in one word.
                      message:
                        type: string
                        description: The cause, for a person.
                      observedGeneration:
                        type: integer
                        description: The generation of the spec that was judged.
                      lastTransitionTime:
                        type: string
                        format: date-time
                        description: When the status last changed.
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                  description: "Ready: pods and input are up. QoSMet: continuity is on target. ScalingLimited: a limit binds."
              required:
                - observedGeneration
                - edges
                - angels
                - helpers
                - costPerHour
                - conditions
              description: What the operator last saw of the channel.
