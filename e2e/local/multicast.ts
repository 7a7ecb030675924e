// Runs inside a network namespace whose only interface is loopback, and prints how a viewer's bytes compare.
import { Encoder } from "../support/encoder.ts";
import { LocalChannel } from "../support/local-channel.ts";
import { compare, Viewer } from "../support/viewer.ts";

const channel = new LocalChannel({ source: { url: "udp://@239.7.7.7:5000" } });
const encoders = [];
try {
  const [edge] = await channel.edges();
  encoders.push(await Encoder.start({ host: "239.7.7.7", port: 5000 }));
  // Another group on the same port must stay out of the stream.
  encoders.push(await Encoder.start({ host: "239.7.7.8", port: 5000 }));
  const viewer = await new Viewer(edge.http).receive(400_000);
  console.log(compare(viewer.bytes, encoders[0].sent));
} finally {
  await Promise.all([channel, ...encoders].map((one) => one.stop()));
}
