# The churn experiment of AngelCast (Raymond Sweha, 2013, section 4.5): clients with 0.7 of the bitrate, which crash
# and come back.
kind: Scenario
name: AngelCast's churn
duration: 210s
channel:
  # Two streams for the trees, and one for the store.
  source: { url: "sample:", bitrate: 950k, upload: 2850k }
  qos: { latency: 4s }
  overlay: { stripes: 10 }
  edge: { upload: 665k }
  angels: { max: 30, upload: 1425k }
  helpers: { max: 0 }
edges:
  - { count: 26, joinOver: 20s, stay: 50s, away: 10s }
