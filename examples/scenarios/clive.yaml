# The experiment of CLive (Amir Payberah, 2013, section 4.5), with the uploads of its real trace. The 11.6% of the
# trace that are unknown are dealt out like the rest.
kind: Scenario
name: CLive's experiment, with the real trace
duration: 600s
channel:
  # Ten peers and the store, with framing.
  source: { url: "sample:", bitrate: 500k, upload: 5820k }
  qos: { latency: 25s, continuity: 99 }
  # Twenty peers each.
  angels: { max: 100, upload: 10600k }
  helpers: { max: 100, upload: 10600k }
  store: { upload: 100G }
  cost: { podPerHour: 0.34, egressPerGB: 0.12, per10kRequests: 0.01 }
# A mean round trip of 180 ms, as in the King data set.
network: { delay: 70ms, access: 10ms }
edges:
  - { count: 558, upload: 0, joinOver: 10s, stay: 100s, away: 0s }
  - { count: 212, upload: 100k, joinOver: 10s, stay: 100s, away: 0s }
  - { count: 95, upload: 200k, joinOver: 10s, stay: 100s, away: 0s }
  - { count: 59, upload: 300k, uploadUpTo: 1900k, joinOver: 10s, stay: 100s, away: 0s }
  - { count: 76, upload: 2M, joinOver: 10s, stay: 100s, away: 0s }
