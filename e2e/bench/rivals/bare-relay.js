// The least that grpc-js can do: it passes each message of one TLS stream to its own subscribers, and checks nothing.
import { serve, subscribe } from "./bare-stream.js";

process.on("disconnect", () => process.exit());
process.once("message", async ({ upstream, tls }) => {
  const { port, send } = await serve(tls);
  let receivedBytes = 0;
  subscribe(upstream, tls, (message) => ((receivedBytes += message.length), send(message)));
  process.on("message", () => process.send(receivedBytes));
  process.send(port);
});
