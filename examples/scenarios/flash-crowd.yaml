kind: Scenario
name: A flash crowd, from 100 to 1,100 edges in 10 s
duration: 260s
podStartup: 20s
channel:
  source: { url: "sample:", bitrate: 500k, upload: 1500k }
  qos: { latency: 3s, continuity: 99.9 }
  edge: { upload: 400k }
  angels: { max: 50, upload: 10M }
  helpers: { max: 10, upload: 10M }
  store: { upload: 40M }
edges:
  - { count: 100, joinOver: 10s }
  - { count: 1000, joinAt: 60s, joinOver: 10s }
