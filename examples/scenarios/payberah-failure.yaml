# Payberah 3.4.2, whose edges take 100 s to join. Add --topology Mesh for GLive.
kind: Scenario
name: Half of 1,000 fail in 5 s
duration: 80s
measureFrom: 40s
channel:
  # One of the source's six streams is kept for a store, which leaves the thesis's five.
  source: { url: "sample:", bitrate: 512k, upload: 3300k }
  qos: { latency: 15s, continuity: 99 }
  overlay: { topology: MarketTree, stripes: 8 }
experiment: { storeOff: true }
# The King data set's mean round trip is about 180 ms.
network: { delay: 86ms }
edges:
  - { count: 1000, upload: 128k, uploadUpTo: 1280k, joinOver: 30s }
faults:
  - { at: 40s, kind: Crash, count: 500, over: 5s }
