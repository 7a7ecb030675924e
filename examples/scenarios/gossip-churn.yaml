# CLive's estimates (Payberah 4.3.1). The status has the last of them, as overlay.estimatedEdges.
kind: Scenario
name: 1,000 edges count themselves while 1% crash and are replaced each second
duration: 125s
measureFrom: 20s
channel:
  source: { url: "sample:", bitrate: 500k, upload: 5M }
  qos: { latency: 15s, continuity: 99 }
  overlay: { topology: MarketTree, stripes: 5 }
  store: { upload: 100M }
edges:
  - { count: 1000, upload: 400k, uploadUpTo: 1300k, joinOver: 10s, stay: 100s, away: 0s }
