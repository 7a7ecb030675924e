// Runs inside a network namespace whose only interface is loopback, and prints how a viewer's and a box's bytes compare.
import { createSocket } from "node:dgram";
import { Encoder } from "../support/encoder.ts";
import { ROOMY_QOS } from "../support/latency.ts";
import { LocalChannel } from "../support/local-channel.ts";
import { compare } from "../support/compare.ts";
import { Viewer } from "../support/viewer.ts";

const channel = new LocalChannel({
  source: { url: "udp://@239.7.7.7:5000" },
  qos: ROOMY_QOS,
  edge: { replicas: 2 },
  playout: { push: [{ url: "udp://239.8.8.8:6000?ttl=2&localaddr=127.0.0.1" }] },
});
const pushed = [];
const box = createSocket("udp4").on("message", (datagram) => pushed.push(datagram));
box.bind(6000, "239.8.8.8", () => box.addMembership("239.8.8.8", "127.0.0.1"));
const encoders = [];
try {
  const [edge] = await channel.edges();
  encoders.push(await Encoder.start({ host: "239.7.7.7", port: 5000 }));
  // Another group on the same port must stay out of the stream.
  encoders.push(await Encoder.start({ host: "239.7.7.8", port: 5000 }));
  const viewer = await new Viewer(edge.http).receive(400_000);
  await channel.until("the push", () => pushed.length > 200);
  console.log(...[viewer.bytes, Buffer.concat(pushed)].map((bytes) => compare(bytes, encoders[0].sent)));
} finally {
  box.close();
  await Promise.all([channel, ...encoders].map((one) => one.stop()));
}
