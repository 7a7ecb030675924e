# The experiments of BEAM (Darshan Purandare, 2008, sections 4.2 and 5.3): 4,096 peers in 20 ISPs, all there from the
# start. He reports a latency of just under 18 s. Their mean upload is 538 kbit/s, which is just what the stream takes
# with its framing, so the cloud makes up for any that goes unused.
kind: Scenario
name: BEAM's experiment, in 20 zones
duration: 55s
measureFrom: 45s
podStartup: 3s
channel:
  source: { url: "sample:", bitrate: 512k, upload: 20M }
  qos: { latency: 8s }
  overlay: { topology: Alliance }
  edge: { upload: 538k }
  angels: { max: 100 }
  store: { upload: 100G }
# Two stubs, 30 ms each from a transit domain, and 50 or 100 ms within or between those.
network: { delay: 130ms, access: 15ms }
edges:
  - count: 820
    upload: 128k
    zones: &isps [a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p, q, r, s, t]
  - { count: 819, upload: 256k, zones: *isps }
  - { count: 819, upload: 512k, zones: *isps }
  - { count: 819, upload: 768k, zones: *isps }
  - { count: 819, upload: 1024k, zones: *isps }
