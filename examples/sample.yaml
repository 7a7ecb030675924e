# What `npm start` runs: the bundled clip, passed among six edges, behind one link.
# Edit it while it runs. With `upload: 100k` the edges cannot carry the stream, and an angel appears.
apiVersion: halocast.io/v1alpha1
kind: StreamChannel
metadata:
  name: sample
spec:
  source:
    url: "sample:"
    bitrate: 420k
    upload: 1M
  portal:
    replicas: 1
    title: Halocast sample
  qos:
    latency: 2s
  edge:
    replicas: 6
    upload: 600k
  angels:
    upload: 3M
  store:
    upload: 2M
