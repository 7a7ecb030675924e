kind: Scenario
name: A town hall on a bad day
duration: 3m
channel:
  source: { url: "sample:", bitrate: 2M, upload: 6M }
  qos: { latency: 3s, continuity: 99.9 }
  edge: { upload: 1500k }
stream: { keyframeSize: 10, swing: 0.15 }
edges:
  - { count: 40, zones: [paris, oslo, madrid, dublin], joinOver: 20s }
  # These declare twice what they have.
  - { count: 8, zones: [lisbon], upload: 3M, link: 1500k, joinOver: 20s }
faults:
  - { at: 50s, kind: Crash, count: 8 }
  - { at: 65s, kind: Partition, zone: oslo, for: 8s }
  - { at: 90s, kind: Crash, role: angel, count: 1 }
  - { at: 100s, kind: Freeze, count: 2 }
