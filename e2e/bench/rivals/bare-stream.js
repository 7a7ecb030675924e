// The two ends of a stream of plain bytes on grpc-js, over mutual TLS.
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

export function subscribe(port, { ca, key, cert }, onMessage, options = {}) {
  const pems = [ca, key, cert].map((pem) => Buffer.from(pem));
  const secured = credentials.createSsl(...pems, { checkServerIdentity: () => undefined });
  const client = new Client(`127.0.0.1:${port}`, secured, {
    ...OPTIONS,
    ...options,
    "grpc.ssl_target_name_override": "relay",
  });
  client.makeServerStreamRequest(PATH, asIs, asIs, Buffer.alloc(0)).on("data", onMessage).on("error", asIs);
}
