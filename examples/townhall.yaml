# A town hall from an encoder, with one edge on each office node. Send to the Service townhall-ingest:
#   ffmpeg -re -i talk.mp4 -c copy -f mpegts 'udp://townhall-ingest:5000?pkt_size=1316'
apiVersion: halocast.io/v1alpha1
kind: StreamChannel
metadata:
  name: townhall
spec:
  source:
    url: udp://0.0.0.0:5000
    bitrate: 4M
    upload: 12M
    # With 2, a standby takes over when the source is lost. Send to both townhall-ingest-0 and townhall-ingest-1.
    replicas: 1
  qos:
    latency: 3s
    continuity: 99.9
  edge:
    upload: 3M
    nodeSelector:
      example.com/site: office
  playout:
    # Each office's players use http://NODE:30080/live.m3u8, and are served by that node.
    service: { type: NodePort, nodePort: 30080 }
  angels: { min: 0, max: 8, upload: 20M }
  helpers: { min: 0, max: 2, upload: 40M }
  cost: { podPerHour: 0.05, egressPerGB: 0.09, per10kRequests: 0.004, maxPerHour: 20 }
