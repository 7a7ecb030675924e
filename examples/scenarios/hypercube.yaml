# The first experiment of Pasquale Puzio's thesis (2012, section 6.1): 480 peers on five continents, and a stream of
# about 30 blocks a second.
kind: Scenario
name: A hypercube of 480 edges
duration: 80s
measureFrom: 20s
channel:
  source: { url: "sample:", bitrate: 950k, upload: 3M }
  qos: { latency: 3s }
  overlay: { topology: Hypercube }
  edge: { upload: 1200k }
# A mean round trip of 180 ms, as in the King data set.
network: { delay: 70ms, access: 10ms }
edges:
  # The thesis's hosts were at universities, on links of many times its stream.
  - { count: 480, link: 10M, joinOver: 10s }
