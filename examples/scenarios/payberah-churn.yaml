# Payberah 3.4.2, whose edges take 50 s to join. Add --topology Mesh for GLive.
kind: Scenario
name: 500 edges, of which one a second fails and is replaced
duration: 90s
measureFrom: 30s
channel:
  # One of the source's six streams is kept for a store, which leaves the thesis's five.
  source: { url: "sample:", bitrate: 512k, upload: 3300k }
  qos: { latency: 15s, continuity: 99 }
  overlay: { topology: MarketTree, stripes: 8 }
experiment: { storeOff: true }
# The King data set's mean round trip is about 180 ms.
network: { delay: 86ms }
edges:
  - { count: 500, upload: 128k, uploadUpTo: 1280k, joinOver: 20s, stay: 500s, away: 1s }
