# One of four audiences on which `npm run bench -- compare` runs every topology. Try another with --topology.
kind: Scenario
name: 100 edges join 20 in 5 s
duration: 50s
measureFrom: 20s
channel:
  source: { url: "sample:", bitrate: 512k, upload: 4M }
  qos: { latency: 3s }
  edge: { upload: 800k }
edges:
  - count: 20
    zones: &zones [a, b, c, d, e, f, g, h]
  - { count: 100, joinAt: 20s, joinOver: 5s, zones: *zones }
