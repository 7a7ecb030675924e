# One of four audiences on which `npm run bench -- compare` runs every topology. Try another with --topology.
kind: Scenario
name: 1% of 120 edges crash and are replaced each second
duration: 50s
measureFrom: 25s
channel:
  source: { url: "sample:", bitrate: 512k, upload: 4M }
  qos: { latency: 3s }
  edge: { upload: 800k }
edges:
  - count: 120
    joinOver: 10s
    stay: 100s
    away: 1s
    zones: [a, b, c, d, e, f, g, h]
