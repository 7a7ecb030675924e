// One js-libp2p node with gossipsub, as its guides set it up: TCP, Noise, Yamux, and signed messages.
import { gossipsub } from "@chainsafe/libp2p-gossipsub";
import { noise } from "@chainsafe/libp2p-noise";
import { yamux } from "@chainsafe/libp2p-yamux";
import { identify } from "@libp2p/identify";
import { tcp } from "@libp2p/tcp";
import { multiaddr } from "@multiformats/multiaddr";
import { createLibp2p } from "libp2p";

const TOPIC = "stream";

// libp2p needs this, which Node has from version 22.
Promise.withResolvers ??= () => {
  const settlers = {};
  return { promise: new Promise((resolve, reject) => Object.assign(settlers, { resolve, reject })), ...settlers };
};

const node = await createLibp2p({
  addresses: { listen: ["/ip4/127.0.0.1/tcp/0"] },
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  // All of these peers have one address, which the defaults would take for an attack.
  connectionManager: { inboundConnectionThreshold: 100 },
  services: {
    identify: identify(),
    // By default a publisher sends each message to all its peers, which is no fair rival.
    pubsub: gossipsub({ floodPublish: false, scoreParams: { IPColocationFactorWeight: 0 } }),
  },
});
const { pubsub } = node.services;
let receivedBytes = 0;
pubsub.addEventListener("message", ({ detail }) => (receivedBytes += detail.data.length));
pubsub.subscribe(TOPIC);

process.on("disconnect", () => process.exit());
process.on("message", async ({ dial, publish }) => {
  if (publish) return void pubsub.publish(TOPIC, publish);
  for (const address of dial) await node.dial(multiaddr(address));
  setInterval(() => process.send(receivedBytes), 200);
});
process.send(node.getMultiaddrs()[0].toString());
