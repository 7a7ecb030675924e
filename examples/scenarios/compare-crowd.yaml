# One of four audiences on which `npm run bench -- compare` runs every topology. Try another with --topology.
kind: Scenario
name: 270 edges join 30 in 5 s
duration: 50s
measureFrom: 20s
channel:
  source: { url: "sample:", bitrate: 512k, upload: 4M }
  qos: { latency: 3s }
  edge: { upload: 800k }
edges:
  - count: 30
    zones: &zones [a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p, q, r, s, t]
  - { count: 270, joinAt: 20s, joinOver: 5s, zones: *zones }
