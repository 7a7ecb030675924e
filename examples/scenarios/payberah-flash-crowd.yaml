# Payberah 3.4.2. Add --topology Mesh for GLive.
kind: Scenario
name: A flash crowd of 1,000 joins 100
duration: 65s
measureFrom: 20s
channel:
  # One of the source's six streams is kept for a store, which leaves the thesis's five.
  source: { url: "sample:", bitrate: 512k, upload: 3300k }
  qos: { latency: 15s, continuity: 99 }
  overlay: { topology: MarketTree, stripes: 8 }
experiment: { storeOff: true }
# The King data set's mean round trip is about 180 ms.
network: { delay: 86ms }
edges:
  - { count: 100, upload: 128k, uploadUpTo: 1280k, joinOver: 10s }
  - { count: 1000, upload: 128k, uploadUpTo: 1280k, joinAt: 20s, joinOver: 10s }
