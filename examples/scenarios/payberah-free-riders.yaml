# Payberah 3.4.3, whose edges take 100 s to join. Add --topology Mesh for GLive.
kind: Scenario
name: 1,000 edges, of which 30% ride free
duration: 110s
measureFrom: 70s
channel:
  # One of the source's six streams is kept for a store, which leaves the thesis's five.
  source: { url: "sample:", bitrate: 512k, upload: 3300k }
  qos: { latency: 15s, continuity: 99 }
  overlay: { topology: MarketTree, stripes: 8 }
experiment: { storeOff: true }
# The King data set's mean round trip is about 180 ms.
network: { delay: 86ms }
edges:
  - { name: strong, count: 70, upload: 1165k, uploadUpTo: 1280k, joinOver: 30s }
  - { name: middling, count: 560, upload: 243k, uploadUpTo: 1165k, joinOver: 30s }
  - { name: weak, count: 70, upload: 128k, uploadUpTo: 243k, joinOver: 30s }
  - { name: free-riders, count: 300, upload: 128k, uploadUpTo: 1280k, joinOver: 30s, freeRiders: true }
