# Wang, chapter 4: supply equals demand. A stream is 534k, which is 512k with its blocks' headers and framing.
kind: Scenario
name: 1,000 edges that upload 0.2, 0.6 or 2.2 streams
duration: 60s
measureFrom: 30s
channel:
  # The least that a source can be: one stream for the swarm, and one that is kept for a store.
  source: { url: "sample:", bitrate: 512k, upload: 1100k }
  qos: { latency: 15s, continuity: 98 }
  overlay: { topology: Mesh }
experiment: { storeOff: true }
edges:
  - { count: 334, upload: 106.8k }
  - { count: 333, upload: 320.4k }
  - { count: 333, upload: 1174.8k }
