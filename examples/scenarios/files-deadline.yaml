# Twelve edges need 86 s for these files on their own. The deadline is at 0.7 of that, so the operator rents angels.
kind: FileScenario
name: A deadline in a minute
size: 50M
podStartup: 5s
distribution:
  deadline: 2030-01-01T00:01:00Z
  source: { upload: 20M }
  angels: { max: 4, upload: 20M }
edges:
  - { count: 12, upload: 3M }
