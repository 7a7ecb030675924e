# OBS publishes to rtmp://ADDRESS/live, with the streamKey of the Secret "obs". See docs/guides/recipes.md.
apiVersion: halocast.io/v1alpha1
kind: StreamChannel
metadata:
  name: obs
spec:
  source:
    url: rtmp://0.0.0.0/live
    secretName: obs
    bitrate: 3M
    service: { type: LoadBalancer }
  edge:
    replicas: 4
    upload: 4M
