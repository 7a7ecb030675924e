# Four edges on this machine, fed by an encoder. Run it with `halocast run -f examples/encoder.yaml`, then:
#   ffmpeg -re -f lavfi -i testsrc2=s=1280x720 -c:v libx264 -preset veryfast -b:v 2M -g 50 \
#     -f mpegts 'udp://127.0.0.1:5000?pkt_size=1316'
apiVersion: halocast.io/v1alpha1
kind: StreamChannel
metadata:
  name: encoder
spec:
  source:
    url: udp://127.0.0.1:5000
    bitrate: 2M
  edge:
    replicas: 4
