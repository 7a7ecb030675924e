# Payberah 3.4.4, with the edges joining at once so that there is something to converge from. Compare it with
# sampling: Random, and add --topology Mesh for GLive.
kind: Scenario
name: 220 edges join 10 within 5 s, and find partners by the Gradient
duration: 34s
channel:
  source: { url: "sample:", bitrate: 512k, upload: 3300k }
  qos: { latency: 15s, continuity: 99 }
  overlay: { topology: MarketTree, stripes: 8 }
experiment: { storeOff: true, sampling: Gradient }
network: { delay: 86ms }
edges:
  - { count: 10, upload: 128k, uploadUpTo: 1280k }
  - { count: 220, upload: 128k, uploadUpTo: 1280k, joinAt: 12s, joinOver: 5s, stay: 500s, away: 1s }
