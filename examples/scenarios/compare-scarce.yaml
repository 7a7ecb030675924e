# One of four audiences on which `npm run bench -- compare` runs every topology. Try another with --topology.
kind: Scenario
name: 120 unequal edges with 80% of the upload that they need
duration: 60s
measureFrom: 40s
podStartup: 5s
channel:
  source: { url: "sample:", bitrate: 512k, upload: 4M }
  qos: { latency: 3s }
  angels: { upload: 10M }
edges:
  - count: 120
    upload: 100k
    uploadUpTo: 720k
    joinOver: 10s
    zones: [a, b, c, d, e, f, g, h]
