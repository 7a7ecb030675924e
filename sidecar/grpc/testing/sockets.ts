import { Client, status } from "@grpc/grpc-js";
import { createSecureContext } from "node:tls";
import { onTestFinished } from "vitest";
import * as services from "../../../proto/generated/halocast/v1/services.ts";
import { dial, secure } from "../../../common/grpc/dial.ts";
import { Endpoint } from "../endpoint.ts";
import { MAX_STEERING_BYTES, GrpcConnection } from "../../../common/grpc/client.ts";

/** Every RPC of the contract, by a name such as Blocks/Fetch. */
export const RPCS = Object.fromEntries(
  Object.entries(services)
    .filter(([name]) => name.endsWith("Service"))
    .flatMap(([, service]) => Object.values(service))
    .map((method) => [method.path.replace("/halocast.v1.", ""), method]),
);

/** A message with every field at its default. */
export const blank = (type) => type.decode(new Uint8Array());

/** An endpoint on loopback, with a count of what it has turned away. */
export async function listening(identity) {
  const rejections = { credential: 0, forbidden: 0, flood: 0, slow: 0 };
  const endpoint = new Endpoint(identity, (reason) => rejections[reason]++);
  onTestFinished(() => endpoint.close());
  const address = `127.0.0.1:${await endpoint.listen("127.0.0.1", 0)}`;
  const { id, role, key } = identity.credential;
  return { endpoint, address, rejections, contact: { id, role, key, address, approach: 0, relays: [] } };
}

/** Shows the identity's certificate, if it has one, to a server of the channel with this root. */
export async function socketTo(address, identity, { root = identity.root, purpose = "grpc" } = {}) {
  const signal = AbortSignal.timeout(20_000);
  const context = root === identity.root ? identity.context : createSecureContext({ ...identity.tlsOptions, ca: root });
  const socket = await secure(await dial(address, signal), { context, purpose, check: () => undefined, signal });
  onTestFinished(() => socket.destroy());
  return socket;
}

export async function connectionTo(address, identity, options) {
  const grpc = await GrpcConnection.over(await socketTo(address, identity, options), MAX_STEERING_BYTES);
  onTestFinished(() => grpc.close());
  return grpc;
}

/**
 * Begins any RPC with requests that are messages or raw bytes. `answers` fills as they come, `ended` gives the name of
 * the status with its details, and `outcome` gives that or, for a stream that answers first, OK.
 */
export function begin(grpc, name, ...requests) {
  const { path, requestStream, requestSerialize, responseDeserialize } = RPCS[name];
  const serialize = (request) => (request instanceof Uint8Array ? Buffer.from(request) : requestSerialize(request));
  const call = grpc.client(Client).makeBidiStreamRequest(path, serialize, responseDeserialize);
  const answers = [];
  call.on("data", (answer) => answers.push(answer)).on("error", () => undefined);
  const ended = new Promise((resolve) =>
    call.on("status", ({ code, details }) => resolve({ code: status[code], details })),
  );
  const answered = new Promise((resolve) => call.once("data", () => resolve({ code: "OK", details: "OK" })));
  for (const request of requests) call.write(request);
  if (!requestStream && requests.length > 0) call.end();
  return { call, answers, ended, outcome: Promise.race([answered, ended]) };
}
