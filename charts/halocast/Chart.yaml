apiVersion: v2
name: halocast
description: Live video to many edge nodes, which pass it to one another. Cloud pods carry only what they cannot.
type: application
version: 0.1.0
appVersion: "0.1.0"
# The CRD's rules, the webhook's match conditions and the pods' sleep hooks need it.
kubeVersion: ">=1.31.0-0"
keywords: [streaming, video, peer-to-peer, operator]
