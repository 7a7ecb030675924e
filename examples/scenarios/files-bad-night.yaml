# Files for 20 shops, on a night when much goes wrong. The transfer waits for its hours, some uplinks are weaker than
# they say, a live stream takes upload, and edges, an angel and the source crash.
kind: FileScenario
name: A bad night
start: 2030-01-01T21:59:00Z
size: 100M
distribution:
  deadline: 2030-01-01T22:05:00Z
  release: Together
  hours: { from: "22:00", to: "06:00", timeZone: Europe/London }
  source: { upload: 20M }
edges:
  - { name: cone, count: 12, upload: 2M, nat: Cone }
  - { name: weak, count: 4, upload: 2M, link: 1M, nat: Cone }
  - { name: symmetric, count: 4, upload: 2M, nat: Symmetric }
faults:
  - { at: 90s, kind: Stream, group: cone, upload: 1500k, for: 1m }
  - { at: 2m, kind: Crash, count: 3, for: 30s }
  - { at: 3m, kind: Crash, role: angel, count: 1 }
  - { at: 4m, kind: Crash, role: source }
