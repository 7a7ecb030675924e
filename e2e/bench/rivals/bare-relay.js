// The least that grpc-js can do: it passes each message of one TLS stream to its own subscribers, and checks nothing.
import { Client, credentials, Server, ServerCredentials } from "@grpc/grpc-js";

const asIs = (bytes) => bytes;
const PATH = "/bare.Relay/Subscribe";
/** As its documentation advises for speed. */
const OPTIONS = { "grpc.enable_channelz": 0, "grpc.enable_retries": 0, "grpc.enable_http_proxy": 0 };

/** Resolves with the port, and with what sends a message to all subscribers. */
export async function serve({ ca, key, cert }) {
  const calls = new Set();
  const server = new Server(OPTIONS);
  const codec = { requestDeserialize: asIs, responseSerialize: asIs };
  const subscribe = { path: PATH, requestStream: false, responseStream: true, ...codec };
  server.addService({ subscribe }, { subscribe: (call) => calls.add(call.on("cancelled", () => calls.delete(call))) });
  const own = [{ private_key: Buffer.from(key), cert_chain: Buffer.from(cert) }];
  const port = await new Promise((resolve, reject) =>
    server.bindAsync("127.0.0.1:0", ServerCredentials.createSsl(Buffer.from(ca), own, true), (error, bound) =>
      error ? reject(error) : resolve(bound),
    ),
  );
  return { port, send: (message) => calls.forEach((call) => call.write(message)), stop: () => server.forceShutdown() };
}

function subscribe(port, { ca, key, cert }, onMessage) {
  const pems = [ca, key, cert].map((pem) => Buffer.from(pem));
  const secured = credentials.createSsl(...pems, { checkServerIdentity: () => undefined });
  const client = new Client(`127.0.0.1:${port}`, secured, { ...OPTIONS, "grpc.ssl_target_name_override": "relay" });
  client.makeServerStreamRequest(PATH, asIs, asIs, Buffer.alloc(0)).on("data", onMessage).on("error", asIs);
}

process.on("disconnect", () => process.exit());
process.once("message", async ({ upstream, tls }) => {
  const { port, send } = await serve(tls);
  let receivedBytes = 0;
  subscribe(upstream, tls, (message) => ((receivedBytes += message.length), send(message)));
  process.on("message", () => process.send(receivedBytes));
  process.send(port);
});
