# A pool of edges and three channels. Each edge is one process, and takes a channel only while someone watches it.
# Try it with: halocast run -f examples/shops.yaml
apiVersion: halocast.io/v1alpha1
kind: EdgePool
metadata:
  name: shops
spec:
  replicas: 2 # without this, one edge on each node
  upload: 3M # shared among the channels
  lendUpload: true
---
apiVersion: halocast.io/v1alpha1
kind: StreamChannel
metadata:
  name: news
spec:
  source: { url: "sample:", bitrate: 420k }
  edge: { pool: shops, delivery: OnDemand }
---
apiVersion: halocast.io/v1alpha1
kind: StreamChannel
metadata:
  name: sport
spec:
  source: { url: "sample:", bitrate: 420k }
  edge: { pool: shops, delivery: OnDemand }
---
apiVersion: halocast.io/v1alpha1
kind: StreamChannel
metadata:
  name: offers
spec:
  source: { url: "sample:", bitrate: 420k }
  edge: { pool: shops, delivery: OnDemand }
