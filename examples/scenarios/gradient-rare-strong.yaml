# As gradient.yaml, but nearly all of the upload is at a few edges, which a random sample of partners mostly misses.
kind: Scenario
name: 300 edges join within 10 s, and one in fifty has most of the upload
duration: 36s
channel:
  source: { url: "sample:", bitrate: 512k, upload: 3300k }
  qos: { latency: 15s, continuity: 99 }
  overlay: { topology: MarketTree, stripes: 8 }
experiment: { storeOff: true, sampling: Gradient }
network: { delay: 86ms }
edges:
  - { count: 9, upload: 256k }
  - { count: 1, upload: 25M }
  - { count: 294, upload: 128k, uploadUpTo: 384k, joinAt: 10s, joinOver: 10s }
  - { count: 6, upload: 25M, joinAt: 10s, joinOver: 10s }
