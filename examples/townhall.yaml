# A town hall from an encoder, with one edge on each office node, and one link for everyone: https://tv.example.com/
# Send to the Service townhall-ingest:
#   ffmpeg -re -i talk.mp4 -c copy -f mpegts 'udp://townhall-ingest:5000?pkt_size=1316'
# docs/guides/town-hall.md has the DNS, the certificates, the firewall and the browsers' policy.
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
    # Each of these nodes also has the label halocast.io/zone, with the name of its office.
    nodeSelector:
      example.com/site: office
  playout:
    # A certificate for *.tv.example.com, under which each office node has a DNS name.
    tls: { secretName: edges-tls }
    # A viewer who reaches one of these ports of an office node is served by that node.
    service: { type: NodePort, nodePort: 30080, httpsNodePort: 30443 }
  portal:
    title: Quarterly town hall
    # Viewers from any other address, such as those at home, play from the portal.
    sites:
      - { zone: leeds, networks: [10.20.0.0/16], url: "https://{node}.tv.example.com:30443" }
      - { zone: lyon, networks: [10.30.0.0/16, "2001:db8:30::/48"], url: "https://{node}.tv.example.com:30443" }
    ingress:
      host: tv.example.com
      tls: { secretName: tv-tls }
    # The addresses of the ingress controller's pods.
    trustedProxies: [10.244.0.0/16]
    embedders: [https://intranet.example.com]
  angels: { min: 0, max: 8, upload: 20M }
  helpers: { min: 0, max: 2, upload: 40M }
  cost: { podPerHour: 0.05, egressPerGB: 0.09, per10kRequests: 0.004, maxPerHour: 20 }
