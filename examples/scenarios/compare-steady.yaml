# One of four audiences on which `npm run bench -- compare` runs every topology. Try another with --topology.
kind: Scenario
name: 120 edges in 8 zones
duration: 50s
measureFrom: 30s
channel:
  source: { url: "sample:", bitrate: 512k, upload: 4M }
  qos: { latency: 3s }
  edge: { upload: 800k }
edges:
  - count: 120
    joinOver: 10s
    zones: [a, b, c, d, e, f, g, h]
