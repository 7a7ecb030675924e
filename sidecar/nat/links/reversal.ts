// Connection reversal: a public child asks a parent behind a NAT to dial it. The parent stays the gRPC server.
import type { TLSSocket } from "node:tls";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { Signal_Kind } from "../../../proto/generated/halocast/v1/nat.ts";
import type { Endpoint } from "../../grpc/endpoint.ts";
import { dialPeer } from "./direct.ts";
import type { Signalling } from "./signalling.ts";

/** The child's side: it signals the parent until the parent's connection arrives. */
export function requestReversal(
  endpoint: Endpoint,
  signalling: Signalling,
  parent: Contact,
  abort: AbortSignal,
): Promise<TLSSocket> {
  const arrival = (): Promise<TLSSocket> => endpoint.reversalFrom(parent.key, abort);
  return signalling.sendUntil(parent, Signal_Kind.CALL_ME, Promise.resolve(0), arrival);
}

/** The parent's side: it dials the child, and serves the child's calls on that connection. */
export async function answerReversal(endpoint: Endpoint, child: Contact, abort: AbortSignal): Promise<void> {
  endpoint.serve(await dialPeer(endpoint, child, "reversal", abort));
}
