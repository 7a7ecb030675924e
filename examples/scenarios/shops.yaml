kind: Scenario
name: 300 shops, of which a tenth watch, and half for a minute
duration: 240s
measureFrom: 20s
podStartup: 20s
lendUpload: true
channel:
  source: { url: "sample:", bitrate: 1M, upload: 3M }
  qos: { latency: 4s, continuity: 99.9 }
  edge: { delivery: OnDemand, linger: 10s, upload: 600k }
  angels: { max: 10, upload: 20M }
  store: { upload: 100M }
edges:
  - { name: zapping, count: 180, joinOver: 10s, watch: { on: 60s, off: 5m } }
  - { name: briefing, count: 120, joinOver: 10s, watch: { from: 90s, until: 150s } }
