kind: Scenario
name: Ten thousand edges
duration: 60s
channel:
  source: { url: "sample:", bitrate: 1M, upload: 3M }
  qos: { latency: 5s }
  edge: { upload: 1500k }
  store: { upload: 400M }
edges:
  - { count: 10000, joinOver: 10s }
