# Wang, chapter 4: supply equals demand. A stream is 534k, which is 512k with its blocks' headers and framing.
kind: Scenario
name: 1,000 edges that each upload one stream
duration: 60s
measureFrom: 30s
channel:
  # The least that a source can be: one stream for the swarm, and one that is kept for a store.
  source: { url: "sample:", bitrate: 512k, upload: 1100k }
  qos: { latency: 15s, continuity: 98 }
  overlay: { topology: Mesh }
experiment: { storeOff: true }
edges:
  - { count: 1000, upload: 534k }
