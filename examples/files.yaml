# Sends the folder of scenarios, which lies beside this file, to three edges. It needs no network.
# Try it with: halocast run -f examples/files.yaml
# Each edge then serves /files/scenarios/shops.yaml. In a cluster, name files by https: or s3:, or mount the folder.
apiVersion: halocast.io/v1alpha1
kind: EdgePool
metadata:
  name: shops
spec:
  replicas: 3
  upload: 3M
---
apiVersion: halocast.io/v1alpha1
kind: FileDistribution
metadata:
  name: scenarios
spec:
  pool: shops
  files:
    - url: file:scenarios/
  release: Together # no edge shows the files until all have them
